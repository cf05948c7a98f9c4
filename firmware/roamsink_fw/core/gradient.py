"""The hop gradient: a mote's rank, and its parents one hop closer to the sink.

Within an epoch a lower count replaces a higher one and is announced again, since the first copy of
a flood often came the long way. Parents are judged by their ACKs. A mote that has lost them all
announces that it has no rank, which both detaches its children and asks its other neighbours to
speak; it then joins behind the best of them.
"""

from . import const, frames
from .announcer import newer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .config import MoteConfig
    from .mote import Mote

MAX_PARENTS = 32
_MAX_SHUNNED = const(8)
# Frames in a row, each with all its retries, that a parent may leave unanswered.
_MAX_STRIKES = const(2)
# How long it is then ignored, in shortest Trickle intervals.
_SHUN_INTERVALS = const(4)


class Gradient:
    def __init__(self, mote: "Mote", config: "MoteConfig") -> None:
        self._mote = mote
        self._state = mote.state
        self._announcer = mote.announcer
        self._rng = mote.rng
        self._hop_limit = config.hop_limit
        self._parent_rank = frames.NO_RANK
        self.parents: list[int] = []
        self._strikes: dict[int, int] = {}
        # (neighbour, until when): heard but not hearing, so its beacons prove nothing.
        self._shunned: list[tuple[int, int]] = []

    def draw_parent(self) -> int:
        return self._rng.choice(self.parents)

    def on_beacon(self, now_us: int, beacon: "tuple[int, ...]") -> bool:
        """Take in a neighbour's beacon. True if it began a new epoch."""
        _, _, _, src, epoch, site, flags, rank = beacon
        state = self._state
        is_news = newer(epoch, state.epoch)
        if is_news:
            state.epoch, state.site, state.flags = epoch, site, flags & frames.STATE_FLAGS
            self._shunned = []
            self._on_epoch()
            self._set_route(frames.NO_RANK, frames.NO_RANK, [])
            self._announcer.flood(now_us)
        if epoch != state.epoch:
            self._announcer.repair(now_us)
        elif not state.here():
            self._announcer.heard_the_same(now_us)
        else:
            self._on_rank(now_us, src, rank)
            if self._is_behind(rank):
                self._announcer.repair(now_us)
            else:
                self._announcer.heard_the_same(now_us)
        return is_news

    def judge(self, now_us: int, parent: int, status: int, epoch: int, rank: int) -> None:
        """Learn from how a frame sent to `parent` fared."""
        if status == frames.NO_ACK:
            self._strike(now_us, parent)
            return
        if self._strikes:
            self._strikes.pop(parent, 0)
        if epoch != self._state.epoch & 0xFF:
            # One of us is behind. Beacons carry the whole epoch and will settle which.
            self._announcer.repair(now_us)
        elif rank != self._parent_rank and parent in self.parents:
            self._on_rank(now_us, parent, rank)

    def _on_epoch(self) -> None:
        """Hop counts do not depend on the moment."""

    def _is_behind(self, rank: int) -> bool:
        """Whether a neighbour of that rank would gain from hearing ours."""
        return rank > self._state.rank + 1

    def _on_rank(self, now_us: int, neighbour: int, rank: int) -> None:
        own_rank = self._state.rank
        if rank >= own_rank or rank >= self._hop_limit:
            self._drop(now_us, neighbour)
        elif self._is_shunned(now_us, neighbour):
            return
        elif rank + 1 < own_rank:
            self._set_route(rank + 1, rank, [neighbour])
            self._announcer.flood(now_us)
            self._mote.forwarder.on_route(now_us)
        elif neighbour not in self.parents and len(self.parents) < MAX_PARENTS:
            self.parents.append(neighbour)

    def _set_route(self, rank: int, parent_rank: int, parents: "list[int]") -> None:
        self._state.rank = rank
        self._parent_rank = parent_rank
        self.parents = parents
        self._strikes = {}

    def _is_shunned(self, now_us: int, neighbour: int) -> bool:
        for address, until_us in self._shunned:
            if address == neighbour and now_us < until_us:
                return True
        return False

    def _strike(self, now_us: int, parent: int) -> None:
        if parent not in self.parents:
            return
        self._strikes[parent] = self._strikes.get(parent, 0) + 1
        if self._strikes[parent] >= _MAX_STRIKES:
            self._shunned = self._shunned[1 - _MAX_SHUNNED :]
            shun_us = _SHUN_INTERVALS * self._mote.timing.trickle_min_us
            self._shunned.append((parent, now_us + shun_us))
            self._drop(now_us, parent)

    def _drop(self, now_us: int, neighbour: int) -> None:
        if neighbour not in self.parents:
            return
        self.parents.remove(neighbour)
        self._strikes.pop(neighbour, 0)
        if not self.parents:
            self._set_route(frames.NO_RANK, frames.NO_RANK, [])
            self._announcer.repair(now_us)
