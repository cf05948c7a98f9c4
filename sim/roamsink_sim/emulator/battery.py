"""A board's battery: the true energy, which the firmware's meter only estimates."""

from __future__ import annotations

from collections.abc import Callable


class Battery:
    def __init__(self, capacity_j: float) -> None:
        self.capacity_j = capacity_j
        self.used_j = 0.0
        self.on_empty: Callable[[], None] | None = None

    def draw(self, spent_j: float) -> bool:
        """Spend energy. Returns False if the battery is now empty, after calling `on_empty`."""
        self.used_j += spent_j
        if self.used_j < self.capacity_j:
            return True
        if self.on_empty is not None:
            self.on_empty()
        return False
