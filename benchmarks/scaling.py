"""How the emulator's time and memory grow with motes and with emulated time.

uv run python benchmarks/scaling.py
"""

from __future__ import annotations

import sys
import time

from speed import PERIOD_S, launch, ours

SPACING_M = 400 / 19
LARGE = ["motes.grid=100x100", "motes.side_m=2084", "sink.grid=16x16"]


def grid(side: int) -> list[str]:
    # Batteries that outlast the run.
    return [
        f"motes.grid={side}x{side}",
        f"motes.side_m={SPACING_M * (side - 1)}",
        "motes.energy_j=1e4",
    ]


if __name__ == "__main__":
    print(f"{'Motes':>6} {'Periods':>8} {'Hops':>10} {'us/hop':>7} {'Peak MB':>8}")
    cases = (2, 1), (20, 50), (64, 4)
    # In turn, so that a busy moment does not fall on one of them alone.
    rounds = [[ours(periods * PERIOD_S, *grid(side)) for side, periods in cases] for _ in range(3)]
    runs = [sorted(each, key=lambda run: run.rate)[1] for each in zip(*rounds, strict=True)]
    runs.append(ours(500 * PERIOD_S, *grid(20)))
    for (side, periods), run in zip([*cases, (20, 500)], runs, strict=True):
        print(f"{side**2:6} {periods:8} {run.hops:10,} {1e6 / run.rate:7.1f} {run.peak_mb:8.0f}")

    # With the paper's batteries the sink would decide only a dozen times.
    for energy_j in (50, 5000):
        sets = [word for each in (*LARGE, f"motes.energy_j={energy_j}") for word in ("--set", each)]
        command = ("compare", "paper-4x4", "--engine", "model", "--policies", "gmre", "--seeds", 1)
        started_s = time.monotonic()
        _, _, peak_mb = launch(sys.executable, "-m", "roamsink", *command, *sets)
        took = f"{time.monotonic() - started_s:.1f} s, {peak_mb:.0f} MB"
        print(f"Flow model, GMRE, 10,000 motes of {energy_j} J, 256 sites: {took}")
