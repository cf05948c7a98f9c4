"""Holds a sender to a share of every hour, wherever that hour begins.

Airtime is added up by the minute in a ring. A minute is forgotten only when the last frame begun in
it ended over an hour ago, so the limit errs on the safe side by up to two minutes.
"""

from array import array

from utime import ticks_add, ticks_diff, ticks_ms

HOUR_MS = 3_600_000
_MINUTE_MS = 60_000
_MINUTES = 62


class DutyCycle:
    def __init__(self, budget_ms: int) -> None:
        self._left_ms = budget_ms
        self._spent_ms = array("I", [0] * _MINUTES)
        self._minute = 0
        self._minute_began_ms = ticks_ms()

    def left_ms(self) -> int:
        """What may be sent now. Ask at least every few days, or a wrap hides the time passed."""
        now_ms = ticks_ms()
        minutes = ticks_diff(now_ms, self._minute_began_ms) // _MINUTE_MS
        if minutes:
            # A negative difference means that days have passed.
            for _ in range(minutes if 0 < minutes < _MINUTES else _MINUTES):
                self._minute = (self._minute + 1) % _MINUTES
                self._left_ms += self._spent_ms[self._minute]
                self._spent_ms[self._minute] = 0
            into_minute_ms = ticks_diff(now_ms, self._minute_began_ms) % _MINUTE_MS
            self._minute_began_ms = ticks_add(now_ms, -into_minute_ms)
        return self._left_ms

    def spend(self, airtime_ms: int) -> bool:
        """Charge for a frame that starts now, unless it would break the limit."""
        if airtime_ms > self.left_ms():
            return False
        self._left_ms -= airtime_ms
        self._spent_ms[self._minute] += airtime_ms
        return True
