"""A bounded queue of sentinel frames, each with a time before which it must not go."""

from struct import pack

from . import const, frames, trace
from .timing import NEVER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .gradient import Gradient
    from .node import Node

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


class Outbox:
    def __init__(self, node: "Node") -> None:
        self._node = node
        self._letters: list[_Letter] = []
        self._current = _Letter(NEVER, 0, 0, ())
        self.ready_us = NEVER
        self.gradient: Gradient | None = None
        # Called with a query's fields when its next hop does not answer.
        self.on_query_lost: Callable[[int, tuple[int, ...]], None] | None = None

    def has_room(self) -> bool:
        """Whether there is room for what one frame can cause: at most two more."""
        return len(self._letters) + 2 <= SIZE

    def post(self, ready_us: int, kind: int, dst: int, fields: "tuple[int, ...]") -> None:
        if len(self._letters) >= SIZE:
            self._node.trace.write(self._node.now_us, trace.LOST, "outbox_full", kind)
            return
        self._letters.append(_Letter(ready_us, kind, dst, fields))
        self._refresh()

    def clear(self) -> None:
        """Forget all: these frames mean nothing in another epoch."""
        self._letters = []
        self._refresh()

    def _refresh(self) -> None:
        self.ready_us = min([letter.ready_us for letter in self._letters] or [NEVER])

    def start(self, now_us: int) -> None:
        letter = self._current = next(x for x in self._letters if x.ready_us <= now_us)
        if letter.dst != UP:
            self._node.link.submit(now_us, self, letter.kind, letter.dst)
        elif self.gradient is not None and self.gradient.parents:
            self._node.link.submit(now_us, self, letter.kind, self.gradient.draw_parent())
        else:
            self._try_later(now_us, self._node.timing.arrival_us, "no_route")

    def body(self, now_us: int) -> bytes:
        return pack(frames.BODY[self._current.kind], *self._current.fields)

    def finished(self, now_us: int, dst: int, status: int, epoch: int, rank: int) -> None:
        letter = self._current
        if letter.dst == UP and self.gradient is not None:
            self.gradient.judge(now_us, dst, status, epoch, rank)
        if letter not in self._letters:
            return
        spread_us = 8 * self._node.timing.packet_us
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
        self._current.ready_us = now_us + spread_us + self._node.rng.below(spread_us)
        self._refresh()

    def _give_up(self, now_us: int, reason: str) -> None:
        self._node.trace.write(now_us, trace.LOST, reason, self._current.kind)
        self._remove()

    def _remove(self) -> None:
        self._letters.remove(self._current)
        self._refresh()
