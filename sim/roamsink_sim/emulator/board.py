"""One boot of an emulated board: passes radio events and timers to its firmware."""

from __future__ import annotations

from collections.abc import Callable

from roamsink_fw.core.node import Node
from roamsink_fw.core.timing import NEVER

from .events import Events


class MemoryStore:
    """Stands in for flash."""

    def __init__(self) -> None:
        self.values: dict[str, int] = {}

    def load(self) -> dict[str, int]:
        return dict(self.values)

    def save(self, values: dict[str, int]) -> None:
        self.values = dict(values)


class Board:
    def __init__(self, events: Events, node: Node, on_empty: Callable[[], None]) -> None:
        self._events = events
        self.node = node
        self._on_empty = on_empty
        self._boot_us = events.now_us
        self._wake_us = NEVER
        # Timer events in the queue, latest first. They are never cancelled, only found stale.
        self._armed_us = [NEVER]
        self.wake_at(0)

    def uptime_us(self) -> int:
        return self._events.now_us - self._boot_us

    def wake_at(self, uptime_us: int) -> None:
        self._wake_us = uptime_us
        if uptime_us < self._armed_us[-1]:
            self._armed_us.append(uptime_us)
            self._events.at(max(uptime_us + self._boot_us, self._events.now_us), self._on_timer)

    def power_off(self) -> None:
        self._wake_us = NEVER

    def _on_timer(self) -> None:
        self._armed_us.pop()
        now_us = self._events.now_us - self._boot_us
        self.wake_at(self.node.on_timer(now_us) if self._wake_us <= now_us else self._wake_us)

    def on_frame(self, frame: bytes) -> None:
        self.wake_at(self.node.on_frame(self._events.now_us - self._boot_us, frame))

    def on_sent(self) -> None:
        self.wake_at(self.node.on_sent(self._events.now_us - self._boot_us))

    def on_empty(self) -> None:
        self._on_empty()
