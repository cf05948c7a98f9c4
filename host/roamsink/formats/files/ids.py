"""Finds a mote or site by an id that another tool, or a spreadsheet, has spelt its own way."""

from __future__ import annotations

import re
from collections.abc import Sequence

_WHOLE = re.compile(r"0*(\d+)(?:[.,]0+)?")
_MAC = re.compile(r"[0-9a-f]{2}(?:[-:][0-9a-f]{2}){5,7}")


def host_label(name: str) -> str:
    """An IoT-LAB host's name without its site: m3-1."""
    return re.sub(r"\.\w+\.iot-lab\.info$", "", name, flags=re.IGNORECASE)


def _loose(name: str) -> str:
    name = name.strip().casefold()
    if whole := _WHOLE.fullmatch(name):
        return whole[1]
    if _MAC.fullmatch(name):
        return re.sub("[-:]", "", name)
    return host_label(name).replace("_", "-")


class Ids:
    def __init__(self, names: Sequence[str]) -> None:
        self._exact = {name: row for row, name in enumerate(names)}
        self._loose: dict[str, int | None] = {}
        for row, name in enumerate(map(_loose, names)):
            self._loose[name] = None if name in self._loose else row

    def find(self, name: str) -> int | None:
        """The row; None if no id matches, or if two match equally."""
        return self._exact[name] if name in self._exact else self._loose.get(_loose(name))
