"""Where the sink was and when, for logs that do not say."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from roamsink_sim.world.geometry import Floats, Ints

from .. import limits
from ..errors import InputError
from ..formats.files.ids import Ids
from ..formats.files.tables import Columns, Row, open_table
from ..formats.files.times import clock_s
from ..scenario import Scenario


def _timed(*stems: str) -> list[str]:
    ends = ("", "s", "sec", "seconds", "time", "times", "utc")
    return [stem + end for stem in stems for end in ends]


_COLUMNS = Columns(
    aliases={
        "site": ["siteid", "sink", "place", "location"],
        "start_s": _timed("start", "from", "time", "t", "arrive", "arrival", "begin"),
        "end_s": _timed("end", "to", "until", "leave", "departure", "stop"),
        "stay_s": _timed("stay", "duration"),
    },
    required=("site", "start_s"),
    instead=[("site", "stay_s")],
    numeric=("start_s", "end_s", "stay_s"),
    bare=("site", "start_s", "end_s"),
    least_bare=3,
)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Stays in order of time. The last may end at infinity."""

    place: Ints
    start_s: Floats
    end_s: Floats


def read_schedule(scenario: Scenario, path: Path) -> Schedule:
    """A stay with no end lasts until the next starts; one with no start follows the last."""
    table = open_table(Path(path), _COLUMNS, limits.MAX_LAYOUT_BYTES)
    field = scenario.network.field
    places = Ids(field.places.ids)
    stays: list[tuple[float, float, int, Row]] = []
    for row in table:
        site = row.text("site")
        if (place := places.find(site)) is None:
            why = "it does not reach every mote" if site in field.left_out.ids else "no such site"
            raise row.error(f"site {site!r} is not in {scenario.name}: {why}.")
        start_s, end_s, stay_s = (_time_s(row, name) for name in ("start_s", "end_s", "stay_s"))
        if "start_s" not in table.names:
            start_s = stays[-1][1] if stays else 0.0
        if start_s is None or math.isinf(start_s):
            raise row.error("this stay has no start.")
        if end_s is None:
            end_s = math.inf if stay_s is None else start_s + stay_s
        if end_s <= start_s:
            raise row.error("this stay ends before it starts, or as it starts.")
        stays.append((start_s, end_s, place, row))
    if not stays:
        raise InputError.at(path, None, "it has no stays.")
    stays.sort(key=lambda stay: stay[0])
    for (start_s, end_s, _, before), (next_s, _, _, row) in pairwise(stays):
        if next_s == start_s or next_s < end_s - 1e-6 < math.inf:
            raise row.error(f"this stay overlaps the one on line {before.line}.")
    starts_s, ends_s, visited = np.array([stay[:3] for stay in stays]).T
    ends_s = np.minimum(ends_s, np.append(starts_s[1:], math.inf))
    return Schedule(visited.astype(np.int64), starts_s, ends_s)


def _time_s(row: Row, column: str) -> float | None:
    cell = row.text(column)
    if ":" not in cell and "/" not in cell and cell.count("-") < 2:
        return row.number(column)
    time_s = clock_s(cell)
    # 10:30 could be minutes or hours, unless it has a fraction as Cooja's times do.
    if time_s is None or (cell.count(":") == 1 and cell.replace(":", "").isdigit()):
        cause = "Write seconds, h:mm:ss, or a date as 2024-01-31 14:00:00."
        raise row.error(f"{column} {cell[:40]!r} is ambiguous or no time. {cause}")
    return time_s
