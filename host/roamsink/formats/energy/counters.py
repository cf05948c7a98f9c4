"""Follows one Contiki mote's tick counters through wraps, reboots, repeats and torn reports."""

from __future__ import annotations

from array import array
from collections.abc import Sequence

import numpy as np

from roamsink_sim.world.geometry import Floats

# The order of a period's ticks. Radio time overlaps the first three, which add up to the period.
STATES = ("cpu", "lpm", "deep_lpm", "tx", "rx")

_WRAP = 1 << 32
_SIMPLE_LINES = ("total time", "cpu", "lpm", "deep lpm", "radio tx", "radio rx")


def _is_possible(ticks: Sequence[int]) -> bool:
    # The counters are read one after another, and so may disagree a little.
    return ticks[3] + ticks[4] <= 1.1 * sum(ticks[:3]) + 100


class Counters:
    """One mote's periods. A method that takes a report returns False if the report is damaged."""

    def __init__(self, skip_reports: int) -> None:
        self._skip_reports = skip_reports
        # For each period: the time in its line's prefix, its length in ticks, then STATES.
        self._values = array("d")
        self._last: tuple[int, Sequence[int]] | None = None
        self._open: dict[str, int] = {}
        self.reboots = self.wraps = 0
        # The tick rate that each simple-energest report implies: its ticks divided by its seconds.
        self.rates: list[float] = []

    def periods(self) -> Floats:
        return np.frombuffer(self._values).reshape(-1, 2 + len(STATES))

    def _keep(self, time: float, count: int, length: int, ticks: Sequence[int]) -> None:
        if count >= self._skip_reports:
            self._values.extend((time, length, *ticks))

    def period(self, time: float, count: int, ticks: Sequence[int], length: int = 0) -> bool:
        """Ticks for one period alone."""
        if not _is_possible(ticks):
            return False
        if self._last != (count, ticks):
            self.reboots += self._last is not None and count <= self._last[0]
            self._last = count, ticks
            self._keep(time, count, length or sum(ticks[:3]), ticks)
        return True

    def totals(self, time: float, count: int, totals: Sequence[int], latest: Sequence[int]) -> bool:
        """Powertrace's 32-bit totals since boot, and its latest period."""
        if not _is_possible(latest):
            return False
        if self._last == (count, totals):
            return True
        ticks = None
        if self._last is not None and count > self._last[0]:
            before, steps = self._last[1], count - self._last[0]
            ticks = [(now - then) % _WRAP for now, then in zip(totals, before, strict=True)]
            wrapped = sum(now < then for now, then in zip(totals, before, strict=True))
            if _is_possible(ticks) and not (wrapped and max(ticks) > 4 * steps * sum(latest)):
                self.wraps += wrapped
            elif steps == 1:
                return False
            else:
                # The mote must have rebooted, in lines that were lost.
                ticks = None
        if ticks is None:
            self.reboots += self._last is not None
            # If the totals wrapped before the log began, only the latest period can be used.
            whole = sum(totals[:3]) > (count + 1) * sum(latest[:3]) - _WRAP // 2
            ticks = list(totals if whole and not self._skip_reports else latest)
        self._last = count, totals
        self._keep(time, count, sum(ticks[:3]), ticks)
        return True

    def begin(self, count: int, length_s: int) -> bool:
        """The first line of a simple-energest report. The one before should have ended."""
        ended, self._open = not self._open, {"count": count, "seconds": length_s}
        return ended

    def line(self, time: float, name: str, ticks: int) -> bool:
        """A later line of that report."""
        report = self._open
        if not report or name in report:
            self._open = {}
            return False
        report[name] = ticks
        if name != _SIMPLE_LINES[-1]:
            return True
        self._open = {}
        if any(line not in report for line in _SIMPLE_LINES):
            return False
        length, *states = (report[line] for line in _SIMPLE_LINES)
        if report["seconds"] and length:
            self.rates.append(length / report["seconds"])
        return self.period(time, report["count"], states, length)
