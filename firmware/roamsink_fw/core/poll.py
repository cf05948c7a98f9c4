"""Finds the least residual energy around a site.

The asker broadcasts a poll. Motes around the site answer and repeat it. They need not all hear
each other, so other motes repeat it too, for as many hops in a row as the site's `detour` allows.
Answers retrace the poll's path. The asker stops once it has heard as many as it expects, and
otherwise polls again a few times and then reports what it has.
"""

from . import const, frames
from .timing import NEVER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .node import Node

    # (now_us, residual_uj, weakest mote, motes heard)
    PollDone = Callable[[int, int, int, int], None]

# Who answers: the motes in range of the site, or whoever hears the asker itself.
AROUND_SITE = 0
IN_EARSHOT = 1

ROUNDS = 3
MAX_HEARD = 255
_REMEMBERED_POLLS = const(4)


class Asker:
    def __init__(self, node: "Node", on_done: "PollDone") -> None:
        self._node = node
        self._on_done = on_done
        self.due_us = NEVER
        self._nonce = 0
        self._rounds = 0
        self._question = (0, 0, 0, 0)
        self._heard: list[int] = []
        self._least = (0, 0)

    def begin(
        self, now_us: int, site: int, expected: int, detour: int, mode: int, own_uj: "int | None"
    ) -> None:
        """Start a poll. `expected` is 0 if unknown; `own_uj` is the asker's energy if it counts."""
        self._question = (site, expected, detour, mode)
        self._heard = []
        self._least = (0, 0)
        self._rounds = 0
        if own_uj is not None:
            self._count(self._node.address, own_uj)
        self._carry_on(now_us)

    def cancel(self) -> None:
        self.due_us = NEVER

    def on_answer(self, now_us: int, nonce: int, mote: int, residual_uj: int) -> None:
        if self.due_us == NEVER or (self._nonce - nonce) & 0xFF >= self._rounds:
            return
        self._count(mote, residual_uj)
        if self._complete():
            self._carry_on(now_us)

    def on_timer(self, now_us: int) -> None:
        if self.due_us <= now_us:
            self._carry_on(now_us)

    def _count(self, mote: int, residual_uj: int) -> None:
        if not self._heard or residual_uj < self._least[0]:
            self._least = (residual_uj, mote)
        if mote not in self._heard and len(self._heard) < MAX_HEARD:
            self._heard.append(mote)

    def _complete(self) -> bool:
        return 0 < self._question[1] <= len(self._heard)

    def _carry_on(self, now_us: int) -> None:
        site, expected, detour, mode = self._question
        if self._complete() or self._rounds >= (ROUNDS if expected else 1):
            self.due_us = NEVER
            self._on_done(now_us, self._least[0], self._least[1], len(self._heard))
            return
        node = self._node
        self._rounds += 1
        self._nonce = (self._nonce + 1) & 0xFF
        self.due_us = now_us + node.timing.poll_us(expected, detour)
        fields = (node.address, self._nonce, site, expected, detour, detour, mode)
        node.outbox.post(now_us, frames.POLL, frames.BROADCAST, fields)


class Responder:
    def __init__(self, node: "Node", sites: "list[int]", residual_uj: "Callable[[], int]") -> None:
        self._node = node
        self._sites = sites
        self._residual_uj = residual_uj
        # [asker, nonce, the neighbour it came from, the most detour left that was passed on]
        self._polls: list[list[int]] = []

    def clear(self) -> None:
        self._polls = []

    def find(self, asker: int, nonce: int) -> "list[int] | None":
        for poll in self._polls:
            if poll[0] == asker and poll[1] == nonce:
                return poll
        return None

    def on_poll(self, now_us: int, fields: "tuple[int, ...]") -> None:
        _, _, _, src, asker, nonce, site, expected, detour, detour_left, mode = fields
        node = self._node
        counts = mode == IN_EARSHOT or site in self._sites
        detour_left = detour if counts else detour_left - 1
        if asker == node.address or detour_left < 0:
            return
        spread_us = node.timing.answer_spread_us(expected)
        poll = self.find(asker, nonce)
        if poll is None:
            poll = [asker, nonce, src, -1]
            self._polls = self._polls[1 - _REMEMBERED_POLLS :]
            self._polls.append(poll)
            if counts:
                answer = (asker, nonce, node.address, self._residual_uj(), 1)
                node.outbox.post(now_us + node.rng.below(spread_us), frames.ANSWER, src, answer)
        if mode == AROUND_SITE and detour_left > poll[3]:
            poll[3] = detour_left
            copy = (asker, nonce, site, expected, detour, detour_left, mode)
            ready_us = now_us + node.rng.below(spread_us)
            node.outbox.post(ready_us, frames.POLL, frames.BROADCAST, copy)
