"""Priced routing: a mote's metric is the least sum of prices between it and the sink.

Prices are fixed for an epoch. A mote has one parent, the neighbour whose path costs least. It waits
in proportion to what it adds before it announces, so the flood spreads in order of cost, as in
Dijkstra's algorithm, and few motes have to correct themselves. Each reading tells the sink its
origin's price, and one of its neighbours or sites in turn.
"""

from struct import pack

from .. import const
from ..wire import frames
from . import prices
from .gradient import Gradient

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..config import MoteConfig
    from ..layer import Context
    from ..mac.base import Mac
    from ..wire.fields import Frame

MAX_NEIGHBOURS = 16

_CODES_PER_SLOT = const(2)
_LONGEST_WAIT_SLOTS = const(4096)
_JITTER_SLOTS = const(12)
# A smaller saving, about 6 %, is taken but not announced.
_WORTH_ANNOUNCING = const(48)
# A mote that makes no readings tells the sink once its price has risen by a quarter.
_WORTH_TELLING = const(160)
# Motes that are cut off would take each other as parents for ever, at ever higher costs. So a
# beacon's upper flags count the motes on its path that have had to find a new parent in this epoch,
# and a path with too many is refused.
_MEND = frames.STATE_FLAGS + 1
_TOO_MANY_MENDS = 16 * _MEND


class PricedRouting(Gradient):
    loads_sentinel_at_boot = False

    def __init__(self, context: "Context", config: "MoteConfig", mac: "Mac") -> None:
        super().__init__(context, config, mac)
        self._battery_uj = config.battery_uj
        self._price = 0
        self._announced = frames.NO_ROUTE
        self._speak_us = 0
        self._heard_mends = 0
        # Sites in range, then neighbours.
        self._facts = [site for site, _ in config.near_sites]
        self._sites = len(self._facts)
        self._told = 0
        self._told_code = 0
        self._told_in_epoch = 0

    def on_frame(self, now_us: int, frame: "Frame") -> int:
        neighbour, facts = frame.src, self._facts
        if neighbour != frames.SINK and neighbour not in facts[self._sites :]:
            if len(facts) < self._sites + MAX_NEIGHBOURS:
                facts.append(neighbour)
            else:
                facts[self._sites + self.context.rng.below(MAX_NEIGHBOURS)] = neighbour
        self._heard_mends = frame.flags & ~frames.STATE_FLAGS
        return super().on_frame(now_us, frame)

    def _price_now(self, now_us: int) -> int:
        return prices.price(self.context.meter.residual_uj(now_us), self._battery_uj)

    def begin_epoch(self, now_us: int) -> None:
        self._price = self._price_now(now_us)
        self._announced = frames.NO_ROUTE
        self._speak_us = 0

    def _on_metric(self, now_us: int, neighbour: int, metric: int) -> None:
        state = self.state
        if metric >= state.metric or metric >= prices.MAX_CODE:
            self._drop(now_us, neighbour)
        elif neighbour in self.parents and metric >= self._parent_metric:
            self._parent_metric = metric
        elif metric < self._parent_metric and not self._is_shunned(now_us, neighbour):
            self._follow(now_us, neighbour, metric)

    def _follow(self, now_us: int, neighbour: int, metric: int) -> None:
        state = self.state
        lost = state.metric == frames.NO_ROUTE
        if neighbour not in self.parents:
            mends = self._heard_mends + _MEND * (lost and self._announced != frames.NO_ROUTE)
            if mends >= _TOO_MANY_MENDS:
                return
            state.flags = state.flags & frames.STATE_FLAGS | mends
        self._set_route(min(state.metric, prices.add(metric, self._price)), metric, [neighbour])
        waiting = self._speak_us > now_us
        if not (lost or waiting or state.metric + _WORTH_ANNOUNCING < self._announced):
            return
        slot_us = self.context.timing.slot_us
        wait_slots = min((state.metric - metric) // _CODES_PER_SLOT, _LONGEST_WAIT_SLOTS)
        speak_us = now_us + wait_slots * slot_us + self.context.rng.below(_JITTER_SLOTS * slot_us)
        self._speak_us = min(speak_us, self._speak_us) if waiting else speak_us
        self._announced = state.metric
        self.announcer.flood_at(self._speak_us, prices.FLOOD_COPIES, prices.TRICKLE_SKIP)
        if lost:
            self.tell_route(now_us)

    def header(self, now_us: int) -> bytes:
        """The mote's price, and the next of its sites and neighbours."""
        at = self._told % len(self._facts) if self._facts else 0
        self._told += bool(self._facts)
        self._told_code = prices.encode(self._price_now(now_us))
        self._told_in_epoch = self.state.epoch
        fact = self._facts[at] if self._facts else self.context.address
        return pack(prices.HEADER, self._told_code & ~1 | (at < self._sites), fact)

    def has_news(self, now_us: int) -> bool:
        """Whether readings have been too rare to keep the sink informed."""
        if (self.state.epoch - self._told_in_epoch) & 0xFFFFFFFF <= 2:
            return False
        if self._told < len(self._facts):
            return True
        return prices.encode(self._price_now(now_us)) > self._told_code + _WORTH_TELLING
