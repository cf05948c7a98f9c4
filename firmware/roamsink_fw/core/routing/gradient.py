"""A gradient: each mote has a metric, and its parents are the neighbours whose metric is least.

Within an epoch a lower metric replaces a higher one and is announced again, since the first copy of
a flood often came the long way. Parents are judged by their ACKs. A mote that has lost them all
announces that it has no route, which both detaches its children and asks its other neighbours to
speak; it then joins behind the best of them.
"""

from .. import const
from ..wire import frames
from .base import Routing
from .state import newer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..config import MoteConfig
    from ..layer import Context
    from ..mac.base import Mac
    from ..wire.fields import Frame

MAX_PARENTS = 32
_MAX_SHUNNED = const(8)
# Frames in a row, each with all its retries, that a parent may leave unanswered.
_MAX_STRIKES = const(2)
# How long such a parent is then ignored, in shortest Trickle intervals.
_SHUN_INTERVALS = const(4)


class Gradient(Routing):
    """A kind of gradient says what its metric is, in `metric_through`."""

    def __init__(self, context: "Context", config: "MoteConfig", mac: "Mac") -> None:
        super().__init__(context, config, mac)
        # A neighbour with this metric or more is never a parent. Without a limit, motes that are
        # cut off would take each other as parents and raise their metrics for ever.
        self.metric_limit = config.hop_limit
        self._parent_metric = frames.NO_ROUTE
        self._strikes: dict[int, int] = {}
        # (neighbour, until when). These neighbours do not hear us, so their beacons are ignored.
        self._shunned: list[tuple[int, int]] = []

    def metric_through(self, parent_metric: int) -> int:
        """This mote's metric, given its parent's. It must be higher, and below NO_ROUTE."""
        raise NotImplementedError

    def is_behind(self, metric: int) -> bool:
        """Whether a neighbour with that metric would gain from hearing ours."""
        return metric == frames.NO_ROUTE and self.state.metric != frames.NO_ROUTE

    def begin_epoch(self, now_us: int) -> None:
        """Called when `state` has the new epoch and site, before any parent is chosen."""

    def on_frame(self, now_us: int, frame: "Frame") -> int:
        state = self.state
        is_news = newer(frame.epoch, state.epoch)
        if is_news:
            state.epoch, state.site = frame.epoch, frame.site
            state.flags = frame.flags & frames.STATE_FLAGS
            self._shunned = []
            self.begin_epoch(now_us)
            self._set_route(frames.NO_ROUTE, frames.NO_ROUTE, [])
            self.announcer.flood(now_us)
        if frame.epoch != state.epoch:
            self.announcer.repair(now_us)
        elif not state.here():
            self.announcer.heard_the_same(now_us)
        else:
            self._on_metric(now_us, frame.src, frame.metric)
            if self.is_behind(frame.metric):
                self.announcer.repair(now_us)
            else:
                self.announcer.heard_the_same(now_us)
        if is_news:
            self.tell_epoch(now_us)
        return frames.ACCEPTED

    def on_result(self, now_us: int, parent: int, status: int, epoch_low: int, metric: int) -> None:
        if status == frames.NO_ACK:
            self._strike(now_us, parent)
            return
        if self._strikes:
            self._strikes.pop(parent, 0)
        if epoch_low != self.state.epoch & 0xFF:
            # One of us has an old epoch. Beacons carry the whole epoch, and will show which.
            self.announcer.repair(now_us)
        elif metric != self._parent_metric and parent in self.parents:
            self._on_metric(now_us, parent, metric)

    def _on_metric(self, now_us: int, neighbour: int, metric: int) -> None:
        if metric > self._parent_metric or metric >= self.metric_limit:
            self._drop(now_us, neighbour)
        elif self._is_shunned(now_us, neighbour):
            return
        elif metric < self._parent_metric:
            before = self.state.metric
            self._set_route(self.metric_through(metric), metric, [neighbour])
            if self.state.metric != before:
                self.announcer.flood(now_us)
                self.tell_route(now_us)
        elif neighbour not in self.parents and len(self.parents) < MAX_PARENTS:
            self.parents.append(neighbour)

    def _set_route(self, metric: int, parent_metric: int, parents: "list[int]") -> None:
        self.state.metric = metric
        self._parent_metric = parent_metric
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
            shun_us = _SHUN_INTERVALS * self.context.timing.trickle_min_us
            self._shunned.append((parent, now_us + shun_us))
            self._drop(now_us, parent)

    def _drop(self, now_us: int, neighbour: int) -> None:
        if neighbour not in self.parents:
            return
        self.parents.remove(neighbour)
        self._strikes.pop(neighbour, 0)
        if not self.parents:
            self._set_route(frames.NO_ROUTE, frames.NO_ROUTE, [])
            self.announcer.repair(now_us)
