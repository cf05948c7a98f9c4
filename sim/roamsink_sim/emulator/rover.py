"""Carries the sink's radio from place to place. On the way it is out of everyone's range."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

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
        on_moving: Callable[[int, float], None],
        on_arrived: Callable[[int, int], None],
    ) -> None:
        self._network = network
        self._events = events
        self._sink = sink
        self._motes = motes
        self._on_moving = on_moving
        self._on_arrived = on_arrived
        self.moving = False
        self.place = start
        # (time of arrival in seconds, place)
        self.path: list[tuple[float, int]] = []
        self._park(start)

    def go(self, site: int, departure: int) -> None:
        if self.moving:
            return
        self.moving = True
        self._sink.leave()
        faults, travel_s = self._network.faults, self._network.travel_s(self.place, site)
        if site in faults.unreachable and self._events.now_us < faults.until_s * 1e6:
            site = self.place
        self._events.after(0, partial(self._on_moving, departure, travel_s))
        self._events.after(travel_s, partial(self._arrive, departure, site))

    def _arrive(self, departure: int, site: int) -> None:
        self._park(site)
        self._on_arrived(departure, site)

    def _park(self, place: int) -> None:
        self.moving = False
        if not self.path or place != self.place:
            self.path.append((self._events.now_us / 1e6, place))
        self.place = place
        self._sink.join(self._motes, self._network.field.sink_links[place], self._network.loss)
