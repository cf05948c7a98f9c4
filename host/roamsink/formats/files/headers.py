"""Finds a table's separator and its header, among titles and comments.

A header need not be split as its rows are: "# x [m], y [m]" may stand above "0 0".
"""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ...errors import InputError
from . import numbers
from .cells import SEPARATORS, count_numbers, is_comment, looks_like_data, rows_from, split_cells
from .columns import Chosen, Columns, missing_choice

log = logging.getLogger(__name__)

_SAMPLE_LINES = 200
_MAX_RESPLIT_CHARS = 2000
_COMMENT = re.compile(r"\s*(#+|%+|//)\s*")
_LEAD_IN = re.compile(r"^[\w ]{1,30}:\s+")
_PROSE = re.compile(r"\s(and|are|in|is|of|the|with)\s.*", re.IGNORECASE)
# A unit in brackets, or a word that only qualifies the one before it.
_TAIL = re.compile(r"\s(?=[(\[]|(?:id|name|number|no|coord\w*|pos|position)\b)", re.IGNORECASE)


def _without_prose(line: str) -> str:
    """A comment's headings: "# Format: id x y in metres" gives "id x y"."""
    return _PROSE.sub("", _LEAD_IN.sub("", _COMMENT.sub("", line, count=1)))


def other_splits(line: str) -> Iterator[list[str]]:
    """Ways to split a line into headings, the likeliest first."""
    line = line.strip()
    for separator in (r"\s*[,;|\t]\s*", r"\s{2,}"):
        yield re.split(separator, line)
    line = " ".join(re.split(r"[\s,;|]+", line))
    yield line.split()
    for tail in (r"\s(?=[(\[])", _TAIL):
        yield [cell.replace("\0", " ") for cell in re.sub(tail, "\0", line).split()]


class HeaderSearch:
    def __init__(
        self, path: Path, lines: list[str], columns: Columns, chosen: Chosen, separator: str | None
    ) -> None:
        self._path, self._lines, self._columns, self._chosen = path, lines, columns, chosen
        self.separator = separator or self._find_separator()
        # Empty until `find_columns` has found one.
        self.header: list[str] = []

    def _find_separator(self) -> str:
        sample = list(islice(filter(str.strip, self._lines), _SAMPLE_LINES))
        best = max(SEPARATORS, key=lambda separator: count_numbers(sample, separator))
        unsure = best == " " or not count_numbers(sample, best)
        # Splitting at blanks also finds numbers within names, such as "Tree 7". So prefer another
        # separator if it gives a header that is as wide as most rows.
        for separator in SEPARATORS[:-1] if unsure else ():
            rows = [split_cells(line, separator) for line in sample]
            for at, cells in enumerate(rows[:10]):
                widths = [len(row) for row in rows[at + 1 :]]
                if 2 * widths.count(len(cells)) > len(widths) and self._is_header(cells):
                    return separator
        return best

    def find_columns(self) -> tuple[list[str | None], int]:
        """The columns' names, and the line at which the data start."""
        columns = self._columns
        above: list[tuple[int, list[str]]] = []
        first: tuple[int, list[str]] | None = None
        for number, cells in rows_from(self._lines, self.separator, 1):
            if not is_comment(cells) and self._starts_data(number, cells, above):
                first = number, cells
                break
            above.append((number, cells))
            del above[_SAMPLE_LINES:-_SAMPLE_LINES]
        width = len(first[1]) if first else 0
        splits = [(number, self._headings(number, cells, width)) for number, cells in above]
        # Try lines with known column names first, since a title may contain a heading's words too.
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
        # In a table with one numeric column, a full row that ends in a number is data.
        named = len(columns.numeric) == 1 and len(cells) == columns.least_bare
        if (named and numbers.is_number(cells[-1])) or looks_like_data(cells):
            return True
        if (
            any(map(numbers.is_number, cells))
            and 0 < len(above) < _SAMPLE_LINES
            and self._is_header(above[-1][1])
        ):
            return not is_comment(above[-1][1]) or len(cells) == len(above[-1][1])
        return self._is_damaged_row(line, cells)

    def _headings(self, line: int, cells: list[str], width: int) -> list[str]:
        """A line above the data as headings: as many as a row has cells, if it splits so."""
        text = self._lines[line - 1]
        if len(text) > _MAX_RESPLIT_CHARS:
            return cells
        if cells[0] in ("#", "%", "//") and (self.separator == " " or len(cells) != width):
            cells = cells[1:]
        if comment := _COMMENT.match(text):
            text = _without_prose(text)
            if self.separator == " " and text != self._lines[line - 1][comment.end() :]:
                cells = split_cells(text, " ")
        if len(cells) == width and not (self.separator == " " and re.search(r"\s[(\[]", text)):
            return cells
        if comment or self.separator == " " or len(cells) == 1:
            for split in other_splits(text):
                units = any(re.fullmatch(r"[(\[]\w{1,3}[)\]]", cell) for cell in split[1:])
                if (
                    len(split) == width
                    and (not units or split[0][:1] in "([")
                    and self._is_header(split)
                ):
                    return split
        exact = self._columns.suffice([self._columns.name_of(cell) for cell in cells])
        return cells if exact or not comment or self.separator != " " else []

    def _names(self, line: int, header: list[str]) -> list[str | None]:
        names = self._columns.match(header, self._chosen)
        for name in filter(None, names):
            same = [repr(cell) for cell, each in zip(header, names, strict=True) if each == name]
            if len(same) > 1:
                cause = f"two columns both mean {name}: {same[0]} and {same[1]}."
                raise InputError.at(self._path, line, cause + self._columns.how_to_name(name))
        return names

    def _is_damaged_row(self, line: int, cells: list[str]) -> bool:
        """Whether a first line is no title but a row with a typing error, to be reported."""
        _, following = next(rows_from(self._lines, self.separator, line + 1), (0, []))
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
            if is_comment(split_cells(self._lines[number - 1], self.separator)):
                continue
            names = columns.match(cells, chosen)
            if len(cells) >= max(width, columns.least_bare) and (any(names) or chosen):
                missing = [name for name in columns.required if name not in names]
                cause = missing_choice(cells, chosen) or (
                    f"the header has no column {' or '.join(missing)}."
                    + columns.how_to_name(missing[0])
                )
                raise InputError.at(self._path, number, cause)
        if first is None:
            cause = f"it has no rows of {' '.join(columns.bare)}."
            raise InputError.at(self._path, None, cause)
        if chosen:
            numbered = [str(at + 1) for at in range(width)]
            if by_number and self._is_header(numbered):
                return columns.match(numbered, chosen), line
            needed = " and ".join(columns.required)
            cause = f"it has no header, so name at least {needed} by number, from 1 to {width}."
            raise InputError.at(self._path, line, cause)
        if not columns.least_bare <= width <= len(columns.bare):
            row = " ".join(columns.bare[: columns.least_bare])
            cause = f"found {width} values where a row is '{row}'. Name other columns in a header"
            flag = f", or by number with --column {columns.required[0]}=1" if columns.guess else ""
            raise InputError.at(self._path, line, f"{cause}{flag}.")
        titles = [cells for number, cells in above[-1:] if len(cells) == width]
        if titles and columns.guess:
            message = "%s: the headings %s are not understood, so the columns are taken as %s.%s"
            taken, cure = (
                " ".join(columns.bare[:width]),
                " If that is wrong, name them with --column.",
            )
            log.warning(message, self._path, " ".join(titles[0]), taken, cure)
        return list(columns.bare[:width]), line
