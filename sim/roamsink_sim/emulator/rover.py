"""Carries the sink's radio from place to place. On the way it is out of everyone's range."""

from __future__ import annotations

from collections.abc import Callable

from ..network import Network
from .events import Events
from .medium import Radio


class Rover:
    def __init__(
        self,
        network: Network,
        events: Events,
        sink: Radio,
        motes: list[Radio],
        start: int,
        on_moving: Callable[[int], None],
        on_arrived: Callable[[int, int], None],
    ) -> None:
        self._network = network
        self._events = events
        self._sink = sink
        self._motes = motes
        self._on_moving = on_moving
        self._on_arrived = on_arrived
        self._moving = False
        # (time of arrival in seconds, place)
        self.path: list[tuple[float, int]] = []
        self._park(start)

    def go(self, site: int, departure: int) -> None:
        if self._moving:
            return
        self._moving = True
        self._sink.join([], 0)
        self._events.at(self._events.now_us, lambda: self._on_moving(departure))

        def arrive() -> None:
            self._park(site)
            self._on_arrived(departure, site)

        travel_s = self._network.travel_s(self.path[-1][1], site)
        self._events.at(self._events.now_us + round(travel_s * 1e6), arrive)

    def _park(self, place: int) -> None:
        self._moving = False
        self.path.append((self._events.now_us / 1e6, place))
        around = [self._motes[row] for row in self._network.field.around[place]]
        self._sink.join(around, self._network.loss)
