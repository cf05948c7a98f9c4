"""The serial port, used so that it never blocks.

`print` stalls when the host stops reading. Records wait in a bounded backlog instead, and go out
only while the port says that it has room. When the backlog is full the oldest records are dropped,
which the host sees as a gap in sequence numbers.
"""

import select

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import BinaryIO

_MAX_COMMAND_BYTES = 80
# How much one call may move, so that the radio is not kept waiting.
_BYTES_PER_TURN = 64
_CTRL_C = b"\x03"


class Console:
    def __init__(self, reader: "BinaryIO", writer: "BinaryIO", backlog_bytes: int) -> None:
        self.reader = reader
        self.writer = writer
        self._readable = select.poll()
        self._readable.register(reader, select.POLLIN)
        self._writable = select.poll()
        self._writable.register(writer, select.POLLOUT)
        self._room_bytes = backlog_bytes
        self._backlog: list[bytes] = []
        self._line = b""
        self._at = 0
        self._command = b""

    def log(self, line: bytes) -> None:
        self._backlog.append(line)
        self._room_bytes -= len(line)
        while self._room_bytes < 0 and len(self._backlog) > 1:
            self._room_bytes += len(self._backlog.pop(0))

    def has_backlog(self) -> bool:
        return self._at < len(self._line) or bool(self._backlog)

    def pump(self) -> None:
        """Write some of the backlog. A port that has room promises room for one byte only."""
        for _ in range(_BYTES_PER_TURN):
            if not self.has_backlog() or not self._writable.poll(0):
                return
            if self._at == len(self._line):
                self._line, self._at = self._backlog.pop(0), 0
                self._room_bytes += len(self._line)
            self._at += self.writer.write(self._line[self._at : self._at + 1]) or 0

    def has_input(self) -> bool:
        return bool(self._readable.poll(0))

    def read_line(self) -> "bytes | None":
        """A line from the host, once it is whole."""
        for _ in range(_BYTES_PER_TURN):
            if not self.has_input():
                break
            byte = self.reader.read(1)
            if byte == _CTRL_C or not byte:
                # A board's USB stack raises this by itself; the unix port's plain file does not.
                raise KeyboardInterrupt
            if byte == b"\n":
                line, self._command = self._command, b""
                return line
            self._command = self._command[1 - _MAX_COMMAND_BYTES :] + byte
        return None
