"""Formats that are recognised but not read. Each is refused by name, with a way forward."""

from __future__ import annotations

import re
from pathlib import Path

from ...errors import InputError
from ..files.archives import first_bytes

_EXPORT = "Export its points as GeoJSON or CSV."
_BINARY = {
    b"\xd0\xcf\x11\xe0": ("an old or locked Excel workbook", "Save it as plain .xlsx or CSV."),
    b"\x00\x00\x27\x0a": ("an ESRI shapefile", _EXPORT),
    b"SQLite format 3": ("a GeoPackage or another SQLite database", _EXPORT),
    b"%PDF-": ("a PDF", "Save its table as CSV."),
}

_TABLE = "Give the positions as a table of `id x y`."
_TO_NS2 = "Convert it with `bm NSFile -f NAME`, and give the .ns_movements file."
_BONNMOTION = "a BonnMotion scenario"
_TEXT = [
    (re.compile(pattern, re.MULTILINE), name, advice)
    for pattern, name, advice in (
        (
            r"^\[(General|Config \w+)\]|^[\w*.\[\]]{1,99}\.(initialX|xCoor) *=",
            "an OMNeT++ .ini",
            _TABLE,
        ),
        (r"^[ \t]*(submodules:|@display\(|network \w+\s*(\{|extends))", "an OMNeT++ .ned", _TABLE),
        (r"\Aversion \d\nrun ", "an OMNeT++ result file", _TABLE),
        (r"^model=\w+\n(.*\n){0,20}?(nn|duration|randomSeed)=", _BONNMOTION, _TO_NS2),
        (r"\A\s*0\nSECTION\n", "a DXF drawing", _EXPORT),
        (r"^\$G[PN](GGA|RMC),", "an NMEA log", "Save the motes as GPX waypoints."),
    )
]
_JOINED = re.compile(r'POINT ?Z? ?\( ?-?\d|"[(\[]?-?\d+\.\d+, ?-?\d+\.\d+[)\]]?"', re.IGNORECASE)
_HEAD_CHARS = 20_000


def refuse_binary(path: Path) -> None:
    start = first_bytes(path)
    for signature, (name, advice) in _BINARY.items():
        if start.startswith(signature):
            raise _refusal(path, name, advice)


def refuse_text(path: Path, text: str) -> None:
    head = text[:_HEAD_CHARS]
    for pattern, name, advice in _TEXT:
        if pattern.search(head):
            raise _refusal(path, name, advice)
    if ".movements" in path.suffixes or _are_waypoints(head):
        raise _refusal(path, _BONNMOTION, _TO_NS2)


def refuse_joined_positions(path: Path, text: str) -> None:
    """For a table whose columns of coordinates were not found."""
    if _JOINED.search(text[:_HEAD_CHARS]):
        name = "a table with each position in one cell, as in WKT"
        raise _refusal(path, name, "Give each coordinate its own column, or export GeoJSON.")


def _are_waypoints(head: str) -> bool:
    """BonnMotion has a line per node, of `time x y` or `time x y z` over and over, from time 0."""
    rows = [line.split() for line in head.split("\n") if line.strip() and line[0] != "#"]
    if not rows or not all(re.fullmatch(r"[-+\d.E]+", cell) for row in rows for cell in row):
        return False
    # The last line may be cut short.
    whole = rows[:-1] if len(head) == _HEAD_CHARS else rows
    if any(len(row) % 3 and len(row) % 4 for row in whole):
        return False
    starts = {row[0] for row in rows}
    if len(rows[0]) >= 6:
        return starts <= {"0", "0.0"}
    return starts == {"0.0"} and len(rows) > 1 and len(set(map(tuple, rows))) > 1


def _refusal(path: Path, name: str, advice: str) -> InputError:
    return InputError.at(path, None, f"this is {name}, which is not read. {advice}")
