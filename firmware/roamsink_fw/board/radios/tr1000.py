"""The TR1000 on a Raspberry Pi Pico, in OOK mode.

PIO times the bits and switches the radio's mode, and DMA feeds and drains it. A frame therefore
goes out whole, and its ACK is recorded, while the CPU is away.
"""

from array import array

import rp2
from machine import Pin

from ...core.airtime import TR1000_BIT_RATE_BPS, tr1000_airtime_us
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


class Tr1000(Driver):
    def __init__(self, bit_rate_bps: int) -> None:
        if not 1000 <= bit_rate_bps <= 30_000:
            raise ValueError("bit_rate_bps must be from 1000 to 30000")
        self._bit_rate_bps = bit_rate_bps
        self._decoder = ask.Decoder()
        self._echo_bytes = 0
        self._words = array("H")
        self._bursts = 0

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
        ring = self._ring
        for _ in range(ring.waiting_bytes()):
            byte = ring.take()
            if self._echo_bytes:
                self._echo_bytes -= 1
            else:
                self._decoder.feed(byte)

    def airtime_us(self, frame_bytes: int) -> int:
        return tr1000_airtime_us(frame_bytes, self._bit_rate_bps)

    def busy(self) -> bool:
        self._catch_up()
        return self._decoder.carrier()

    def send(self, frame: bytes) -> None:
        self.send_long(frame, 0)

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
        self._catch_up()
        self._dma.config(
            read=self._words,
            write=self._transmitter,
            count=len(self._words),
            ctrl=self._control,
            trigger=True,
        )
        self._decoder.reset()
        self._echo_bytes = _ECHO_BYTES + preamble_us * self._bit_rate_bps // 8_000_000

    def sent(self) -> bool:
        if not self._transmitter.rx_fifo():
            return False
        self._transmitter.get()
        self._bursts -= 1
        return not self._bursts

    def receive(self) -> "bytes | None":
        self._catch_up()
        frames = self._decoder.frames
        return frames.pop(0) if frames else None

    def pending(self) -> bool:
        self._catch_up()
        return bool(self._decoder.frames or self._transmitter.rx_fifo())

    def sleep(self) -> None:
        self._receiver.active(0)
        self._catch_up()
        self._decoder.reset()
        self._transmitter.exec(_SET_CNTRL1)
        self._cntrl0(0)

    def listen(self) -> None:
        self._cntrl0(1)
        self._transmitter.exec(_SET_CNTRL1 | 1)
        self._receiver.active(1)


def open_radio(options: "dict[str, Any]") -> Driver:
    return Tr1000(int(options.get("bit_rate_bps", TR1000_BIT_RATE_BPS)))
