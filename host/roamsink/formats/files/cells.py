"""Splits a table's lines into cells."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Sequence

from . import numbers

SEPARATORS = ("\t", ";", "|", ",", " ")


def rows_from(lines: Sequence[str], separator: str, start: int) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each line that has any, from line `start` on."""
    for number in range(start, len(lines) + 1):
        if cells := split_cells(lines[number - 1], separator):
            yield number, cells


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


def count_numbers(lines: list[str], separator: str) -> int:
    return sum(numbers.is_number(cell) for line in lines for cell in split_cells(line, separator))


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "//", "% ")) or cells[0] == "%"


def looks_like_data(cells: list[str]) -> bool:
    count = sum(map(numbers.is_number, cells))
    return count >= 2 and 2 * count >= len(cells)
