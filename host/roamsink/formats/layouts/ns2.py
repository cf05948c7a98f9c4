"""Start positions in an ns-2 scene. The Tcl is matched as text, and never evaluated."""

from __future__ import annotations

import logging
import re
from collections import Counter

from ...errors import InputError
from ...limits import MAX_LINE_CHARS
from ..files.lines import too_long
from .layout import Layout, LayoutBuilder

log = logging.getLogger(__name__)

SETS_POSITION = re.compile(r"[\w)}\]][ \t]+set[ \t]+([XYZ])_[ \t]+([^\s;}]+)", re.IGNORECASE)

# $node_(3), $n3 or $sink.
_NODE = r"\$([a-z_]{1,40})(?:\(?(\d{1,9})\)?|\((\w{1,40})\))?"
_POSITION = re.compile(rf"\s*{_NODE}[ \t]+set[ \t]+([XYZ])_[ \t]+([^\s;]+)", re.IGNORECASE)
_LATER = re.compile(r"\s*\$\w+\s+at\s+(\S+)\s", re.IGNORECASE)
_MOVE = re.compile(rf"(?:{_NODE}\s+)?\bsetdest\b", re.IGNORECASE)
_BLOCK = re.compile(r"\s*(for|foreach|while|proc|if)\b")
_COUNT = re.compile(r"\s*set\s+(?:val|opt)\(nn\)\s+(\d{1,9})\s*$")

# An array's name, and an index in it.
Node = tuple[str, str]


def read(survey: LayoutBuilder, text: str) -> Layout:
    nodes: dict[Node, tuple[int, dict[str, float | None]]] = {}
    # The blocks that are open: each one's first word and line.
    blocks: list[tuple[str, int]] = []
    moves = stated = 0
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_LINE_CHARS:
            raise too_long(survey.path, number)
        for command in line.partition("#")[0].split(";"):
            block = _BLOCK.match(command)
            opened = (block[1] if block else "", number)
            if _LATER.match(command):
                move = _MOVE.search(command)
                moves += bool(move or SETS_POSITION.search(command))
                if move and move[1]:
                    nodes.setdefault(_node(move), (number, {}))
            elif match := _POSITION.match(command):
                if blocks and _matters(match[4], match[5]):
                    _check_block(survey, number, blocks)
                axes = nodes.setdefault(_node(match), (number, {}))[1]
                axes[match[4].lower()] = survey.number(number, match[4].lower(), match[5])
            elif (match := SETS_POSITION.search(command)) and _matters(match[1], match[2]):
                raise _computed(survey, number, [*blocks, opened])
            elif match := _COUNT.match(command):
                stated = int(match[1])
            survey.check_count(number, len(nodes))
            depth = command.count("{") - command.count("}")
            blocks += [opened] * depth
            del blocks[max(0, len(blocks) + min(depth, 0)) :]
    if stated > len(nodes):
        message = "%s sets nn to %d nodes, but gives positions for only %d."
        log.warning(message, survey.path, stated, len(nodes))
    for name, node in _ids(list(nodes)):
        number, axes = nodes[node]
        survey.add(number, name, [axes.get("x"), axes.get("y"), axes.get("z") or 0.0])
    return survey.layout("ns2", moves=moves)


def _node(match: re.Match[str]) -> Node:
    return match[1], str(int(match[2])) if match[2] else match[3] or ""


def _matters(axis: str, value: str) -> bool:
    """False for setting Z_ to 0, which scripts often do in a loop and which changes nothing."""
    return axis.upper() != "Z" or bool(value.strip("0."))


def _check_block(survey: LayoutBuilder, line: int, blocks: list[tuple[str, int]]) -> None:
    """Refuse a position that is set within a loop, and warn of one within any other block."""
    if any(word in ("for", "foreach", "while") for word, _ in blocks):
        raise _computed(survey, line, blocks)
    message = "%s: positions in the block at line %d are read, whether or not it would run."
    log.warning(message, survey.path, blocks[0][1])


def _computed(survey: LayoutBuilder, line: int, blocks: list[tuple[str, int]]) -> InputError:
    loops = [each for each in blocks if each[0] in ("for", "foreach", "while")]
    by = f"the `{loops[0][0]}` loop at line {loops[0][1]}" if loops else "a variable or a command"
    cause = (
        f"a position is set by {by}, and the Tcl is never run. "
        "Have the script print `id x y` for each node, and give that file."
    )
    return survey.error(line, cause)


def _ids(nodes: list[Node]) -> list[tuple[str, Node]]:
    """A node's id is its index. Where arrays share indexes, all but the largest add their name."""
    sizes = Counter(array for array, _ in nodes)
    largest = max(sizes, key=lambda array: (sizes[array], "node" in array), default="")
    clash = len({index for _, index in nodes}) < len(nodes)
    named = []
    for array, index in nodes:
        bare = index and (array == largest or not clash)
        named.append((index if bare else f"{array}({index})" if index else array, (array, index)))
    return sorted(named, key=lambda each: (not each[0].isdecimal(), len(each[0]), each[0]))
