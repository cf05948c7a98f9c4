"""Priced routing: a mote's rank is the least sum of prices between it and the sink.

Prices are fixed for an epoch. A mote has one parent, the neighbour of lowest rank, and its own rank
is above that parent's. It waits in proportion to what it adds before it announces, so the flood
spreads in order of cost, as in Dijkstra's algorithm, and few motes have to correct themselves.
Each reading tells the sink its origin's price, and one of its neighbours or sites in turn.
"""

from struct import pack

from . import const, frames, prices
from .gradient import Gradient

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .config import MoteConfig
    from .mote import Mote

MAX_NEIGHBOURS = 16

_CODES_PER_SLOT = const(2)
_LONGEST_WAIT_SLOTS = const(4096)
_JITTER_SLOTS = const(12)
# A smaller saving, about 6 %, is taken but not announced.
_WORTH_ANNOUNCING = const(48)
# A mote that makes no readings tells the sink once its price has risen by a quarter.
_WORTH_TELLING = const(160)
# Sums of prices would count towards infinity for ever among motes that are cut off. So a beacon's
# upper flags count the motes on its path that have had to find a new parent, and that has a limit.
_MEND = frames.STATE_FLAGS + 1
_TOO_MANY_MENDS = 16 * _MEND


class PricedGradient(Gradient):
    def __init__(self, mote: "Mote", config: "MoteConfig") -> None:
        super().__init__(mote, config)
        self._battery_uj = config.battery_uj
        self._price = 0
        self._announced = frames.NO_RANK
        self._speak_us = 0
        self._heard_mends = 0
        # Sites in range, then neighbours.
        self._facts = [site for site, _ in config.near_sites]
        self._sites = len(self._facts)
        self._told = 0
        self._told_code = 0
        self._told_in_epoch = 0

    def on_beacon(self, now_us: int, beacon: "tuple[int, ...]") -> bool:
        neighbour, facts = beacon[3], self._facts
        if neighbour != frames.SINK and neighbour not in facts[self._sites :]:
            if len(facts) < self._sites + MAX_NEIGHBOURS:
                facts.append(neighbour)
            else:
                facts[self._sites + self._rng.below(MAX_NEIGHBOURS)] = neighbour
        self._heard_mends = beacon[6] & ~frames.STATE_FLAGS
        return super().on_beacon(now_us, beacon)

    def _on_epoch(self) -> None:
        self._price = prices.price(self._mote.residual_uj(), self._battery_uj)
        self._announced = frames.NO_RANK
        self._speak_us = 0

    def _is_behind(self, rank: int) -> bool:
        return rank == frames.NO_RANK and self._state.rank != frames.NO_RANK

    def _on_rank(self, now_us: int, neighbour: int, rank: int) -> None:
        state = self._state
        if rank >= state.rank or rank >= prices.MAX_CODE:
            self._drop(now_us, neighbour)
        elif neighbour in self.parents and rank >= self._parent_rank:
            self._parent_rank = rank
        elif rank < self._parent_rank and not self._is_shunned(now_us, neighbour):
            self._follow(now_us, neighbour, rank)

    def _follow(self, now_us: int, neighbour: int, rank: int) -> None:
        state = self._state
        lost = state.rank == frames.NO_RANK
        if neighbour not in self.parents:
            mends = self._heard_mends + _MEND * (lost and self._announced != frames.NO_RANK)
            if mends >= _TOO_MANY_MENDS:
                return
            state.flags = state.flags & frames.STATE_FLAGS | mends
        self._set_route(min(state.rank, prices.add(rank, self._price)), rank, [neighbour])
        waiting = self._speak_us > now_us
        if not (lost or waiting or state.rank + _WORTH_ANNOUNCING < self._announced):
            return
        slot_us = self._mote.timing.slot_us
        wait_slots = min((state.rank - rank) // _CODES_PER_SLOT, _LONGEST_WAIT_SLOTS)
        speak_us = now_us + wait_slots * slot_us + self._rng.below(_JITTER_SLOTS * slot_us)
        self._speak_us = min(speak_us, self._speak_us) if waiting else speak_us
        self._announced = state.rank
        self._announcer.flood_prices(self._speak_us)
        if lost:
            self._mote.forwarder.on_route(now_us)

    def _code(self) -> int:
        return prices.encode(prices.price(self._mote.residual_uj(), self._battery_uj))

    def news(self) -> bytes:
        """The price's code, whose lowest bit says if what follows is a site; then the next fact."""
        at = self._told % len(self._facts) if self._facts else 0
        self._told += bool(self._facts)
        self._told_code, self._told_in_epoch = self._code(), self._state.epoch
        fact = self._facts[at] if self._facts else self._mote.address
        return pack(frames.NEWS_BODY, self._told_code & ~1 | (at < self._sites), fact)

    def has_untold_news(self) -> bool:
        """Whether readings have been too rare to keep the sink informed."""
        if (self._state.epoch - self._told_in_epoch) & 0xFFFFFFFF <= 2:
            return False
        return self._told < len(self._facts) or self._code() > self._told_code + _WORTH_TELLING
