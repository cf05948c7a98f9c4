"""Reads where motes or sites are, telling the file's format from its content."""

from __future__ import annotations

import logging
import re
from pathlib import Path

from ... import limits
from ...errors import InputError
from ..files.archives import Archive
from ..files.columns import Chosen, check_chosen
from ..files.tables import Table, open_table
from ..files.text import read_text
from ..geo import Origin
from . import cooja, markup, ns2, placemarks, records, table, unread
from .headings import COLUMNS, MEANINGS
from .layout import Layout, LayoutBuilder

__all__ = ["Layout", "read_layout"]

log = logging.getLogger(__name__)


def read_layout(
    path: Path,
    max_points: int = limits.MAX_MOTES,
    origin: Origin | None = None,
    columns: Chosen | None = None,
    sheet: str | None = None,
) -> Layout:
    """Positions in metres. Degrees are measured from `origin`, or from their south-west corner.

    `columns` names columns by heading or by number, as in {"id": "Tag", "x": 3}. `sheet` is a
    workbook's. Raises InputError, naming the line at fault.
    """
    path, columns = Path(path), columns or {}
    check_chosen(path, columns, MEANINGS)
    layout = _read(LayoutBuilder(path, max_points, origin), columns, sheet)
    if columns and "columns" not in layout.details:
        log.warning("%s has no columns, so those named are ignored.", path)
    if sheet is not None and "sheet" not in layout.details:
        log.warning("%s is no workbook, so the sheet named is ignored.", path)
    return layout


def _read(survey: LayoutBuilder, chosen: Chosen, sheet: str | None) -> Layout:
    path = survey.path
    unread.refuse_binary(path)
    if archive := Archive.at(path):
        if documents := [name for name in archive.names if name.lower().endswith(".kml")]:
            # By KML's rule, the first .kml file in the archive is the main one.
            return placemarks.read(survey, archive.member(documents[0]), "kml")
        found = open_table(path, COLUMNS, limits.MAX_LAYOUT_BYTES, chosen, sheet)
        return table.read(survey, found, chosen)
    text = read_text(path, limits.MAX_LAYOUT_BYTES)
    if text.count("\n") > limits.MAX_LAYOUT_LINES:
        cause = f"it has more lines than the limit of {limits.MAX_LAYOUT_LINES:,}."
        raise InputError.at(path, None, cause)
    if markup.OPENING.match(text):
        if (root := markup.root_of(text)) in ("kml", "gpx"):
            return placemarks.read(survey, text, root)
        return cooja.read(survey, text)
    if records.OPENING.match(text):
        return records.read(survey, text, chosen)
    if ns2.SETS_POSITION.search(text):
        return ns2.read(survey, text)
    if not chosen:
        unread.refuse_text(path, text)
    survey.check_size(len(re.findall(r"^[^#\d\n]*\d", text, re.MULTILINE)))
    try:
        found = Table(path, COLUMNS, limits.MAX_LAYOUT_BYTES, text, chosen)
    except InputError:
        if not chosen:
            unread.refuse_joined_positions(path, text)
        raise
    return table.read(survey, found, chosen)
