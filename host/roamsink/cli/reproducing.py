"""`paper`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from .options import AsJson, Jobs, Seed, TimeLimit
from .output import print_json, print_table, showing_progress


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("runs/paper"),
    seed: Seed = 1,
    jobs: Jobs = None,
    time_limit: TimeLimit = 40,
    as_json: AsJson = False,
) -> None:
    """Rebuild the paper's figures and table, beside the published values."""
    from ..study.paper import reproduce
    from ..study.paper.findings import TOLERANCE

    with showing_progress() as progress:
        done = reproduce(out, seed=seed, jobs=jobs, time_limit_s=time_limit, progress=progress)
    if as_json:
        print_json(done.to_json())
        return
    rows = done.table()
    print_table(("Result", "Paper", "Ours", "Difference", ""), ([*row[:4], row[5]] for row in rows))
    print(f"\nFlow model, paper ledger. STATIC's lifetime: {rows[0][4]}")
    misses = sum(each.is_miss for each in done.findings)
    rule = f"more than {100 * TOLERANCE:.0f} % from the paper's number, or against its words"
    print(f"{misses} of {len(rows)} results are misses: {rule}.")
    print(f"The figures, and this table with notes on the differences, are in {out}.")
