"""Tables as people save them: any separator, optional header, titles, comments and empty rows."""

from __future__ import annotations

import csv
import io
import logging
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TextIO

from ..errors import InputError
from ..limits import MAX_LINE_CHARS
from . import headers, numbers
from .archives import Archive
from .columns import Chosen, Columns, missing_choice
from .lines import too_long
from .text import read_text, replacing

__all__ = [
    "SEPARATORS",
    "Columns",
    "Row",
    "Table",
    "csv_text",
    "open_table",
    "split_cells",
    "write_csv",
]

log = logging.getLogger(__name__)

SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES = 200
# A spreadsheet would run a cell that starts with one of these.
_FORMULA = re.compile(r"'*[=+\-@\t]")


@dataclass(frozen=True)
class Row:
    table: Table
    line: int
    cells: dict[str, str]
    # By position, with those of columns that have no meaning.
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
        self._chosen = chosen or {}
        self._columns = columns
        self._lines = (read_text(path, max_bytes) if text is None else text).split("\n")
        for number, line in enumerate(self._lines, 1):
            if len(line) > MAX_LINE_CHARS:
                raise too_long(path, number)
        sample = list(islice(filter(str.strip, self._lines), _SAMPLE_LINES))
        self._separator = "\t" if sheet else self._find_separator(sample)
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

    def _find_separator(self, sample: list[str]) -> str:
        best = max(SEPARATORS, key=lambda separator: _count_numbers(sample, separator))
        # Blanks also find the numbers within names, such as "Tree 7", so a header may overrule.
        for separator in SEPARATORS[:-1] if best == " " else ():
            rows = [split_cells(line, separator) for line in sample]
            for at, cells in enumerate(rows[:10]):
                widths = [len(row) for row in rows[at + 1 :]]
                if 2 * widths.count(len(cells)) > len(widths) and self._is_header(cells):
                    return separator
        return best

    def _cells(self, start_line: int) -> Iterator[tuple[int, list[str]]]:
        for number in range(start_line, len(self._lines) + 1):
            cells = split_cells(self._lines[number - 1], self._separator)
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
        above: list[tuple[int, list[str]]] = []
        first: tuple[int, list[str]] | None = None
        for number, cells in self._cells(1):
            if not _is_comment(cells) and self._starts_data(number, cells, above):
                first = number, cells
                break
            above.append((number, cells))
            del above[_SAMPLE_LINES:-_SAMPLE_LINES]
        width = len(first[1]) if first else 0
        splits = [(number, self._headings(number, cells, width)) for number, cells in above]
        # Known names are surer than words, which a title may have too.
        known = [
            each for each in splits if columns.suffice([columns.name_of(cell) for cell in each[1]])
        ]
        for number, cells in [*known, *reversed(splits)]:
            if self._is_header(cells):
                self.header = cells
                return self._names(number, cells), number + 1
        return self._bare_columns(first, splits)

    def _is_header(self, cells: list[str]) -> bool:
        if missing_choice(cells, self._chosen):
            return False
        return self._columns.suffice(self._columns.match(cells, self._chosen))

    def _starts_data(self, line: int, cells: list[str], above: list[tuple[int, list[str]]]) -> bool:
        columns = self._columns
        if columns.suffice([columns.name_of(cell) for cell in cells]):
            return False
        # A row with a single figure, after ids that are names.
        named = len(columns.numeric) == 1 and len(cells) == columns.least_bare
        if (named and numbers.is_number(cells[-1])) or _looks_like_data(cells):
            return True
        if any(map(numbers.is_number, cells)) and above and self._is_header(above[-1][1]):
            return not _is_comment(above[-1][1]) or len(cells) == len(above[-1][1])
        return self._is_damaged_row(line, cells)

    def _headings(self, line: int, cells: list[str], width: int) -> list[str]:
        """A line above the data as headings: as many as a row has cells, if it splits so."""
        text = self._lines[line - 1]
        if cells[0] in ("#", "%", "//") and (self._separator == " " or len(cells) != width):
            cells = cells[1:]
        if comment := headers.COMMENT.match(text):
            text = headers.without_prose(text)
            if self._separator == " " and text != self._lines[line - 1][comment.end() :]:
                cells = split_cells(text, " ")
        if len(cells) == width and not (self._separator == " " and re.search(r"\s[(\[]", text)):
            return cells
        if comment or self._separator == " " or len(cells) == 1:
            for split in headers.other_splits(text):
                units = any(re.fullmatch(r"[(\[]\w{1,3}[)\]]", cell) for cell in split[1:])
                if (
                    len(split) == width
                    and (not units or split[0][:1] in "([")
                    and self._is_header(split)
                ):
                    return split
        exact = self._columns.suffice([self._columns.name_of(cell) for cell in cells])
        return cells if exact or not comment or self._separator != " " else []

    def _names(self, line: int, header: list[str]) -> list[str | None]:
        names = self._columns.match(header, self._chosen)
        for name in filter(None, names):
            same = [repr(cell) for cell, each in zip(header, names, strict=True) if each == name]
            if len(same) > 1:
                cause = f"two columns both mean {name}: {same[0]} and {same[1]}."
                raise InputError.at(self.path, line, cause + self._columns.how_to_name(name))
        return names

    def _is_damaged_row(self, line: int, cells: list[str]) -> bool:
        """Whether a first line is no title but a row with a typing error, to be reported."""
        _, following = next(self._cells(line + 1), (0, []))
        starts_with_digit = sum(cell.lstrip("+-")[:1].isdigit() for cell in cells)
        return len(cells) == len(following) and starts_with_digit >= 2

    def _bare_columns(
        self, first: tuple[int, list[str]] | None, above: list[tuple[int, list[str]]]
    ) -> tuple[list[str | None], int]:
        """For a table without a header that will do."""
        columns, chosen = self._columns, self._chosen
        line, width = (first[0], len(first[1])) if first else (0, 0)
        by_number = bool(chosen) and all(str(each).isdecimal() for each in chosen.values())
        for number, cells in reversed(above):
            if _is_comment(split_cells(self._lines[number - 1], self._separator)):
                continue
            names = columns.match(cells, chosen)
            if len(cells) >= max(width, columns.least_bare) and (any(names) or chosen):
                missing = [name for name in columns.required if name not in names]
                cause = missing_choice(cells, chosen) or (
                    f"the header has no column {' or '.join(missing)}."
                    + columns.how_to_name(missing[0])
                )
                raise InputError.at(self.path, number, cause)
        if first is None:
            cause = f"it has no rows of {' '.join(columns.bare)}."
            raise InputError.at(self.path, None, cause + columns.how_to_name(columns.required[0]))
        if chosen:
            numbered = [str(at + 1) for at in range(width)]
            if by_number and self._is_header(numbered):
                return columns.match(numbered, chosen), line
            needed = " and ".join(columns.required)
            cause = f"it has no header, so name at least {needed} by number, from 1 to {width}."
            raise InputError.at(self.path, line, cause)
        if not columns.least_bare <= width <= len(columns.bare):
            row = " ".join(columns.bare[: columns.least_bare])
            cause = f"found {width} values where a row is '{row}'. Name other columns in a header"
            flag = f", or by number with --column {columns.required[0]}=1" if columns.guess else ""
            raise InputError.at(self.path, line, f"{cause}{flag}.")
        titles = [cells for number, cells in above[-1:] if len(cells) == width]
        if titles and columns.guess:
            message = "%s: the headings %s are not understood, so the columns are taken as %s."
            log.warning(message, self.path, " ".join(titles[0]), " ".join(columns.bare[:width]))
        return list(columns.bare[:width]), line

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


def split_cells(line: str, separator: str) -> list[str]:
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
    return sum(numbers.is_number(cell) for line in lines for cell in split_cells(line, separator))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "//")) or cells[0] == "%" or cells[0].startswith("% ")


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
