"""Finished runs, a line each, written as they end: what lets a killed sweep go on."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.text import explained, make_folder

VERSION = 1


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.rows: dict[str, dict[str, Any]] = {}
        make_folder(path.parent)
        with explained(path, "open it"), path.open("a+b") as file:
            file.seek(0)
            line = b"\n"
            for number, line in enumerate(file, 1):
                self._read(number, line)
            if not line.endswith(b"\n"):
                file.write(b"\n")

    def _read(self, number: int, line: bytes) -> None:
        try:
            entry = json.loads(line)
            later = entry["version"] > VERSION
            if not later:
                self.rows[entry["key"]] = dict(entry["row"])
        except (ValueError, KeyError, TypeError):
            # Torn by a kill. That run is made again.
            return
        if later:
            raise InputError.at(
                self._path, number, "its version is newer than this Roamsink reads."
            )

    def add(self, key: str, row: dict[str, Any]) -> None:
        self.rows[key] = row
        with explained(self._path, "write it"), self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps({"version": VERSION, "key": key, "row": row}) + "\n")
            file.flush()
            os.fsync(file.fileno())
