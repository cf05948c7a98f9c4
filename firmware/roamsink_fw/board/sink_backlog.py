"""The sink's backlog, which outlives a reboot: the motes have let go of these readings.

While a host confirms records within moments, they stay in RAM and the flash is not worn. When it
falls silent they go to flash as they are made. Once that is full, a sink whose records have ever
been confirmed refuses further readings, so that they wait in the motes. A sink that has only been
read by a terminal or an older host goes on, since nobody would ever release it.
"""

import os

from ..core import trace
from ..core.timing import NEVER
from .backlog import Backlog
from .spool import FOLDER, Spool

# This file exists once a host has confirmed a record.
CONFIRMING_HOST = FOLDER + "/confirming-host"
DEFAULT_FLASH_BYTES = 512 << 10

# A host that is there confirms every second.
_HOST_SILENT_US = 5_000_000
# A write takes an erase, however short it is, and the radio is looked at between writes.
_WRITE_BYTES = 1000
_READING = (" %s " % trace.GOT).encode()


class SinkBacklog(Backlog):
    def __init__(self, ram_bytes: int, flash_bytes: int) -> None:
        super().__init__(ram_bytes)
        self._spool = Spool()
        self._flash_bytes = flash_bytes
        self._flash_failed = False
        self.expects_confirmations = CONFIRMING_HOST.rpartition("/")[2] in os.listdir(FOLDER)
        self._host_due_us = 0
        self._last_confirmed = b""
        # How many of the lines in RAM are in flash too.
        self._stored = 0
        # While the flash is being read out: the lines of the page in hand.
        self._resending: list[bytes] | None = None

    def is_full(self) -> bool:
        return self._flash_failed or self._spool.size_bytes >= self._flash_bytes

    def size_bytes(self) -> int:
        return self._held_bytes + self._spool.size_bytes

    def _least_needed(self) -> int:
        if self.expects_confirmations and not self._stored:
            for index, line in enumerate(self._lines):
                if _READING not in line:
                    return index
        return 0

    def _forget(self, index: int) -> None:
        super()._forget(index)
        self._stored -= index < self._stored

    def _forget_stored(self) -> None:
        """A line that is in flash stays in RAM only until it has been written to the port."""
        while self._stored and (self._written or self._resending is not None):
            self._forget(0)

    def store(self, now_us: int) -> int:
        """Write to flash some of what the host is not about to confirm. Returns when to go on."""
        if self._stored == len(self._lines):
            return NEVER
        if now_us < self._host_due_us and 2 * self._held_bytes < self._limit_bytes:
            return self._host_due_us
        # Readings stop at the limit. Records of moves and reboots may take a quarter more.
        most_bytes = self._flash_bytes + self._flash_bytes // 4
        if self._spool.size_bytes >= most_bytes:
            return NEVER
        end, size_bytes = self._stored, 0
        while end < len(self._lines) and size_bytes < _WRITE_BYTES:
            size_bytes += len(self._lines[end])
            end += 1
        self._flash_failed = not self._spool.append(b"".join(self._lines[self._stored : end]))
        if self._flash_failed:
            return NEVER
        self._stored = end
        self._forget_stored()
        return NEVER if self._stored == len(self._lines) else now_us

    def store_all(self) -> None:
        while self.store(NEVER - 1) != NEVER:
            pass

    def has_unwritten(self) -> bool:
        return self._resending is not None or super().has_unwritten()

    def next_line(self) -> bytes:
        self._forget_stored()
        while self._resending is not None:
            if self._resending:
                return self._resending.pop(0)
            self._resending = self._spool.read_on()
        return super().next_line()

    def rewind(self) -> None:
        super().rewind()
        self._spool.rewind()
        self._resending = []
        self._last_confirmed = b""

    def confirm(self, now_us: int, head: bytes) -> None:
        self._expect_confirmations(True)
        # A host that repeats itself while records wait has not got those records.
        if head != self._last_confirmed or not self._lines:
            self._host_due_us = now_us + _HOST_SILENT_US
        if head == self._last_confirmed:
            return
        self._last_confirmed = head
        self._forget_stored()
        if self._forget_through(head):
            self._spool.clear()
        else:
            self._spool.confirm(head)
        self._flash_failed = False

    def expect_no_confirmations(self) -> None:
        self._expect_confirmations(False)

    def _expect_confirmations(self, expected: bool) -> None:
        if expected == self.expects_confirmations:
            return
        self.expects_confirmations = expected
        try:
            if expected:
                open(CONFIRMING_HOST, "wb").close()
            else:
                os.remove(CONFIRMING_HOST)
        except OSError:
            pass
