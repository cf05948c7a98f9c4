"""Sorts one port's bytes into the logs of the boards that sent them.

A record names its board. Other text belongs to the board last heard since the port was opened.
Text from before any record goes to a log of the port's own, and moves once a record tells whose
it is.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from zlib import crc32

from roamsink_fw.core import frames

from ...traces.records import Pieces, parse
from ...traces.times import now_utc
from .logbook import Logbook

# More than any boot message. Beyond it the text stays in the port's log.
_MOST_MOVED_BYTES = 64 << 10


class Sorter:
    def __init__(
        self, port: str, logbook: Logbook, on_sink_lines: Callable[[list[bytes]], None]
    ) -> None:
        self._port = port
        self._logbook = logbook
        self._on_sink_lines = on_sink_lines
        name = re.sub(r"[^A-Za-z0-9]+", "-", port)[-32:].strip("-")
        self._unknown = logbook.unknown_log(f"{name}-{crc32(ascii(port).encode()):08x}")
        self._pieces = Pieces()
        self._unclaimed: list[tuple[bytes, str]] = []
        self._unclaimed_bytes = 0
        self.address: int | None = None

    def feed(self, data: bytes) -> None:
        time_utc = now_utc()
        run: list[bytes] = []
        for piece in self._pieces.feed(data):
            record = parse(piece)
            if record and record.address != self.address and 0 <= record.address <= frames.SINK:
                self._keep(b"".join(run), time_utc)
                run.clear()
                self._identify(record.address)
            run.append(piece)
        self._keep(b"".join(run), time_utc)

    def end(self) -> None:
        """The port has closed: keep its unfinished line. Another board may be there next."""
        self._keep(self._pieces.rest, now_utc())
        self._pieces = Pieces()
        self._unclaimed, self._unclaimed_bytes = [], 0
        self.address = None

    def _identify(self, address: int) -> None:
        self.address = address
        if 0 < self._unclaimed_bytes <= _MOST_MOVED_BYTES:
            for data, time_utc in self._unclaimed:
                self._keep(data, time_utc)
            self._unknown.take_back(self._unclaimed_bytes)
        self._unclaimed, self._unclaimed_bytes = [], 0

    def _keep(self, data: bytes, time_utc: str) -> None:
        if not data:
            return
        if self.address is None:
            self._unknown.append(data, time_utc)
            self._unclaimed_bytes += len(data)
            if self._unclaimed_bytes <= _MOST_MOVED_BYTES:
                self._unclaimed.append((data, time_utc))
            return
        lines = self._logbook.append(self.address, self._port, data, time_utc)
        if lines and self.address == frames.SINK:
            self._on_sink_lines(lines)
