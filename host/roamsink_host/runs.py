"""Spreads runs over all cores, and follows how far each has got."""

from __future__ import annotations

import logging
import signal
import tempfile
from collections import ChainMap
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, wait
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

import loky
import numpy as np

from roamsink_sim.emulator import Emulation
from roamsink_sim.model.flow import FlowModel
from roamsink_sim.network import Mission, Network
from roamsink_sim.outcome import Outcome

log = logging.getLogger(__name__)

T = TypeVar("T")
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
    # Whether to keep a history for the report.
    record: bool = False

    def expected_hops(self) -> float:
        field = self.network.field
        hops = field.hops[self.mission.start] if self.mission.policy == "static" else field.hops
        return float((hops @ self.network.packets_per_s).mean()) * self.expected_s

    def share_done(self, now_s: float, weakest_used: float) -> float:
        # Along a plan, some motes use most of their battery early on.
        return min(0.99, now_s / self.expected_s if self.mission.policy == "opt" else weakest_used)


def rough_gain(policy: str, routing: str) -> float:
    """A guess at a lifetime over STATIC's, good enough to tell minutes from hours."""
    return (1 if policy == "static" else 2.5) * (1.8 if routing == "priced" else 1)


def warn_if_long(runs: Sequence[Run], cores: int) -> None:
    hops = [run.expected_hops() for run in runs]
    wall_s = max(sum(hops) / cores, *hops) / _HOPS_PER_S
    if wall_s > _LONG_S:
        log.warning(
            "The emulator has about %.0f million hops to move, which may take %.0f minutes. "
            "The flow model (compare --engine model) answers in seconds.",
            sum(hops) / 1e6,
            wall_s / 60,
        )


def count_cores(jobs: int | None) -> int:
    return jobs or int(loky.cpu_count())


def run_all(
    runs: Sequence[Run], cores: int, progress: Progress = quiet, engine: str = "emulator"
) -> list[Outcome]:
    """Outcomes in the order of `runs`, whatever the number of cores."""
    labels = np.array([run.label for run in runs])
    order = sorted(range(len(runs)), key=lambda index: -runs[index].expected_hops())
    # A batch of model runs shares what it works out about the network.
    count = len(runs) if engine == "emulator" else min(cores, len(runs))
    batches = [{index: runs[index] for index in order[first::count]} for first in range(count)]
    with tempfile.TemporaryDirectory(prefix="roamsink-") as folder:
        # Workers write their progress to a shared file, which needs no queue and never blocks.
        board = Path(folder) / "progress"
        np.zeros(len(runs)).tofile(board)

        def show() -> None:
            shares = np.fromfile(board)
            for label in dict.fromkeys(labels.tolist()):
                progress(label, float(shares[labels == label].mean()))

        jobs = [partial(_run_batch, batch, engine, board) for batch in batches]
        outcomes = ChainMap(*in_parallel(jobs, cores, lambda _: show()))
    return [outcomes[index] for index in range(len(runs))]


def in_parallel(
    jobs: Sequence[Callable[[], T]], cores: int, tick: Callable[[float], None]
) -> list[T]:
    """Each job's result. `tick` gets the share of jobs done, a few times a second."""
    pool = loky.ProcessPoolExecutor(max(1, min(cores, len(jobs))), initializer=_ignore_ctrl_c)
    try:
        futures = [pool.submit(job) for job in jobs]
        waiting = set(futures)
        while waiting:
            done, waiting = wait(waiting, timeout=0.25, return_when=FIRST_EXCEPTION)
            for future in done:
                future.result()
            tick(1 - len(waiting) / len(jobs))
        return [future.result() for future in futures]
    finally:
        pool.shutdown(kill_workers=True)


def _ignore_ctrl_c() -> None:
    """The parent ends its workers; left to themselves, each would print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run_batch(runs: dict[int, Run], engine: str, board: Path) -> dict[int, Outcome]:
    shares = np.memmap(board, dtype=float, mode="r+")
    model_of = cache(FlowModel)

    def report(index: int, now_s: float, weakest_used: float) -> None:
        shares[index] = runs[index].share_done(now_s, weakest_used)

    outcomes = {}
    for index, run in runs.items():
        progress = partial(report, index)
        if engine == "model":
            outcomes[index] = model_of(run.network).run(
                run.mission, run.seed, None, progress, record=run.record
            )
        else:
            outcomes[index] = Emulation(run.network, run.mission, run.seed, record=run.record).run(
                None, progress
            )
        shares[index] = 1
    return outcomes
