"""Spreads runs over all cores, and follows how far each has got."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, wait
from dataclasses import dataclass
from pathlib import Path

import loky
import numpy as np

from roamsink_sim.emulator import Emulation
from roamsink_sim.network import Mission, Network
from roamsink_sim.outcome import Outcome

log = logging.getLogger(__name__)

# Gets a label and the share of that work that is done.
Progress = Callable[[str, float], None]

# A rough speed of the emulator on one core, only for warning of long runs.
_HOPS_PER_S = 35_000
_LONG_S = 120


def quiet(label: str, share: float) -> None:
    """Show no progress."""


@dataclass(frozen=True)
class Run:
    label: str
    network: Network
    mission: Mission
    seed: int
    # A guess at the emulated time, for ordering runs and for showing progress.
    expected_s: float

    def expected_hops(self) -> float:
        field = self.network.field
        hops = field.hops[self.mission.start] if self.mission.policy == "static" else field.hops
        return float((hops @ self.network.packets_per_s).mean()) * self.expected_s

    def share_done(self, now_s: float, weakest_used: float) -> float:
        # Along a plan, some motes use most of their battery early on.
        return min(0.99, now_s / self.expected_s if self.mission.plan else weakest_used)


def warn_if_long(runs: Sequence[Run], cores: int) -> None:
    hops = [run.expected_hops() for run in runs]
    wall_s = max(sum(hops) / cores, *hops) / _HOPS_PER_S
    if wall_s > _LONG_S:
        log.warning(
            "The emulator has about %.0f million hops to move, which may take %.0f minutes. "
            "A smaller motes.energy_j shortens that in proportion.",
            sum(hops) / 1e6,
            wall_s / 60,
        )


def count_cores(jobs: int | None) -> int:
    return jobs or int(loky.cpu_count())


def run_all(runs: Sequence[Run], cores: int, progress: Progress = quiet) -> list[Outcome]:
    """Outcomes in the order of `runs`, whatever the number of cores."""
    labels = np.array([run.label for run in runs])
    longest_first = sorted(range(len(runs)), key=lambda index: -runs[index].expected_hops())
    with tempfile.TemporaryDirectory(prefix="roamsink-") as folder:
        # Workers write their progress to a shared file, which needs no queue and never blocks.
        board = Path(folder) / "progress"
        np.zeros(len(runs)).tofile(board)
        pool = loky.ProcessPoolExecutor(min(cores, len(runs)))
        try:
            futures = {i: pool.submit(_emulate, runs[i], board, i) for i in longest_first}
            waiting = set(futures.values())
            while waiting:
                done, waiting = wait(waiting, timeout=0.25, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
                shares = np.fromfile(board)
                for label in dict.fromkeys(labels.tolist()):
                    progress(label, float(shares[labels == label].mean()))
            return [futures[index].result() for index in range(len(runs))]
        finally:
            pool.shutdown(kill_workers=True)


def _emulate(run: Run, board: Path, index: int) -> Outcome:
    shares = np.memmap(board, dtype=float, mode="r+")

    def report(now_s: float, weakest_used: float) -> None:
        shares[index] = run.share_done(now_s, weakest_used)

    outcome = Emulation(run.network, run.mission, run.seed).run(progress=report)
    shares[index] = 1
    return outcome
