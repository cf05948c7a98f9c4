"""Reads where motes or sites are, from `id x y` text or CSV."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from roamsink_sim.geometry import Floats, Points

from . import limits
from .errors import InputError
from .files.tables import Columns, Row, Table

log = logging.getLogger(__name__)


def _axis(letter: str, *others: str) -> list[str]:
    stems = [f"{letter}{end}" for end in ("", "pos", "position", "coord", "coordinate", "loc")]
    stems += [f"{start}{letter}" for start in ("pos", "position", "coord", "loc")]
    return [stem + unit for stem in (*stems, *others) for unit in ("", "m", "metres", "meters")]


_COLUMNS = Columns(
    aliases={
        "id": ["moteid", "nodeid", "siteid", "sensorid"],
        # Stands in for the id where there is no such column.
        "name": ["mote", "node", "site", "sensor", "label"],
        "mac": ["address", "macaddress"],
        "x": _axis("x", "east", "easting"),
        "y": _axis("y", "north", "northing"),
        "z": _axis("z", "height"),
        "energy_j": ["energy"],
        "rate_bps": ["rate"],
        "latitude": ["lat"],
        "longitude": ["lon", "lng", "long"],
    },
    required=("x", "y"),
    numeric=("x", "y", "z", "energy_j", "rate_bps"),
    bare=("id", "x", "y", "z"),
    least_bare=3,
)
_SUMMARY_ROWS = ("total", "totals", "grand total", "sum", "average", "mean")


@dataclass(frozen=True, eq=False)
class Layout:
    points: Points
    # NaN where the file gives no value.
    energy_j: Floats
    rate_bps: Floats
    # Rows that have no position.
    skipped: int = 0


def read_layout(path: Path, max_points: int = limits.MAX_MOTES) -> Layout:
    """Read a table of positions in metres. Raises InputError, naming the line at fault."""
    table = Table(path, _COLUMNS, limits.MAX_LAYOUT_BYTES)
    id_column = next((name for name in ("id", "name", "mac") if name in table.names), None)
    lines: dict[str, int] = {}
    values: list[list[float | None]] = []
    skipped: list[int] = []
    for row in table:
        position = _position(row)
        if position is None:
            skipped.append(row.line)
            continue
        name = row.text(id_column) if id_column else str(len(lines) + len(skipped) + 1)
        if not name or not name.isprintable():
            raise row.error("the id is empty or holds a control character.")
        if name.lower() in _SUMMARY_ROWS:
            raise row.error(f"{name!r} looks like a summary row. Remove it, or rename the id.")
        if name in lines:
            raise row.error(f"duplicate id {name}: line {lines[name]} has it too.")
        if len(lines) == max_points:
            raise row.error(f"there are more rows than the limit of {max_points:,}.")
        lines[name] = row.line
        values.append([*position, *_overrides(row)])
    if not values:
        raise InputError.at(path, None, "it has no rows with a position.")
    if skipped:
        message = "%s: skipped %d row(s) with no position, the first at line %d."
        log.warning(message, path, len(skipped), skipped[0])
    columns = np.array(values, dtype=float)
    return Layout(Points(tuple(lines), columns[:, :3]), columns[:, 3], columns[:, 4], len(skipped))


def _position(row: Row) -> list[float] | None:
    x_m, y_m, z_m = (row.number(axis) for axis in "xyz")
    if x_m is None and y_m is None:
        return None
    if x_m is None or y_m is None:
        raise row.error(f"{'x' if x_m is None else 'y'} is missing.")
    position = [x_m, y_m, z_m or 0.0]
    if max(map(abs, position)) > limits.MAX_COORDINATE_M:
        raise row.error(f"a coordinate is beyond the limit of {limits.MAX_COORDINATE_M:g} m.")
    return position


def _overrides(row: Row) -> list[float | None]:
    energy_j, rate_bps = row.number("energy_j"), row.number("rate_bps")
    if energy_j is not None and not 0 < energy_j <= limits.MAX_ENERGY_J:
        raise row.error(
            f"energy_j must be above 0 and at most {limits.MAX_ENERGY_J:g}, not {energy_j:g}."
        )
    if rate_bps is not None and rate_bps < 0:
        raise row.error(f"rate_bps must not be negative, and is {rate_bps:g}.")
    return [energy_j, rate_bps]
