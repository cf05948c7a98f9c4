"""Tables as people save them: any separator, optional header, titles, comments and empty rows."""

from __future__ import annotations

import csv
import io
import logging
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from ...errors import InputError
from ...limits import MAX_LINE_CHARS
from . import numbers
from .archives import Archive
from .cells import is_comment, looks_like_data, rows_from
from .columns import Chosen, Columns
from .headers import HeaderSearch
from .lines import too_long
from .text import read_text, replacing

__all__ = ["Columns", "Row", "Table", "csv_text", "open_table", "write_csv"]

log = logging.getLogger(__name__)

_MAX_CELL_LINES = 200
# A spreadsheet would run a cell that starts with one of these.
_FORMULA = re.compile(r"'*[=+\-@\t]")


@dataclass(frozen=True)
class Row:
    table: Table
    line: int
    cells: dict[str, str]
    # Every cell of the row in order, including those of columns that have no meaning.
    all_cells: Sequence[str] = ()

    def error(self, cause: str) -> InputError:
        return InputError.at(self.table.path, self.line, cause)

    def text(self, column: str) -> str:
        return _unescaped(self.cells.get(column, ""))

    def text_at(self, at: int) -> str:
        return _unescaped(self.all_cells[at]) if at < len(self.all_cells) else ""

    def number(self, column: str) -> float | None:
        """The cell's value; None if it is blank or the table has no such column."""
        cell = self.cells.get(column, "")
        if cell.lower() in numbers.BLANKS:
            return None
        try:
            return numbers.parse(cell, self.table.decimal_mark)
        except ValueError as error:
            raise self.error(f"{column} {cell[:40]!r} {error}.") from None


class Table:
    def __init__(
        self,
        path: Path,
        columns: Columns,
        max_bytes: int,
        text: str | None = None,
        chosen: Chosen | None = None,
        sheet: str | None = None,
    ) -> None:
        """`text` is the file's, if that has been read already, or that of its `sheet`."""
        self.path, self.sheet = path, sheet
        self._columns = columns
        self._lines = (read_text(path, max_bytes) if text is None else text).split("\n")
        for number, line in enumerate(self._lines, 1):
            if len(line) > MAX_LINE_CHARS:
                raise too_long(path, number)
        search = HeaderSearch(path, self._lines, columns, chosen or {}, "\t" if sheet else None)
        self._separator = search.separator
        self._join_broken_cells()
        names, self._first_line = search.find_columns()
        self.header = search.header
        self.name_columns(names)

    def name_columns(self, names: list[str | None]) -> None:
        self.names, columns = names, self._columns
        self.decimal_mark = numbers.decimal_mark(
            row.cells.get(name, "") for row in self for name in columns.numeric
        )
        if self.decimal_mark is None and self._separator == ";":
            # Spreadsheets separate by semicolons where the comma marks decimals.
            rows = (row.cells.get(name, "") for row in self for name in columns.numeric)
            self.decimal_mark = "," if any("," in cell for cell in rows) else None

    def _join_broken_cells(self) -> None:
        """A quoted cell may hold line breaks. Later lines keep their numbers."""
        lines, mark = self._lines, re.escape(self._separator)
        opens = re.compile(rf'(^|{mark})"([^"]|"")*$')
        closes = re.compile(rf'([^"]|"")*"($|{mark})')
        for at, line in enumerate(lines):
            while line.count('"') % 2 and opens.search(line) and not line.startswith("#"):
                later = range(at + 1, min(at + _MAX_CELL_LINES, len(lines)))
                end = next((each for each in later if '"' in lines[each].replace('""', "")), None)
                if end is None or not closes.match(lines[end]):
                    raise InputError.at(self.path, at + 1, "a quoted cell is never closed.")
                line = lines[at] = " ".join(filter(None, lines[at : end + 1]))
                lines[at + 1 : end + 1] = [""] * (end - at)

    def __iter__(self) -> Iterator[Row]:
        width = len(self.names)
        for number, cells in rows_from(self._lines, self._separator, self._first_line):
            if self.header and re.fullmatch(r"#\w+", cells[0]) and looks_like_data(cells):
                cause = f"{cells[0]!r} could be an id or a comment. Start a comment with '# '."
                raise InputError.at(self.path, number, cause)
            if cells == self.header or is_comment(cells):
                continue
            # Blanks cannot mark an empty cell, so a short row does not show which value it lacks.
            if len(cells) > width or (self._separator == " " and 1 < len(cells) < width):
                cause = f"found {len(cells)} values where other rows have {width}."
                raise InputError.at(self.path, number, cause)
            named = {name: cell for name, cell in zip(self.names, cells, strict=False) if name}
            yield Row(self, number, named, cells)

    def heading(self, at: int) -> str:
        return self.header[at] if self.header else f"column {at + 1}"

    def used(self) -> dict[str, str]:
        """The heading of each column that has a meaning."""
        return {name: self.heading(at) for at, name in enumerate(self.names) if name}


def open_table(
    path: Path,
    columns: Columns,
    max_bytes: int,
    chosen: Chosen | None = None,
    sheet: str | None = None,
) -> Table:
    """A text file's table, or that of a workbook's `sheet`: by default, the first that fits."""
    archive = Archive.at(path)
    if archive is None:
        return Table(path, columns, max_bytes, chosen=chosen)
    tables, errors = [], []
    for title, text in archive.sheets(sheet).items():
        try:
            tables.append(Table(path, columns, max_bytes, text, chosen, title))
        except InputError as error:
            errors.append(InputError(f"{error} (Sheet {title}.)"))
    if not tables:
        raise errors[0]
    tables = [table for table in tables if table.header] or tables
    if len(tables) > 1:
        message = "%s: sheet %s is read, but %s would do too. Choose with --sheet."
        log.warning(message, path, tables[0].sheet, tables[1].sheet)
    return tables[0]


def _unescaped(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell)
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table in which text stays text: a would-be formula gets a leading apostrophe."""
    with replacing(path) as file:
        _write(file, header, rows)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    _write(text, header, rows)
    return text.getvalue()


def _write(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([_as_text(cell) for cell in row] for row in rows)


def _as_text(cell: object) -> object:
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not numbers.is_number(cell)
    return f"'{cell}" if risky else cell
