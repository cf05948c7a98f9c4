"""Spreads the sink's state: a short flood for news, then Trickle (RFC 6206) for repair.

The state is one record (epoch, site, here or away), and the newest epoch wins. News is announced
a fixed number of times and never suppressed, because each mote must hear every one of its parents.
After that Trickle takes over with a redundancy constant of one, and starts again from its shortest
interval whenever a neighbour turns out to be behind.
"""

from struct import pack

from .. import const
from ..layer import Layer
from ..timing import ARRIVAL_COPIES, DEPARTURE_COPIES, FLOOD_COPIES
from ..wire import frames

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..layer import Context
    from ..mac.base import Mac
    from .state import SinkState

# A mote with no route sends a beacon at least once in this many shortest Trickle intervals.
_ORPHAN_INTERVALS = const(16)
_REPAIR_SPREAD_SLOTS = const(128)
# A mote may have missed one of its parents, and nobody can tell. So every mote sends a beacon after
# it has been suppressed this many times running.
_MAX_SUPPRESSED = const(3)


class Announcer(Layer):
    def __init__(self, context: "Context", state: "SinkState", mac: "Mac") -> None:
        super().__init__(context)
        self._state = state
        self._mac = mac
        self._timing = context.timing
        self._rng = context.rng
        self._copies = 0
        self._copies_sent = 0
        self._skip = 0
        self._urgent = False
        self._heard_us = -1
        self._suppressed = 0
        self._begin_interval(0, context.timing.trickle_min_us)

    def flood(self, now_us: int) -> None:
        """Announce news. A first copy that is still waiting simply carries the newer news."""
        if self._copies_sent or not self._copies:
            self._copies_sent = 0
            self._plan_copy(now_us)
        self._copies = ARRIVAL_COPIES if self._state.here() else DEPARTURE_COPIES
        self._urgent = False
        self._skip = 0

    def flood_at(self, at_us: int, copies: int, skipped_intervals: int) -> None:
        """Announce news at that very time. Trickle then skips that many of its first intervals."""
        self._copies, self._copies_sent, self._skip = copies, 0, skipped_intervals
        self._urgent = False
        self.ready_us = at_us

    def repair(self, now_us: int) -> None:
        """Send a beacon soon, because a neighbour is out of date or this node needs a route."""
        if self._copies or self._urgent:
            return
        self._urgent = True
        self.ready_us = now_us + self._rng.below(_REPAIR_SPREAD_SLOTS * self._timing.slot_us)

    def heard_the_same(self, now_us: int) -> None:
        self._heard_us = now_us

    def _plan_copy(self, now_us: int) -> None:
        wait, spread = FLOOD_COPIES[self._copies_sent]
        slot_us = self._timing.slot_us
        self.ready_us = now_us + wait * slot_us + self._rng.below(spread * slot_us)

    def _begin_interval(self, start_us: int, length_us: int) -> None:
        self._interval_start_us = start_us
        self._interval_us = length_us
        self.ready_us = start_us + length_us // 2 + self._rng.below(length_us // 2)

    def start(self, now_us: int) -> None:
        timing = self._timing
        kind = frames.REPAIR
        if self._copies:
            kind = frames.FLOOD
            self._copies_sent += 1
            if self._copies_sent < self._copies:
                self._plan_copy(now_us)
            else:
                self._copies = 0
                skip = 0 if self._state.orphaned() else self._skip
                self._begin_interval(now_us, timing.trickle_min_us << skip)
        elif self._urgent:
            self._urgent = False
            self._begin_interval(now_us, timing.trickle_min_us)
        else:
            orphaned = self._state.orphaned()
            suppressed = self._heard_us >= self._interval_start_us and not orphaned
            ceiling_us = (
                timing.trickle_min_us * _ORPHAN_INTERVALS if orphaned else timing.trickle_max_us
            )
            end_us = max(now_us, self._interval_start_us + self._interval_us)
            self._begin_interval(end_us, min(2 * self._interval_us, ceiling_us))
            if suppressed and self._suppressed < _MAX_SUPPRESSED:
                self._suppressed += 1
                return
        self._suppressed = 0
        self._mac.submit(now_us, self, kind, frames.BROADCAST)

    def body(self, now_us: int) -> bytes:
        state = self._state
        return pack(frames.BODY[frames.FLOOD], state.epoch, state.site, state.flags, state.metric)
