"""Tables as people save them: any separator, optional header, titles, comments and empty rows."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TextIO

from ..errors import InputError
from ..limits import MAX_LINE_CHARS
from . import numbers
from .lines import too_long
from .text import read_text, replacing

_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES = 200
# A spreadsheet would run a cell that starts with one of these.
_FORMULA = re.compile(r"'*[=+\-@\t]")


@dataclass(frozen=True)
class Columns:
    """What a kind of table holds."""

    # Each column's other names, in lower case, with only letters and digits.
    aliases: Mapping[str, Sequence[str]]
    required: Sequence[str]
    numeric: Sequence[str]
    # The columns' order in a file that has no header, and how many of them it must have.
    bare: Sequence[str]
    least_bare: int
    # Other sets of columns that will do in place of `required`.
    instead: Sequence[Sequence[str]] = ()

    def suffice(self, names: Sequence[str | None]) -> bool:
        return any(set(each) <= set(names) for each in (self.required, *self.instead))

    def name_of(self, cell: str) -> str | None:
        word = _plain(cell)
        for name, aliases in self.aliases.items():
            if word == _plain(name) or word in aliases:
                return name
        return None


def _plain(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


@dataclass(frozen=True)
class Row:
    table: Table
    line: int
    cells: dict[str, str]

    def error(self, cause: str) -> InputError:
        return InputError.at(self.table.path, self.line, cause)

    def text(self, column: str) -> str:
        cell = unicodedata.normalize("NFC", self.cells.get(column, ""))
        return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell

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
        self, path: Path, columns: Columns, max_bytes: int, text: str | None = None
    ) -> None:
        """`text` is the file's, if that has been read already."""
        self.path = path
        self._columns = columns
        self._lines = (read_text(path, max_bytes) if text is None else text).split("\n")
        for number, line in enumerate(self._lines, 1):
            if len(line) > MAX_LINE_CHARS:
                raise too_long(path, number)
        sample = list(islice(filter(str.strip, self._lines), _SAMPLE_LINES))
        self._separator = max(_SEPARATORS, key=lambda separator: _count_numbers(sample, separator))
        self._join_broken_cells()
        self.header: list[str] = []
        names, self._first_line = self._find_columns()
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

    def _cells(self, start_line: int) -> Iterator[tuple[int, list[str]]]:
        for number in range(start_line, len(self._lines) + 1):
            cells = _split(self._lines[number - 1], self._separator)
            if cells:
                yield number, cells

    def _join_broken_cells(self) -> None:
        """A quoted cell may hold line breaks. Later lines keep their numbers."""
        lines, mark = self._lines, re.escape(self._separator)
        opens = re.compile(rf'(^|{mark})"([^"]|"")*$')
        closes = re.compile(rf'([^"]|"")*"($|{mark})')
        for at, line in enumerate(lines):
            while line.count('"') % 2 and opens.search(line) and not line.startswith("#"):
                later = range(at + 1, min(at + _SAMPLE_LINES, len(lines)))
                end = next((each for each in later if '"' in lines[each].replace('""', "")), None)
                if end is None or not closes.match(lines[end]):
                    raise InputError.at(self.path, at + 1, "a quoted cell is never closed.")
                line = lines[at] = " ".join(filter(None, lines[at : end + 1]))
                lines[at + 1 : end + 1] = [""] * (end - at)

    def _find_columns(self) -> tuple[list[str | None], int]:
        """The columns' names, and the line at which the data start."""
        columns = self._columns
        partial: tuple[int, list[str | None]] | None = None
        for number, cells in self._cells(1):
            if cells[0] in ("#", "%", "//"):
                names = [columns.name_of(cell) for cell in cells[1:]]
            else:
                names = [columns.name_of(cell) for cell in cells]
            if columns.suffice(names):
                twice = [name for name in names if name and names.count(name) > 1]
                if twice:
                    raise InputError.at(self.path, number, f"two columns both mean {twice[0]}.")
                self.header = cells
                return names, number + 1
            if _is_comment(cells):
                continue
            # A row with a single figure, after ids that are names.
            named = len(columns.numeric) == 1 and len(cells) == columns.least_bare
            named &= numbers.is_number(cells[-1])
            if named or _looks_like_data(cells) or self._is_damaged_row(number, cells):
                return self._bare_columns(number, len(cells), partial), number
            if len(cells) >= columns.least_bare and any(names):
                partial = number, names
        raise InputError.at(self.path, None, f"it has no rows of {' '.join(columns.bare)}.")

    def _is_damaged_row(self, line: int, cells: list[str]) -> bool:
        """Whether a first line is no title but a row with a typing error, to be reported."""
        _, following = next(self._cells(line + 1), (0, []))
        starts_with_digit = sum(cell.lstrip("+-")[:1].isdigit() for cell in cells)
        return len(cells) == len(following) and starts_with_digit >= 2

    def _bare_columns(
        self, line: int, width: int, header: tuple[int, list[str | None]] | None
    ) -> list[str | None]:
        columns = self._columns
        if header is not None and len(header[1]) >= width:
            missing = " or ".join(name for name in columns.required if name not in header[1])
            raise InputError.at(self.path, header[0], f"the header has no column {missing}.")
        if not columns.least_bare <= width <= len(columns.bare):
            row = " ".join(columns.bare[: columns.least_bare])
            cause = f"found {width} values where a row is '{row}'. Name other columns in a header."
            raise InputError.at(self.path, line, cause)
        return list(columns.bare[:width])

    def __iter__(self) -> Iterator[Row]:
        width = len(self.names)
        for number, cells in self._cells(self._first_line):
            if self.header and re.fullmatch(r"#\w+", cells[0]) and _looks_like_data(cells):
                cause = f"{cells[0]!r} could be an id or a comment. Start a comment with '# '."
                raise InputError.at(self.path, number, cause)
            if cells == self.header or _is_comment(cells):
                continue
            # Without a separator that can enclose nothing, a short row may have lost any column.
            if len(cells) > width or (self._separator == " " and 1 < len(cells) < width):
                cause = f"found {len(cells)} values where other rows have {width}."
                raise InputError.at(self.path, number, cause)
            named = {name: cell for name, cell in zip(self.names, cells, strict=False) if name}
            yield Row(self, number, named)


def _split(line: str, separator: str) -> list[str]:
    """A line's cells, without the empty ones at its end."""
    if separator == " ":
        line = " ".join(line.split())
    if '"' in line:
        line_cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    else:
        line_cells = line.split(separator)
    cells = [cell.strip().strip("\ufeff\u200b") for cell in line_cells]
    if separator == " " and "#" in cells[1:]:
        del cells[cells.index("#", 1) :]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_numbers(lines: list[str], separator: str) -> int:
    return sum(numbers.is_number(cell) for line in lines for cell in _split(line, separator))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "//"))


def _looks_like_data(cells: list[str]) -> bool:
    count = sum(map(numbers.is_number, cells))
    return count >= 2 and 2 * count >= len(cells)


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
