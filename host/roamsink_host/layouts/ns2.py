"""Start positions in an ns-2 scene. The Tcl is matched as text, and never evaluated."""

from __future__ import annotations

import re

from ..files.lines import too_long
from ..limits import MAX_LINE_CHARS
from .layout import Layout, Survey

POSITION = re.compile(
    r"^[ \t]*\$[a-z_]{1,40}\(?(\d{1,9})\)?[ \t]+set[ \t]+([XYZ])_[ \t]+([^\s;]+)",
    re.MULTILINE | re.IGNORECASE,
)
_MOVE = re.compile(r"\s*\$ns_?\s+at\s.*\bsetdest\b", re.IGNORECASE)


def read(survey: Survey, text: str) -> Layout:
    nodes: dict[int, tuple[int, dict[str, float | None]]] = {}
    moves = 0
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_LINE_CHARS:
            raise too_long(survey.path, number)
        for command in line.partition("#")[0].split(";"):
            if match := POSITION.match(command):
                axis = match[2].lower()
                axes = nodes.setdefault(int(match[1]), (number, {}))[1]
                axes[axis] = survey.number(number, axis, match[3])
                survey.check_count(number, len(nodes))
            moves += bool(_MOVE.match(command))
    for node, (number, axes) in sorted(nodes.items()):
        survey.add(number, str(node), [axes.get(axis) for axis in "xyz"])
    return survey.layout("ns2", moves=moves)
