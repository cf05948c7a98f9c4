"""Finds the least residual energy around a site.

The asker broadcasts a poll. Motes around the site answer and repeat it. They need not all hear
each other, so other motes repeat it too, for as many hops in a row as the site's `detour` allows.
Answers retrace the poll's path. The asker stops once it has heard as many as it expects, and
otherwise polls again a few times and then reports what it has.
"""

from .. import const
from ..layer import Layer
from ..timing import NEVER
from ..wire import frames

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..layer import Context
    from ..wire.fields import Frame
    from .outbox import Outbox

    # (now_us, residual_uj, weakest mote, motes heard)
    PollDone = Callable[[int, int, int, int], None]

# Who answers: the motes in range of the site, or whoever hears the asker itself.
AROUND_SITE = 0
IN_EARSHOT = 1

ROUNDS = 3
MAX_HEARD = 255
_REMEMBERED_POLLS = const(4)


class Asker(Layer):
    def __init__(self, context: "Context", outbox: "Outbox", on_done: "PollDone") -> None:
        super().__init__(context)
        self._outbox = outbox
        self._on_done = on_done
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
            self._count(self.context.address, own_uj)
        self._carry_on(now_us)

    def cancel(self) -> None:
        self.due_us = NEVER

    def on_answer(self, now_us: int, answer: "Frame") -> None:
        if self.due_us == NEVER or (self._nonce - answer.nonce) & 0xFF >= self._rounds:
            return
        self._count(answer.mote, answer.residual_uj)
        if self._complete():
            self._carry_on(now_us)

    def on_timer(self, now_us: int) -> None:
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
        self._rounds += 1
        self._nonce = (self._nonce + 1) & 0xFF
        self.due_us = now_us + self.context.timing.poll_us(expected, detour)
        fields = (self.context.address, self._nonce, site, expected, detour, detour, mode)
        self._outbox.post(now_us, frames.POLL, frames.BROADCAST, fields)


class _HeardPoll:
    def __init__(self, frame: "Frame") -> None:
        self.asker, self.nonce, self.came_from = frame.asker, frame.nonce, frame.src
        # The highest `detour_left` with which this mote has repeated the poll.
        self.passed_on = -1


class Responder:
    def __init__(self, context: "Context", outbox: "Outbox", sites: "list[int]") -> None:
        self._context = context
        self._outbox = outbox
        self._sites = sites
        self._polls: list[_HeardPoll] = []

    def clear(self) -> None:
        self._polls = []

    def find(self, frame: "Frame") -> "_HeardPoll | None":
        """The poll that this frame repeats or answers."""
        for poll in self._polls:
            if poll.asker == frame.asker and poll.nonce == frame.nonce:
                return poll
        return None

    def on_poll(self, now_us: int, frame: "Frame") -> None:
        context = self._context
        asker, nonce, detour = frame.asker, frame.nonce, frame.detour
        counts = frame.mode == IN_EARSHOT or frame.site in self._sites
        detour_left = detour if counts else frame.detour_left - 1
        if asker == context.address or detour_left < 0:
            return
        spread_us = context.timing.answer_spread_us(frame.expected)
        poll = self.find(frame)
        if poll is None:
            poll = _HeardPoll(frame)
            self._polls = self._polls[1 - _REMEMBERED_POLLS :]
            self._polls.append(poll)
            if counts:
                answer = (asker, nonce, context.address, context.meter.residual_uj(now_us), 1)
                wait_us = context.rng.below(spread_us)
                self._outbox.post(now_us, frames.ANSWER, frame.src, answer, wait_us)
        if frame.mode == AROUND_SITE and detour_left > poll.passed_on:
            poll.passed_on = detour_left
            copy = (asker, nonce, frame.site, frame.expected, detour, detour_left, frame.mode)
            wait_us = context.rng.below(spread_us)
            self._outbox.post(now_us, frames.POLL, frames.BROADCAST, copy, wait_us)
