"""A ring of bytes that DMA fills from a PIO state machine, even during a flash write."""

import rp2
from uctypes import addressof

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .ask import Decoder

_RING_BITS = 10
RING_BYTES = 1 << _RING_BITS
# Whole laps, within the 28 bits that an RP2350 counts.
_RUN_BYTES = (1 << 28) - RING_BYTES
# Left between reader and writer, so that no byte is overwritten while a backlog is read.
_MARGIN_BYTES = 64


class DmaRing:
    def __init__(self, machine: "rp2.StateMachine", dreq: int) -> None:
        self._machine = machine
        # DMA wraps only at a multiple of the ring's size, and the heap cannot be asked for one.
        self._memory = bytearray(2 * RING_BYTES)
        self._start: int = -addressof(self._memory) % RING_BYTES
        self._dma = rp2.DMA()
        self._control = self._dma.pack_ctrl(
            size=0, inc_read=False, ring_sel=True, ring_size=_RING_BITS, treq_sel=dreq
        )
        self._run()

    def _run(self) -> None:
        self._read_bytes = 0
        self._dma.config(
            read=self._machine,
            write=addressof(self._memory) + self._start,
            count=_RUN_BYTES,
            ctrl=self._control,
            trigger=True,
        )

    def waiting_bytes(self) -> int:
        """How many bytes may be taken now. After an overrun, the oldest are skipped."""
        if self._read_bytes == _RUN_BYTES:
            self._run()
        waiting_bytes: int = _RUN_BYTES - self._dma.count - self._read_bytes
        lost_bytes = max(0, waiting_bytes - (RING_BYTES - _MARGIN_BYTES))
        self._read_bytes += lost_bytes
        return waiting_bytes - lost_bytes

    def skip(self, count: int) -> None:
        self._read_bytes += count

    def drain(self, count: int, decoder: "Decoder") -> None:
        """Hand that many of the waiting bytes to the decoder."""
        while count:
            at = self._start + self._read_bytes % RING_BYTES
            size = min(count, self._start + RING_BYTES - at)
            decoder.feed_all(self._memory, at, at + size)
            self._read_bytes += size
            count -= size
