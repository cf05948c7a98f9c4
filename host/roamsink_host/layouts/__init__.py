"""Reads where motes or sites are, telling the file's format from its content."""

from __future__ import annotations

from pathlib import Path

from .. import limits
from ..errors import InputError
from ..files.text import parse_json, read_text
from ..geo import Origin
from . import cooja, ns2, records, table
from .layout import Layout, Survey

__all__ = ["Layout", "read_layout"]


def read_layout(
    path: Path, max_points: int = limits.MAX_MOTES, origin: Origin | None = None
) -> Layout:
    """Positions in metres. Degrees are measured from `origin`, or from their south-west corner.

    Raises InputError, naming the line at fault.
    """
    path = Path(path)
    text = read_text(path, limits.MAX_LAYOUT_BYTES)
    if text.count("\n") > limits.MAX_LAYOUT_LINES:
        cause = f"it has more lines than the limit of {limits.MAX_LAYOUT_LINES:,}."
        raise InputError.at(path, None, cause)
    survey = Survey(path, max_points, origin)
    if cooja.OPENING.match(text):
        return cooja.read(survey, text)
    if records.OPENING.match(text):
        return records.read(survey, parse_json(path, text))
    if ns2.POSITION.search(text):
        return ns2.read(survey, text)
    return table.read(survey, text)
