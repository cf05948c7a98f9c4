"""Queues and receives sentinel frames, which travel away from the sink as well as towards it."""

from struct import pack

from .. import const, trace
from ..layer import Layer
from ..timing import NEVER
from ..wire import frames
from .recent import Recent

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..layer import Context
    from ..mac.base import Mac
    from ..routing.base import Routing
    from ..routing.state import SinkState
    from ..wire.fields import Frame

SIZE = 16
# As a destination: whichever parent is drawn when the frame's turn comes.
UP = 0xFFFD
_MAX_TRIES = const(6)


class _Letter:
    def __init__(self, ready_us: int, kind: int, dst: int, fields: "tuple[int, ...]") -> None:
        self.ready_us = ready_us
        self.kind = kind
        self.dst = dst
        self.fields = fields
        self.tries = 0


class Outbox(Layer):
    """A bounded queue of frames, each with a time before which it must not go."""

    def __init__(self, context: "Context", mac: "Mac", routing: "Routing | None") -> None:
        super().__init__(context)
        self._mac = mac
        self._routing = routing
        self._letters: list[_Letter] = []
        self._current = _Letter(NEVER, 0, 0, ())
        # Called with a query's fields when its next hop does not answer.
        self.on_query_lost: Callable[[int, tuple[int, ...]], None] | None = None

    def has_room(self) -> bool:
        """Whether two more frames fit. One received frame causes no more than that."""
        return len(self._letters) + 2 <= SIZE

    def post(
        self, now_us: int, kind: int, dst: int, fields: "tuple[int, ...]", wait_us: int = 0
    ) -> None:
        if len(self._letters) >= SIZE:
            self.context.trace.write(now_us, trace.LOST, "outbox_full", kind)
            return
        self._letters.append(_Letter(now_us + wait_us, kind, dst, fields))
        self._refresh()

    def on_epoch(self, now_us: int) -> None:
        """Empty the queue, since these frames mean nothing in another epoch."""
        self._letters = []
        self._refresh()

    def _refresh(self) -> None:
        self.ready_us = min([letter.ready_us for letter in self._letters] or [NEVER])

    def start(self, now_us: int) -> None:
        letter = self._current = next(x for x in self._letters if x.ready_us <= now_us)
        if letter.dst != UP:
            self._mac.submit(now_us, self, letter.kind, letter.dst)
        elif self._routing is not None and self._routing.parents:
            self._mac.submit(now_us, self, letter.kind, self._routing.next_hop())
        else:
            self._try_later(now_us, self.context.timing.arrival_us, "no_route")

    def body(self, now_us: int) -> bytes:
        return pack(frames.BODY[self._current.kind], *self._current.fields)

    def finished(self, now_us: int, dst: int, status: int, epoch_low: int, metric: int) -> None:
        letter = self._current
        if letter.dst == UP and self._routing is not None:
            self._routing.on_result(now_us, dst, status, epoch_low, metric)
        if letter not in self._letters:
            return
        spread_us = 8 * self.context.timing.packet_us
        if status == frames.ACCEPTED:
            self._remove()
        elif status != frames.NO_ACK:
            self._try_later(now_us, spread_us << letter.tries, "refused")
        elif letter.dst == UP:
            self._try_later(now_us, spread_us, "no_ack")
        else:
            self._give_up(now_us, "no_ack")
            if letter.kind == frames.QUERY and self.on_query_lost is not None:
                self.on_query_lost(now_us, letter.fields)

    def _try_later(self, now_us: int, spread_us: int, reason: str) -> None:
        self._current.tries += 1
        if self._current.tries >= _MAX_TRIES:
            self._give_up(now_us, reason)
            return
        self._current.ready_us = now_us + spread_us + self.context.rng.below(spread_us)
        self._refresh()

    def _give_up(self, now_us: int, reason: str) -> None:
        self.context.trace.write(now_us, trace.LOST, reason, self._current.kind)
        self._remove()

    def _remove(self) -> None:
        self._letters.remove(self._current)
        self._refresh()


class Inbox(Layer):
    """Passes each frame to `receiver` once, and only while the outbox has room for its answers.

    A mote that has no receiver yet gets one from `load` when a sink first asks for sentinels.
    """

    def __init__(
        self,
        context: "Context",
        outbox: Outbox,
        state: "SinkState",
        load: "Callable[[], Layer] | None",
    ) -> None:
        super().__init__(context)
        self._outbox = outbox
        self._state = state
        self._load = load
        self._recent = Recent()
        self.receiver: Layer | None = None

    def on_epoch(self, now_us: int) -> None:
        wanted = self._state.flags & frames.WANTS_SENTINELS
        if wanted and self.receiver is None and self._load is not None:
            self.receiver = self._load()
        if self.receiver is not None:
            self.receiver.on_epoch(now_us)

    def on_frame(self, now_us: int, frame: "Frame") -> int:
        if frame.dst != frames.BROADCAST:
            # Retries of such a frame are identical, so the CRC can stand for the frame.
            key, tag = frame.checksum(), frame.data[-1]
            if self._recent.has(key, tag):
                return frames.ACCEPTED
            if not self._outbox.has_room():
                return frames.FULL
            self._recent.add(key, tag)
        if self.receiver is not None:
            self.receiver.on_frame(now_us, frame)
        return frames.ACCEPTED
