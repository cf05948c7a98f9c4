"""What one run of either engine found."""

from __future__ import annotations

from dataclasses import dataclass

from .history import History
from .world.geometry import Floats


@dataclass(frozen=True, eq=False)
class Outcome:
    # None if the run was stopped before any mote died.
    lifetime_s: float | None
    duration_s: float
    first_dead: str | None
    latency_s: float | None
    generated: int
    delivered: int
    queued: int
    # Readings dropped, by reason.
    drops: dict[str, int]
    hops: int
    # Energy spent by each mote.
    used_j: Floats
    # (time of arrival in seconds, place)
    path: list[tuple[float, int]]
    # Readings that the sink logged again, having forgotten them in a reboot.
    logged_twice: int = 0
    # When a tenth of the motes were dead, and when a living one first had no path to the sink.
    tenth_dead_s: float | None = None
    partition_s: float | None = None
    # Under the physical ledger, the share of the time for which each mote's radio was on.
    radio_on_share: Floats | None = None
    # None unless the run was asked to keep a history.
    history: History | None = None

    @property
    def dropped(self) -> int:
        return sum(self.drops.values())
