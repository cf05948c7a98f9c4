"""CSMA/CA with ACKs and retries, one frame at a time.

A frame goes out at once if the air is clear, and otherwise after a random wait. A unicast frame
that draws no ACK is retried after a random wait whose window doubles: senders that are hidden
from each other cannot sense a collision, only drift apart.
"""

from struct import pack

from . import const, frames
from .meter import CLASS_OF
from .timing import NEVER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .guard import Guard
    from .meter import Meter
    from .ports import Radio, Sender
    from .rng import Rng
    from .timing import Timing

MAX_ATTEMPTS = 8
_MAX_DOUBLINGS = const(5)

_IDLE = const(0)
WAITING = 1
_SENDING = const(2)
_AWAITING_ACK = const(3)


class Link:
    def __init__(
        self, address: int, radio: "Radio", timing: "Timing", rng: "Rng", meter: "Meter"
    ) -> None:
        self._address = address
        self._radio = radio
        self._timing = timing
        self._rng = rng
        self._meter = meter
        self.sender: Sender | None = None
        self.guard: Guard | None = None
        self.due_us = NEVER
        self.acking = False
        self._state = _IDLE
        self._kind = 0
        self._dst = 0
        self._payload = b""
        self._sequence = 0
        self._attempts = 0

    def submit(
        self, now_us: int, sender: "Sender", kind: int, dst: int, payload: bytes = b""
    ) -> None:
        self.sender = sender
        self._payload = payload
        self._kind = kind
        self._dst = dst
        self._sequence = (self._sequence + 1) & 0xFF
        self._attempts = 0
        self._attempt(now_us, sender)

    def _attempt(self, now_us: int, sender: "Sender", preamble_us: int = 0) -> None:
        if self.acking or self._radio.busy():
            self._wait(now_us, self._timing.packet_us)
            return
        self._state = _SENDING
        self.due_us = NEVER
        self._attempts += 1
        body = sender.body(now_us + preamble_us)
        self._transmit(self._kind, self._sequence, self._dst, body, self._kind, preamble_us)

    def _transmit(
        self, kind: int, sequence: int, dst: int, body: bytes, cause: int, preamble_us: int
    ) -> None:
        payload = b"" if kind == frames.ACK else self._payload
        frame = frames.encode(kind, sequence, dst, self._address, body, payload)
        if self.guard is not None:
            frame = self.guard.seal(frame)
        self._meter.sent(CLASS_OF[cause], preamble_us + self._radio.airtime_us(len(frame)))
        if preamble_us:
            self._radio.send_long(frame, preamble_us)
        else:
            self._radio.send(frame)

    def _wait(self, now_us: int, window_us: int) -> None:
        self._state = WAITING
        self.due_us = now_us + self._timing.ack_wait_us + self._rng.below(window_us)

    def _finish(self, now_us: int, status: int, epoch: int, rank: int) -> None:
        sender = self.sender
        self.sender = None
        self._payload = b""
        self._state = _IDLE
        self.due_us = NEVER
        if sender is not None:
            sender.finished(now_us, self._dst, status, epoch, rank)

    def acknowledge(self, heard: "tuple[int, ...]", status: int, epoch: int, rank: int) -> None:
        """Answer the frame just heard, without sensing the air: its sender is waiting."""
        if self.acking or self._state == _SENDING:
            return
        kind = heard[0] & frames.KIND_MASK
        body = pack(frames.BODY[frames.ACK], kind << 4 | status, epoch & 0xFF, rank)
        self.acking = True
        self._transmit(frames.ACK, heard[1], heard[3], body, kind, 0)

    def on_ack(self, now_us: int, ack: "tuple[int, ...]", frame: bytes, air_us: int) -> None:
        _, sequence, _, src, verdict, epoch, rank = ack
        # A late ACK, heard while waiting to retry, is as good as a prompt one.
        expected = self._state == _AWAITING_ACK or (self._state == WAITING and self._attempts)
        if expected and sequence == self._sequence and src == self._dst:
            self._finish(now_us, verdict & 0x0F, epoch, rank)

    def on_sent(self, now_us: int) -> None:
        if self.acking:
            self.acking = False
        elif self._dst == frames.BROADCAST:
            self._finish(now_us, frames.ACCEPTED, 0, 0)
        elif self._state == _SENDING:
            self._state = _AWAITING_ACK
            self.due_us = now_us + self._timing.ack_wait_us

    def on_timer(self, now_us: int) -> None:
        if self._state == WAITING and self.sender is not None:
            self._attempt(now_us, self.sender)
        elif self._attempts >= MAX_ATTEMPTS:
            self._finish(now_us, frames.NO_ACK, 0, 0)
        else:
            # If only the ACK was lost, the packet is moving on: let it get two hops away first.
            packet_us = self._timing.packet_us
            self._wait(now_us + 2 * packet_us, packet_us << min(self._attempts + 1, _MAX_DOUBLINGS))
