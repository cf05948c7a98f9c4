"""Turns MicroPython's ticks, which wrap every 18 minutes, into a time that only grows."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

TICKS_MASK = (1 << 30) - 1


class Clock:
    """Must be read at least once per wrap, which the main loop does."""

    def __init__(self, ticks_us: "Callable[[], int]") -> None:
        self._ticks_us = ticks_us
        self._last = ticks_us()
        self._now_us = 0

    def now_us(self) -> int:
        ticks = self._ticks_us()
        self._now_us += (ticks - self._last) & TICKS_MASK
        self._last = ticks
        return self._now_us
