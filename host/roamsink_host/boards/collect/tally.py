"""Counts one board's records, gaps and reboots. Uptime plays no part: it may wrap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from roamsink_fw.core import trace

from ...traces.records import Record

GAPS_KEPT = 100


class Gap(NamedTuple):
    """The records `first` to `last` of a boot never came."""

    boot: int
    first: int
    last: int


@dataclass
class Tally:
    records: int = 0
    missing: int = 0
    gaps: int = 0
    reboots: int = 0
    repeated: int = 0
    other_lines: int = 0
    boot: int = 0
    sequence: int = 0
    uptime_ms: int = 0
    last_gaps: tuple[Gap, ...] = ()

    def count(self, record: Record) -> list[str]:
        """Returns what is worth telling the user."""
        news = []
        expected = self.sequence + 1
        self.records += 1
        if self.records == 1:
            # What a board said before anyone listened is no gap.
            expected = record.sequence
        # A board whose flash was erased may come back with the same boot counter.
        elif record.boot != self.boot or (record.kind == trace.BOOT and record.sequence == 0):
            self.reboots += max(1, record.boot - self.boot)
            news.append(f"rebooted (boot {record.boot}).")
            expected = 0
        elif record.sequence < expected:
            self.repeated += 1
            return news
        if record.sequence > expected:
            gap = Gap(record.boot, expected, record.sequence - 1)
            self.gaps += 1
            self.missing += record.sequence - expected
            self.last_gaps = (*self.last_gaps, gap)[-GAPS_KEPT:]
            news.append(f"gap: records {gap.first} to {gap.last} of boot {gap.boot} are missing.")
        self.boot, self.sequence, self.uptime_ms = record.boot, record.sequence, record.uptime_ms
        return news
