"""Layouts as text or CSV, in metres or in degrees."""

from __future__ import annotations

import re
from itertools import islice

import numpy as np

from .. import limits
from ..errors import InputError
from ..files import numbers
from ..files.ids import host_label
from ..files.tables import Columns, Table
from .layout import Layout, Survey


def _axis(letter: str, *others: str) -> list[str]:
    stems = [f"{letter}{end}" for end in ("", "pos", "position", "coord", "coordinate", "loc")]
    stems += [f"{start}{letter}" for start in ("pos", "position", "coord", "loc")]
    return [stem + unit for stem in (*stems, *others) for unit in ("", "m", "metres", "meters")]


def _angle(*stems: str) -> list[str]:
    ends = ("", "deg", "degrees", "dd", "wgs84")
    return [start + stem + end for start in ("", "gps") for stem in stems for end in ends]


COLUMNS = Columns(
    aliases={
        "id": ["moteid", "nodeid", "siteid", "sensorid", "deviceid"],
        # These stand in for the id, in this order, where there is no such column.
        "name": ["mote", "node", "site", "sensor", "label", "device", "station", "nodename"],
        "network_address": ["host", "hostname"],
        "mac": ["address", "macaddress", "eui", "eui64", "deveui"],
        "x": _axis("x", "east", "easting"),
        "y": _axis("y", "north", "northing"),
        "z": _axis("z", "height"),
        "altitude": ["alt", "altm", "altitudem", "ele", "elevation", "elevationm"],
        "energy_j": ["energy"],
        "rate_bps": ["rate"],
        "latitude": _angle("lat", "latitude"),
        "longitude": _angle("lon", "lng", "long", "longitude"),
    },
    required=("x", "y"),
    instead=[("latitude", "longitude")],
    numeric=("x", "y", "z", "altitude", "energy_j", "rate_bps", "latitude", "longitude"),
    bare=("id", "x", "y", "z"),
    least_bare=3,
)
ID_COLUMNS = ("id", "name", "network_address", "mac")

_SUMMARY_ROWS = ("total", "totals", "grand total", "sum", "average", "mean")
_OTHER_UNIT = re.compile(r"[xyz][\W_]+(cm|mm|km|ft|feet|in|px)\W*", re.IGNORECASE)
# No field is this small in metres, but most are in degrees.
_DEGREES_ACROSS = 0.2


def read(survey: Survey, text: str) -> Layout:
    survey.check_size(len(re.findall(r"^[^#\d\n]*\d", text, re.MULTILINE)))
    table = Table(survey.path, COLUMNS, limits.MAX_LAYOUT_BYTES, text)
    if not table.header:
        _find_ids(table)
    if unit := next(filter(None, map(_OTHER_UNIT.fullmatch, table.header)), None):
        raise InputError.at(survey.path, None, f"column {unit[0]!r} is not in metres. Convert it.")
    id_column = next((name for name in ID_COLUMNS if name in table.names), None)
    degrees = not {"x", "y"} <= set(table.names)
    axes = ("longitude", "latitude") if degrees else ("x", "y")
    height = "z" if "z" in table.names else "altitude"
    for row in table:
        name = host_label(row.text(id_column)) if id_column else None
        position = [row.number(axis) for axis in (*axes, height)]
        if name and name.lower() in _SUMMARY_ROWS and position[0] is not None:
            raise row.error(f"{name!r} looks like a summary row. Remove it, or rename the id.")
        survey.add(row.line, name, position, row.number("energy_j"), row.number("rate_bps"))
    layout = survey.layout("table", degrees)
    xy = layout.points.xyz_m[:, :2]
    if not degrees and 0 < np.ptp(xy, axis=0).max() < _DEGREES_ACROSS and 1 < abs(xy).max() <= 180:
        cause = (
            "the positions are ambiguous: they look like degrees, not metres. "
            "Name the columns latitude and longitude in a header."
        )
        raise InputError.at(survey.path, None, cause)
    return layout


def _find_ids(table: Table) -> None:
    """Without a header, ids are the column of names, or else the first of whole numbers."""
    rows = list(islice(table, 1000))
    columns = [[row.cells[name] for row in rows if row.cells.get(name)] for name in _named(table)]

    def is_names(cells: list[str]) -> bool:
        return not any(numbers.is_number(cell) or cell.lower() in numbers.BLANKS for cell in cells)

    def is_serials(cells: list[str]) -> bool:
        return all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)

    if not all(map(numbers.is_number, columns[0])):
        return
    found = [at for at, cells in enumerate(columns) if len(cells) > 1 and is_names(cells)]
    if not found and not all(re.fullmatch(r"-?\d+([.,]0+)?", cell) for cell in columns[0]):
        found = [at for at, cells in enumerate(columns) if is_serials(cells)]
        if found != [len(columns) - 1] or len(rows) < 4:
            cause = "the columns are ambiguous: the first is not of ids. Name them in a header."
            raise rows[0].error(cause)
    if len(found) == 1:
        names = table.names[1:]
        names.insert(found[0], "id")
        table.name_columns(names)


def _named(table: Table) -> list[str]:
    return [name for name in table.names if name]
