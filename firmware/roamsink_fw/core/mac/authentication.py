"""Authenticates frames under the network key, and refuses any that it may have taken before.

In place of its CRC a frame ends with its sender's counter, which never repeats, and four bytes of
HMAC-SHA256. A neighbour's frames are taken only while their counters rise. Those counters are not
saved, so after a reboot everyone is a stranger, whose frames could be recordings. An ACK cannot be
one, because its tag also covers the frame that it answers. So a stranger is sent a HELLO, and the
ACK of that tells its present counter.
"""

from binascii import crc32, unhexlify
from hashlib import sha256
from struct import pack, unpack_from

from .. import const, trace
from ..layer import Layer
from ..timing import NEVER
from ..wire import frames
from ..wire.fields import Frame
from ..wire.frames import KEYED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..config import Config
    from ..layer import Context
    from .base import Mac

MAX_NEIGHBOURS = 96
LAST_COUNTER = 0xFFFFFFFF

_TAG_BYTES = const(4)
_TRAILER_BYTES = frames.CRC_BYTES + frames.KEYED_EXTRA_BYTES
# Flash is written once in so many frames, and a reboot skips what is left of them.
_COUNTERS_PER_SAVE = const(8192)
_SAVE_AHEAD_FRAMES = const(64)
_MAX_STRANGERS = const(16)
_HELLO_SPREAD_SLOTS = const(64)


def _unsealed(frame: bytes) -> bytes:
    """An authenticated frame, with a CRC again in place of its counter and tag."""
    plain = bytes([frame[0] ^ KEYED]) + frame[1:-_TRAILER_BYTES]
    return plain + pack("<I", crc32(plain))


def peek(data: bytes) -> "Frame | None":
    """A frame's fields, for a sniffer: it has no key, and takes any tag on trust."""
    frame = Frame()
    return frame if frame.read(_unsealed(data) if data and data[0] & KEYED else data) else None


class Authenticator(Layer):
    """`on_greeted` is called once a neighbour will take our frames, having dropped them so far."""

    def __init__(
        self, context: "Context", config: "Config", mac: "Mac", on_greeted: "Callable[[int], None]"
    ) -> None:
        super().__init__(context)
        self._mac = mac
        self._on_greeted = on_greeted
        key = unhexlify(config.key)
        key += bytes(64 - len(key))
        self._inner_pad = bytes([byte ^ 0x36 for byte in key])
        self._outer_pad = bytes([byte ^ 0x5C for byte in key])
        self._counter = self._saved_counter = context.saved.get("counter", 0)
        self._room = MAX_NEIGHBOURS + config.most_motes()
        # Each neighbour's highest counter.
        self.known: dict[int, int] = {}
        self._strangers: list[int] = []
        self._greeting = 0
        # The counter and tag of the frame that awaits an ACK, and of the last one heard.
        self._asked = b""
        self._heard = b""
        self._hold_us = 0

    def _tag(self, message: bytes, answered: bytes) -> bytes:
        inner = sha256(self._inner_pad)
        inner.update(message)
        inner.update(answered)
        return sha256(self._outer_pad + inner.digest()).digest()[:_TAG_BYTES]

    def seal(self, now_us: int, frame: bytes) -> bytes:
        if self._counter >= LAST_COUNTER:
            # To count round again would make old recordings valid. Nobody takes a bare frame.
            self.context.trace.write(now_us, trace.LOST, "key_spent", frame[0] & 0x0F)
            return frame
        self._counter += 1
        if self._counter > self._saved_counter:
            self._save_counter()
        is_ack = frame[0] & frames.KIND_MASK == frames.ACK
        first = bytes([frame[0] | KEYED])
        frame = b"".join((first, frame[1 : -frames.CRC_BYTES], pack("<I", self._counter)))
        frame += self._tag(frame, self._heard if is_ack else b"")
        if not is_ack:
            self._asked = frame[-_TRAILER_BYTES:]
        return frame

    def _save_counter(self) -> None:
        self._saved_counter = min(self._counter + _COUNTERS_PER_SAVE, LAST_COUNTER)
        self.context.save({"counter": self._saved_counter})

    def save_ahead(self) -> None:
        """Nobody is waiting now. A save that fell before an ACK would outlast the turnaround."""
        if self._saved_counter < min(self._counter + _SAVE_AHEAD_FRAMES, LAST_COUNTER):
            self._save_counter()

    def verify(self, frame: bytes) -> bytes:
        """The frame as it was before it was sealed; empty unless its tag is right."""
        if len(frame) < frames.HEADER_BYTES + _TRAILER_BYTES:
            return b""
        is_ack = frame[0] & frames.KIND_MASK == frames.ACK
        tag = self._tag(frame[:-_TAG_BYTES], self._asked if is_ack else b"")
        # Compared as numbers, so that the time taken does not tell how many bytes were right.
        if int.from_bytes(tag, "big") ^ int.from_bytes(frame[-_TAG_BYTES:], "big"):
            return b""
        return _unsealed(frame)

    def admit(self, now_us: int, frame: Frame, sealed: bytes) -> int:
        """PASS_ON if a verified frame is fresh and for the layers above; else its ACK's status."""
        kind, src = frame.kind, frame.src
        counter = unpack_from("<I", sealed, len(sealed) - _TRAILER_BYTES)[0]
        self._heard = sealed[-_TRAILER_BYTES:]
        known = src in self.known
        fresh = counter > self.known[src] if known else kind == frames.ACK
        if fresh:
            self._note(src, counter)
            if kind == frames.ACK:
                self._asked = b""
            if kind != frames.HELLO:
                return frames.PASS_ON
        elif src == self.context.address:
            return frames.NO_ACK
        elif known and kind != frames.HELLO and (kind != frames.REPAIR or frame.epoch):
            # This is a replay. Only a beacon of no epoch may instead come from a wiped board.
            return frames.NO_ACK

        self.context.meter.received(frames.HELLO, frame.airtime_us)
        if kind == frames.HELLO:
            # A board that was wiped or replaced learns here how far its address had counted.
            self._counter = max(self._counter, frame.counter)
        if fresh:
            self._on_greeted(now_us)
        elif src not in self._strangers:
            self._strangers = self._strangers[1 - _MAX_STRANGERS :] + [src]
            if self.ready_us == NEVER:
                self._plan_hello(now_us)
        return frames.ACCEPTED if kind == frames.HELLO else frames.FULL

    def _note(self, src: int, counter: int) -> None:
        if src not in self.known and len(self.known) >= self._room:
            # To forget a neighbour is safe: it becomes a stranger again.
            del self.known[self.context.rng.choice(sorted(self.known))]
        self.known[src] = counter

    def _plan_hello(self, now_us: int) -> None:
        spread_us = self.context.rng.below(_HELLO_SPREAD_SLOTS * self.context.timing.slot_us)
        self.ready_us = max(now_us, self._hold_us) + spread_us if self._strangers else NEVER

    def start(self, now_us: int) -> None:
        self._greeting = self._strangers.pop(self.context.rng.below(len(self._strangers)))
        self.ready_us = NEVER
        self._mac.submit(now_us, self, frames.HELLO, self._greeting)

    def body(self, now_us: int) -> bytes:
        # The random part keeps a recorded ACK useless even if this board has lost its count.
        nonce = self.context.rng.below(1 << 29)
        return pack(frames.BODY[frames.HELLO], nonce, self.known.get(self._greeting, 0))

    def finished(self, now_us: int, dst: int, status: int, epoch_low: int, metric: int) -> None:
        if status == frames.NO_ACK:
            # Recordings from far away must not keep this node talking.
            self._hold_us = now_us + self.context.timing.trickle_min_us
        else:
            self._on_greeted(now_us)
        self._plan_hello(now_us)
