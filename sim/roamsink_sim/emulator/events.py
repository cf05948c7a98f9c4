"""The event queue. Events at the same microsecond run in the order that they were added."""

from __future__ import annotations

from collections.abc import Callable
from heapq import heappop, heappush


class Events:
    def __init__(self) -> None:
        self.now_us = 0
        self.stopped = False
        self._heap: list[tuple[int, int, Callable[[], None]]] = []
        self._added = 0

    def at(self, time_us: int, action: Callable[[], None]) -> None:
        self._added += 1
        heappush(self._heap, (time_us, self._added, action))

    def after(self, wait_s: float, action: Callable[[], None]) -> None:
        self.at(self.now_us + round(wait_s * 1e6), action)

    def next_us(self) -> int | None:
        return self._heap[0][0] if self._heap else None

    def run(self, until_us: int, most: int) -> bool:
        """Run at most `most` events. True if more are due by `until_us`."""
        heap = self._heap
        for _ in range(most):
            if self.stopped:
                return False
            if not heap or heap[0][0] > until_us:
                self.now_us = max(self.now_us, until_us)
                return False
            self.now_us, _, action = heappop(heap)
            action()
        return True
