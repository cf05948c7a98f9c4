"""What goes wrong in a run."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Faults:
    # Each board's clock is off by up to this much, either way.
    drift_ppm: float = 0.0


NO_FAULTS = Faults()
