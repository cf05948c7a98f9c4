"""The TR1000 on a Raspberry Pi Pico, in OOK mode.

PIO times the bits and switches the radio's mode, and DMA feeds and drains it. A frame therefore
goes out whole, and its ACK is recorded, while the CPU is away. The radio has no interrupt to
offer, so the CPU looks at the recording now and then, and again just when a frame should end.
"""

from array import array

import rp2
from machine import Pin
from utime import sleep_us, ticks_add, ticks_diff, ticks_us

from ...core import airtime
from . import ask, tr1000_pio
from .dma_ring import DmaRing
from .driver import Driver
from .pins import TR1000 as PINS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# State machines 0 and 1 of PIO0, and the DMA requests of their FIFOs.
_TRANSMITTER = 0
_RECEIVER = 1
_DREQ_PIO0_TX0 = 0
_DREQ_PIO0_RX1 = 5

# RXDATA floats while the radio sends, and may pick up TXMOD. This much covers our own opening.
_ECHO_BYTES = 10
# The transmitter counts a burst's bits in 12. A longer preamble goes as several bursts.
_BURST_WORDS = 4096 // 12
_PREAMBLE_WORD = 0xAAA
# `set(pins, 0)`, assembled.
_SET_CNTRL1 = 0xE000
# Between looks at the recording: less than half the shortest frame, and a part of the turnaround.
_LOOK_BITS = 96
_LOOK_US = (10_000, 30_000)


class Tr1000(Driver):
    def __init__(self, bit_rate_bps: int) -> None:
        self._bit_rate_bps = bit_rate_bps
        self._bit_us = -(-1_000_000 // bit_rate_bps)
        self._look_us = min(max(_LOOK_US[0], _LOOK_BITS * self._bit_us), _LOOK_US[1])
        self._sample_us = airtime.tr1000_sample_us(bit_rate_bps)
        self._decoder = ask.Decoder()
        self._echo_bytes = 0
        self._words = array("H")
        self._bursts = 0
        self._asleep = False
        # While `_doubts` is above 0, the air counts as taken. Each look that finds it clear, a
        # sample's time after the last, takes one away.
        self._doubts = 0
        self._looked_at = self._sent_at = ticks_us()

        # CNTRL0 rises first, with CNTRL1 and TXMOD low, to avoid passing through ASK transmit.
        txmod = Pin(PINS["TXMOD"], Pin.OUT, value=0)
        cntrl1 = Pin(PINS["CNTRL1"], Pin.OUT, value=0)
        self._cntrl0 = Pin(PINS["CNTRL0"], Pin.OUT, value=1)
        self._transmitter = rp2.StateMachine(
            _TRANSMITTER,
            tr1000_pio.TRANSMIT,
            freq=bit_rate_bps * tr1000_pio.TRANSMIT_CYCLES_PER_BIT,
            out_base=txmod,
            set_base=cntrl1,
        )
        self._receiver = receiver = rp2.StateMachine(
            _RECEIVER,
            tr1000_pio.RECEIVE,
            freq=bit_rate_bps * tr1000_pio.RECEIVE_CYCLES_PER_BIT,
            in_base=Pin(PINS["RXDATA"], Pin.IN, None),
        )
        self._dma = rp2.DMA()
        self._control = self._dma.pack_ctrl(size=1, inc_write=False, treq_sel=_DREQ_PIO0_TX0)
        self._ring = DmaRing(receiver, _DREQ_PIO0_RX1)
        self._transmitter.active(1)
        receiver.active(1)

    def _catch_up(self) -> None:
        count = self._ring.waiting_bytes()
        if self._echo_bytes:
            echo_bytes = min(count, self._echo_bytes)
            self._ring.skip(echo_bytes)
            self._echo_bytes -= echo_bytes
            count -= echo_bytes
        if count:
            self._ring.drain(count, self._decoder)

    def airtime_us(self, frame_bytes: int) -> int:
        return airtime.tr1000_airtime_us(frame_bytes, self._bit_rate_bps)

    def busy(self) -> bool:
        if self._doubts == 1:
            sleep_us(max(0, self._next_look_us()))
        self._catch_up()
        # A frame that has only now ended may need its ACK.
        return self._decoder.carrier() or bool(self._decoder.frames)

    def _next_look_us(self) -> int:
        passed_us: int = ticks_diff(ticks_us(), self._looked_at)
        return self._sample_us - passed_us if passed_us >= 0 else 0

    def carrier(self) -> bool:
        if self._doubts and self._next_look_us() > 0:
            return True
        self._catch_up()
        self._looked_at = ticks_us()
        # One bad symbol, or the gap between two bursts of a preamble, must not end a reception.
        self._doubts = 2 if self._decoder.carrier() else max(0, self._doubts - 1)
        return self._doubts > 0

    def send_long(self, frame: bytes, preamble_us: int) -> None:
        words = [_PREAMBLE_WORD] * -(-preamble_us * self._bit_rate_bps // 12_000_000)
        words += ask.encode(frame)
        # Kept here, because the collector does not know that DMA is reading it.
        self._words = array("H")
        # The short burst comes first, so that no gap falls within the frame.
        count = len(words) % _BURST_WORDS or _BURST_WORDS
        while words:
            self._words.extend(array("H", [12 * count - 1] + words[:count]))
            words, count = words[count:], _BURST_WORDS
            self._bursts += 1
        if self._asleep:
            self.sample()
        self._catch_up()
        self._dma.config(
            read=self._words,
            write=self._transmitter,
            count=len(self._words),
            ctrl=self._control,
            trigger=True,
        )
        self._sent_at = ticks_add(ticks_us(), 12 * len(self._words) * self._bit_us)
        self._doubts = 0
        self._decoder.reset()
        self._echo_bytes = _ECHO_BYTES + preamble_us * self._bit_rate_bps // 8_000_000

    def _count_bursts(self) -> None:
        """The last one is left for `sent`."""
        while self._bursts > 1 and self._transmitter.rx_fifo():
            self._transmitter.get()
            self._bursts -= 1

    def _has_sent(self) -> bool:
        self._count_bursts()
        return self._bursts == 1 and bool(self._transmitter.rx_fifo())

    def sent(self) -> bool:
        if not self._has_sent():
            return False
        self._transmitter.get()
        self._bursts = 0
        return True

    def receive(self) -> "bytes | None":
        self._catch_up()
        if not self._decoder.frames:
            return None
        self._doubts = 0
        return self._decoder.frames.pop(0)

    def pending(self) -> bool:
        self._catch_up()
        return bool(self._decoder.frames) or (self._bursts > 0 and self._has_sent())

    def can_spare_cpu(self) -> bool:
        self._catch_up()
        return not self._decoder.missing_bits() and not self._decoder.frames

    def quiet_us(self) -> int:
        if self._bursts:
            # Bursts are counted in a queue of four, which must not overflow.
            left_us: int = ticks_diff(self._sent_at, ticks_us()) - 12 * self._bursts * self._bit_us
            return min(max(left_us, 1000), _LOOK_US[1])
        quiet_us = self._decoder.missing_bits() * self._bit_us or self._look_us
        if self._doubts and self._next_look_us() > 0:
            quiet_us = min(quiet_us, self._next_look_us())
        return min(quiet_us, self._look_us)

    def sleep(self) -> None:
        self._receiver.active(0)
        self._transmitter.exec(_SET_CNTRL1)
        self._cntrl0(0)
        self._ring.skip(self._ring.waiting_bytes())
        self._decoder.reset()
        self._asleep = True

    def sample(self) -> None:
        self._cntrl0(1)
        self._transmitter.exec(_SET_CNTRL1 | 1)
        self._receiver.active(1)
        self._asleep = False
        self._doubts = 1
        self._looked_at = ticks_us()


def open_radio(options: "dict[str, Any]") -> Driver:
    return Tr1000(airtime.checked(options, airtime.TR1000_OPTIONS)["bit_rate_bps"])
