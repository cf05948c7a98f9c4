"""A layout, and the checks that its motes pass whatever the file's format."""

from __future__ import annotations

import logging
import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from roamsink_sim import geometry
from roamsink_sim.geometry import Floats, Points

from .. import limits
from ..errors import InputError
from ..files import numbers
from ..files.tables import write_csv
from ..geo import MAX_REACH_M, Origin

log = logging.getLogger(__name__)

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\ud800-\udfff]")

# A line's number, or words such as "record 7".
Where = int | str


@dataclass(frozen=True, eq=False)
class Layout:
    points: Points
    # NaN where the file gives no value.
    energy_j: Floats
    rate_bps: Floats
    # Rows that have no position.
    skipped: int = 0
    format: str = "table"
    # Where x = 0, y = 0 is, if the file gave degrees.
    origin: Origin | None = None
    # The radio range that the file itself sets.
    range_m: float | None = None
    # Anything else that it says, such as the motes of each type.
    details: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, points: Points) -> Layout:
        unset = np.full(len(points), np.nan)
        return cls(points, unset, unset)

    @cached_property
    def connects_at_m(self) -> float:
        """The least range that joins all motes."""
        return round(float(geometry.spanning_tree(self.points.xyz_m).max()), 9)

    def to_json(self) -> dict[str, Any]:
        xyz_m = self.points.xyz_m
        return {
            "format": self.format,
            "motes": len(self.points),
            "skipped": self.skipped,
            "connects_at_m": self.connects_at_m,
            "box_m": {
                axis: [min(along), max(along)]
                for axis, along in zip("xyz", xyz_m.T.tolist(), strict=True)
            },
            "range_m": self.range_m,
            "origin": None if self.origin is None else vars(self.origin),
            **self.details,
        }

    def write(self, path: Path) -> None:
        """Save it as a plain table in metres."""
        extras = {"energy_j": self.energy_j, "rate_bps": self.rate_bps}
        extras = {name: column for name, column in extras.items() if not np.isnan(column).all()}
        values = np.column_stack([self.points.xyz_m, *extras.values()]).tolist()
        rows = (
            [name, *("" if math.isnan(value) else value for value in row)]
            for name, row in zip(self.points.ids, values, strict=True)
        )
        write_csv(Path(path), ("id", "x", "y", "z", *extras), rows)


class Survey:
    """Takes in a file's motes one by one."""

    def __init__(self, path: Path, max_points: int, origin: Origin | None) -> None:
        self.path = path
        self._max_points = max_points
        self._origin = origin
        self._places: dict[str, Where] = {}
        self._values: list[list[float | None]] = []
        self._skipped: list[Where] = []

    def error(self, where: Where, cause: str) -> InputError:
        return InputError(f"{self.path}, {_words(where)}: {cause}")

    def number(self, where: Where, name: str, value: object) -> float | None:
        """A value that a program wrote, as a number or as text."""
        if value is None or str(value).strip().lower() in numbers.BLANKS:
            return None
        try:
            return numbers.parse(str(value).strip(), numbers.decimal_mark([str(value)]))
        except ValueError as error:
            raise self.error(where, f"{name} {str(value)[:40]!r} {error}.") from None

    def check_count(self, where: Where, count: int) -> None:
        if count > self._max_points:
            raise self.error(where, f"there are more rows than the limit of {self._max_points:,}.")

    def check_size(self, rows: int) -> None:
        """Refuse a file that is far too long, without reading its rows."""
        if rows > 2 * self._max_points + 1000:
            cause = f"there are more rows than the limit of {self._max_points:,}."
            raise InputError.at(self.path, None, cause)

    def add(
        self,
        where: Where,
        name: str | None,
        position: list[float | None],
        energy_j: float | None = None,
        rate_bps: float | None = None,
    ) -> None:
        """`position` is x, y and z, or longitude, latitude and height. None numbers the mote."""
        x, y, z_m = position
        count = len(self._places) + len(self._skipped) + 1
        self.check_count(where, count)
        if x is None and y is None:
            self._skipped.append(where)
            return
        if x is None or y is None:
            axis = "x (or longitude)" if x is None else "y (or latitude)"
            raise self.error(where, f"{axis} is missing.")
        if max(abs(x), abs(y), abs(z_m or 0)) > limits.MAX_COORDINATE_M:
            cause = f"a coordinate is beyond the limit of {limits.MAX_COORDINATE_M:g} m."
            raise self.error(where, cause)
        name = str(count) if name is None else name
        if not name or _CONTROL.search(name) or len(name) > limits.MAX_ID_CHARS:
            cause = f"an id must be 1 to {limits.MAX_ID_CHARS} characters, none a control code."
            raise self.error(where, cause)
        if name in self._places:
            cause = f"duplicate id {name}: {_words(self._places[name])} has it too."
            raise self.error(where, cause)
        if energy_j is not None and not 0 < energy_j <= limits.MAX_ENERGY_J:
            cause = f"must be above 0 and at most {limits.MAX_ENERGY_J:g}, not {energy_j:g}."
            raise self.error(where, f"energy_j {cause}")
        if rate_bps is not None and rate_bps < 0:
            raise self.error(where, f"rate_bps must not be negative, and is {rate_bps:g}.")
        self._places[name] = where
        self._values.append([x, y, z_m or 0.0, energy_j, rate_bps])

    def layout(
        self, format: str, degrees: bool = False, range_m: float | None = None, **details: Any
    ) -> Layout:
        if not self._values:
            raise InputError.at(self.path, None, "it has no rows with a position.")
        if self._skipped:
            message = "%s: skipped %d row(s) with no position, the first at %s."
            log.warning(message, self.path, len(self._skipped), _words(self._skipped[0]))
        values = np.array(self._values, dtype=float)
        origin = self._project(values) if degrees else None
        points, skipped = Points(tuple(self._places), values[:, :3]), len(self._skipped)
        return Layout(points, values[:, 3], values[:, 4], skipped, format, origin, range_m, details)

    def _project(self, values: Floats) -> Origin:
        """Turn the first two columns from degrees into metres."""
        places, degrees = list(self._places.values()), values[:, :2].tolist()
        for where, (longitude, latitude) in zip(places, degrees, strict=True):
            if abs(latitude) > 89 or abs(longitude) > 360:
                cause = f"latitude {latitude:g}, longitude {longitude:g} is out of range."
                raise self.error(where, f"{cause} Are they swapped, or in metres?")
        # Measured from a mote in the middle, so that a field may straddle the date line.
        longitude, latitude = degrees[int(values[:, 1].argsort()[len(values) // 2])]
        middle = self._origin or Origin(latitude, longitude)
        for where, (longitude, latitude) in zip(places, degrees, strict=True):
            if middle.distance_m(latitude, longitude) > MAX_REACH_M:
                cause = (
                    f"latitude {latitude:g}, longitude {longitude:g} is over "
                    f"{MAX_REACH_M / 1000:.0f} km from the {'origin' if self._origin else 'rest'}. "
                    "Leave an unknown position blank."
                )
                raise self.error(where, cause)
        west = min(math.remainder(each - middle.longitude_deg, 360) for each, _ in degrees)
        origin = self._origin or Origin(
            float(values[:, 1].min()), round(math.remainder(middle.longitude_deg + west, 360), 9)
        )
        values[:, :2] = [origin.to_metres(latitude, longitude) for longitude, latitude in degrees]
        return origin


def _words(where: Where) -> str:
    return f"line {where}" if isinstance(where, int) else where
