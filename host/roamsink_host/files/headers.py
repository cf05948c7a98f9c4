"""Header lines that are not split as their rows are, such as "# x [m], y [m]" above "0 0"."""

from __future__ import annotations

import re
from collections.abc import Iterator

COMMENT = re.compile(r"\s*(#+|%+|//)\s*")

_LEAD_IN = re.compile(r"^[\w ]{1,30}:\s+")
_PROSE = re.compile(r"\s(and|are|in|is|of|the|with)\s.*", re.IGNORECASE)
# A unit in brackets, or a word that only qualifies the one before it.
_TAIL = re.compile(r"\s(?=[(\[]|(?:id|name|number|no|coord\w*|pos|position)\b)", re.IGNORECASE)


def without_prose(line: str) -> str:
    """A comment's headings: "# Format: id x y in metres" gives "id x y"."""
    return _PROSE.sub("", _LEAD_IN.sub("", COMMENT.sub("", line, count=1)))


def other_splits(line: str) -> Iterator[list[str]]:
    """Ways to split a line into headings, the likeliest first."""
    line = line.strip()
    for separator in (r"\s*[,;|\t]\s*", r"\s{2,}"):
        yield re.split(separator, line)
    line = " ".join(re.split(r"[\s,;|]+", line))
    yield line.split()
    for tail in (r"\s(?=[(\[])", _TAIL):
        yield [cell.replace("\0", " ") for cell in re.sub(tail, "\0", line).split()]
