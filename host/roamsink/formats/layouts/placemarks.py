"""Google Earth's placemarks (KML) and GPS receivers' waypoints (GPX)."""

from __future__ import annotations

import logging
import re
from collections import Counter
from dataclasses import dataclass, field

from ...errors import InputError
from .layout import Layout, LayoutBuilder
from .markup import Handler

log = logging.getLogger(__name__)


@dataclass
class _Mark:
    line: int
    kind: str
    name: str = ""
    # Longitude, latitude and height, as written.
    points: list[list[str | None]] = field(default_factory=list)


def read(survey: LayoutBuilder, document: str | bytes, format: str) -> Layout:
    handler = _Marks(survey)
    handler.parse(document)
    # A route's points repeat the waypoints, if there are any.
    marks = [mark for mark in handler.marks if mark.kind != "rtept"] or handler.marks
    if not any(mark.points for mark in marks):
        cause = "it has no waypoints or point placemarks. Tracks, lines and areas are not motes."
        raise InputError.at(survey.path, None, cause)
    # Google Earth calls every new pin "Untitled Placemark".
    counts = Counter(mark.name for mark in marks for _ in mark.points)
    repeated = [name for name, count in counts.items() if name and count > 1]
    if repeated:
        message = "%s: several points are named %r, so their ids end in a count."
        log.warning(message, survey.path, repeated[0])
    seen: Counter[str] = Counter()
    for mark in marks:
        if not mark.points:
            survey.add(mark.line, None, [None, None, None])
        for point in mark.points:
            seen[mark.name] += 1
            name = mark.name or "unnamed"
            if counts[mark.name] > 1:
                name += f"-{seen[mark.name]}"
            axes = zip(("longitude", "latitude", "height"), point, strict=True)
            position = [survey.number(mark.line, axis, value) for axis, value in axes]
            survey.add(mark.line, name if any(counts) else None, position)
    return survey.layout(format, degrees=True)


class _Marks(Handler):
    def __init__(self, survey: LayoutBuilder) -> None:
        super().__init__(survey)
        self.marks: list[_Mark] = []

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name in ("Placemark", "wpt", "rtept"):
            self.marks.append(_Mark(self.line(), name))
            self.survey.check_size(len(self.marks))
            if name != "Placemark":
                self.marks[-1].points.append([attributes.get("lon"), attributes.get("lat"), None])

    def end(self, name: str, text: str) -> None:
        if not self.marks:
            return
        mark, parent = self.marks[-1], self.parents[-1]
        if name == "name" and parent == mark.kind:
            mark.name = " ".join(text.split())
        elif name == "ele" and parent == mark.kind and mark.points:
            mark.points[0][2] = text
        elif name == "coordinates" and parent == "Point" and text:
            values = re.split(r"\s*,\s*|\s+", text)
            if len(values) > 3:
                raise self.survey.error(self.line(), "a point is longitude,latitude[,height].")
            mark.points.append([*values, None, None][:3])
