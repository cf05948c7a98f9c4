"""A board's battery. It is the truth against which the firmware's meter is an estimate."""

from __future__ import annotations

from collections.abc import Callable


class Battery:
    def __init__(self, capacity_j: float) -> None:
        self.capacity_j = capacity_j
        self.used_j = 0.0
        self.on_empty: Callable[[], None] | None = None

    def draw(self, spent_j: float) -> bool:
        """False if that has emptied it, in which case `on_empty` has been called."""
        self.used_j += spent_j
        if self.used_j < self.capacity_j:
            return True
        if self.on_empty is not None:
            self.on_empty()
        return False
