"""What one run of either engine found."""

from __future__ import annotations

from dataclasses import dataclass

from .geometry import Floats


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

    @property
    def dropped(self) -> int:
        return sum(self.drops.values())
