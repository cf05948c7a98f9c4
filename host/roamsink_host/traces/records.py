"""Reads records out of raw serial bytes, counting what is damaged."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from roamsink_fw.core import trace

from ..errors import InputError
from ..files.text import explained
from .folder import raw_files

# Longer than any record: a 2 kB reading takes 4 kB in hex.
MAX_LINE_BYTES = 16_384

_CHUNK_BYTES = 1 << 20
# A record whose line end was lost is still whole.
_UNENDED = re.compile(rb" \*[0-9a-f]{8}(?=[^\r\n])")
_LATER_FORMAT = re.compile(rb"RS([2-9]) \d+ \d+ \d+ \d+ \w+ .*\*[0-9a-f]{8}\s*")


class Record(NamedTuple):
    address: int
    boot: int
    sequence: int
    uptime_ms: int
    kind: str
    fields: list[bytes]


def parse(line: bytes) -> Record | None:
    """The record on this line, or None if there is no sound one."""
    words = trace.unseal(line)
    if words is None or len(words) < 5:
        return None
    try:
        return Record(
            int(words[0]), int(words[1]), int(words[2]), int(words[3]), words[4].decode(), words[5:]
        )
    except ValueError:
        return None


class Lines:
    """Joins reads that end in mid-line. Endless noise takes no more memory than one long line."""

    def __init__(self) -> None:
        self.rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        data = _UNENDED.sub(rb"\g<0>\n", self.rest + data)
        *lines, rest = data.replace(b"\r", b"\n").split(b"\n")
        self.rest = rest[-MAX_LINE_BYTES:]
        return [line for line in lines if line]


class Reader:
    """Iterates over a trace's records, file by file, in steady memory."""

    def __init__(self, path: Path, progress: Callable[[float], None] | None = None) -> None:
        self.path = path
        self._files = raw_files(path)
        self._progress = progress
        self.records = 0
        self.damaged = 0
        self.first_damaged_in: Path | None = None

    def __iter__(self) -> Iterator[Record]:
        total_bytes = sum(file.stat().st_size for file in self._files) or 1
        read_bytes = 0
        for path in self._files:
            lines = Lines()
            with explained(path, "read it"), path.open("rb") as file:
                while chunk := file.read(_CHUNK_BYTES):
                    yield from self._sound(path, lines.feed(chunk))
                    read_bytes += len(chunk)
                    if self._progress is not None:
                        self._progress(min(1.0, read_bytes / total_bytes))
            yield from self._sound(path, lines.feed(b"\n"))

    def _sound(self, path: Path, lines: list[bytes]) -> Iterator[Record]:
        for line in lines:
            record = parse(line)
            if record is not None:
                self.records += 1
                yield record
            elif line.strip():
                if not self.records and (later := _LATER_FORMAT.fullmatch(line)):
                    cause = f"record format {later[1].decode()} is newer than this Roamsink reads."
                    raise InputError.at(path, None, cause)
                self.note_damage(path)

    def note_damage(self, path: Path | None = None) -> None:
        self.damaged += 1
        self.first_damaged_in = self.first_damaged_in or path
