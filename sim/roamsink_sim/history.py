"""What a report shows of a run: a bounded number of snapshots, and each mote's totals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .world.geometry import Floats, Ints

# What a mote's energy goes on: the firmware meter's classes, and the steady drain.
DRAINS = ("data", "route", "sentinel", "upkeep", "idle")
# Latencies are counted in bins, this many to a factor of ten, from a millisecond up.
BINS_PER_DECADE = 10
LATENCY_BINS = 100
# In a route, the sink.
TO_SINK = -1

_MOST_SNAPSHOTS = 100
_MOST_VALUES = 200_000


class Snapshot(NamedTuple):
    time_s: float
    used_j: Floats
    # A row of (mote, parent) for each link in use.
    routes: Ints


class Deliveries:
    """How one mote's readings have fared."""

    def __init__(self) -> None:
        self.generated = 0
        self.delivered = 0
        self.latency_sum_s = 0.0
        self.last_s = 0.0
        self.longest_gap_s = 0.0

    def note(self, now_s: float, latency_s: float) -> None:
        self.delivered += 1
        self.latency_sum_s += latency_s
        self.longest_gap_s = max(self.longest_gap_s, now_s - self.last_s)
        self.last_s = now_s


def latency_bin(latency_s: float) -> int:
    """The bin whose upper edge is the first at or above it."""
    above = math.ceil(BINS_PER_DECADE * math.log10(max(latency_s, 1e-3) * 1e3))
    return min(LATENCY_BINS - 1, above)


@dataclass(frozen=True, eq=False)
class History:
    snapshots: list[Snapshot]
    # A row per mote, a column for each of DRAINS.
    drains_j: Floats
    # The fields below are None for the flow model, which follows no single readings.
    deliveries: list[Deliveries] | None = None
    reboots: list[int] | None = None
    latencies: list[int] | None = None


def most_snapshots(motes: int) -> int:
    return max(8, min(_MOST_SNAPSHOTS, _MOST_VALUES // motes))


class SnapshotSeries:
    """Evenly spaced snapshots of a run of unknown length: when full, it drops every other one."""

    def __init__(self, motes: int) -> None:
        self._most = most_snapshots(motes)
        self._step_s = 1.0
        self._snapshots: list[Snapshot] = []

    def next_s(self, lasting_s: float = 0.0) -> float:
        """When the next snapshot is due, given that the run lasts at least `lasting_s`."""
        while len(self._snapshots) >= self._most or lasting_s > self._most * self._step_s:
            self._snapshots, self._step_s = self._snapshots[::2], 2 * self._step_s
        return len(self._snapshots) * self._step_s

    def add(self, snapshot: Snapshot) -> None:
        self._snapshots.append(snapshot)

    def ending_with(self, last: Snapshot) -> list[Snapshot]:
        return [*(each for each in self._snapshots if each.time_s < last.time_s), last]


def route_rows(children: Ints, parents: Ints, around: Ints) -> Ints:
    """Links between motes, and those from `around` to the sink."""
    to_sink = np.column_stack([around, np.full(len(around), TO_SINK)])
    return np.vstack([np.column_stack([children, parents]), to_sink])
