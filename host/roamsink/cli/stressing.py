"""`stress`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from .options import AsJson, Jobs, Seed
from .output import print_json, showing_progress


def stress(
    schedules: Annotated[int, typer.Option(help="How many to run, from --seed on.")] = 1000,
    seed: Seed = 1,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write one schedule's trace here.")
    ] = None,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Check the firmware's invariants over seeded random fault schedules."""
    from ..study.stress import stress as run

    with showing_progress() as progress:
        done = run(schedules, seed, out, jobs, progress)
    summary = done.to_json()
    if as_json:
        print_json(summary)
    else:
        for trial in done.failures:
            for invariant, how in trial.broken.items():
                print(f"Seed {trial.seed} ({trial.protocol}) breaks '{invariant}': {how}.")
        print(
            f"{len(done.failures):,} of {schedules:,} schedules broke an invariant. The slowest "
            f"healed in {summary['slowest_heal_s']:,.0f} s, "
            f"of {summary['heal_limit_s']:,.0f} allowed."
        )
        if done.failures:
            first = done.failures[0].seed
            print(f"Replay: roamsink stress --schedules 1 --seed {first} --out runs/stress")
    if done.failures:
        raise typer.Exit(1)
