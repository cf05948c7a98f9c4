"""Counts one board's records, gaps and reboots. Uptime plays no part: it may wrap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from roamsink_fw.core import trace

from ...traces.records import BOOTS_PER_BOARD, Record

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
    # Readings that this board has dropped.
    dropped: int = 0
    # Frames that have failed authentication: in all its boots, and in the latest.
    unverified: int = 0
    unverified_in_boot: int = 0

    def count(self, record: Record) -> list[str]:
        """Count a record, and return what the user should be told of it."""
        news: list[str] = []
        expected = self.sequence + 1
        self.records += 1
        if self._fills_a_gap(record):
            self._count_troubles(record)
            return news
        if self.records == 1:
            # Records from before the board was first heard do not count as a gap.
            expected = record.sequence
        # A board whose flash was erased may come back with the same boot counter.
        elif record.boot != self.boot or (record.kind == trace.BOOT and record.sequence == 0):
            replaced = record.boot // BOOTS_PER_BOARD > self.boot // BOOTS_PER_BOARD
            self.reboots += 1 if replaced else max(1, record.boot - self.boot)
            news.append(f"rebooted (boot {record.boot}).")
            expected = self.unverified_in_boot = 0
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
        self._count_troubles(record)
        return news

    def _fills_a_gap(self, record: Record) -> bool:
        """Whether this is a resent record that lies in a known gap. If so, the gap shrinks."""
        if record.boot == self.boot and record.sequence > self.sequence:
            return False
        for at, gap in enumerate(self.last_gaps):
            if gap.boot == record.boot and gap.first <= record.sequence <= gap.last:
                halves = (
                    gap._replace(last=record.sequence - 1),
                    gap._replace(first=record.sequence + 1),
                )
                left = tuple(half for half in halves if half.first <= half.last)
                self.last_gaps = (*self.last_gaps[:at], *left, *self.last_gaps[at + 1 :])[
                    -GAPS_KEPT:
                ]
                self.missing -= 1
                self.gaps += len(left) - 1
                return True
        return False

    def _count_troubles(self, record: Record) -> None:
        self.dropped += record.kind == trace.DROP
        if record.kind == trace.UNVERIFIED and record.fields and record.fields[0].isdigit():
            count = max(int(record.fields[0]), self.unverified_in_boot)
            self.unverified += count - self.unverified_in_boot
            self.unverified_in_boot = count
