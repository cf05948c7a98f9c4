"""The records that the host has not yet confirmed, kept in RAM.

Since MicroPython 1.24 a USB port that no program has open accepts bytes and throws them away, so
having written a record proves nothing. Each one is written at once, for whoever is reading, and
also kept until the host says that it has it. When there is no more room the oldest are forgotten.
"""


class Backlog:
    def __init__(self, limit_bytes: int) -> None:
        self._limit_bytes = limit_bytes
        self._lines: list[bytes] = []
        self._held_bytes = 0
        # How many of the lines have been written to the port.
        self._written = 0

    def add(self, line: bytes) -> None:
        self._lines.append(line)
        self._held_bytes += len(line)
        while self._held_bytes > self._limit_bytes and len(self._lines) > 1:
            self._forget(self._least_needed())

    def _least_needed(self) -> int:
        return 0

    def _forget(self, index: int) -> None:
        self._held_bytes -= len(self._lines.pop(index))
        self._written -= index < self._written

    def size_bytes(self) -> int:
        return self._held_bytes

    def has_unwritten(self) -> bool:
        return self._written < len(self._lines)

    def next_line(self) -> bytes:
        """The oldest line that has not been written; empty if there is none."""
        if self._written == len(self._lines):
            return b""
        self._written += 1
        return self._lines[self._written - 1]

    def rewind(self) -> None:
        """Write again all that has not been confirmed."""
        self._written = 0

    def confirm(self, now_us: int, head: bytes) -> None:
        """Forget the line that starts with `head`, and all before it."""
        self._forget_through(head)

    def _forget_through(self, head: bytes) -> bool:
        for index in range(self._written):
            if self._lines[index].startswith(head):
                for _ in range(index + 1):
                    self._forget(0)
                return True
        return False

    def expect_no_confirmations(self) -> None:
        """Only the sink's backlog ever waits for them."""
