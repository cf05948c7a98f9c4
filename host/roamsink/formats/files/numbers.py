"""Numbers with a decimal point or a decimal comma, read one way for a whole file."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")

_NUMBER = re.compile(r"[+-]?(\d+(?:[.,]\d+)*[.,]?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
# 1,234 and 1.234 could each be a fraction or a thousand and more.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_GROUP = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}


def _tidy(cell: str) -> str:
    return _SPACED_GROUP.sub("", cell.replace("−", "-"))


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_tidy(cell)) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that these numbers prove to be the decimal one, if any does."""
    for cell in cells:
        cell = _tidy(cell)
        marks = [char for char in cell if char in ".,"]
        if marks and _NUMBER.fullmatch(cell) and not _EITHER.fullmatch(cell):
            repeated = len(marks) > 1 and len(set(marks)) == 1
            return {".": ",", ",": "."}[marks[0]] if repeated else marks[-1]
    return None


def parse(cell: str, mark: str | None) -> float:
    """The value, or a ValueError that says why there is none. `mark` is None if unknown."""
    text = _tidy(cell)
    if not _NUMBER.fullmatch(text):
        raise ValueError("is not a number")
    group = "." if mark == "," else ","
    if group in text:
        if _EITHER.fullmatch(text):
            raise ValueError(
                f"is ambiguous: '{group}' may mark decimals or thousands here. "
                "Write all numbers with a decimal point and no thousands mark"
            )
        if not _GROUPED[mark or "."].fullmatch(text):
            raise ValueError(f"has '{group}', but other numbers use '{mark}' as the decimal mark")
        text = text.replace(group, "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        raise ValueError("is not a number") from None
    if not math.isfinite(value):
        raise ValueError("is too large")
    return value
