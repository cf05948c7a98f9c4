"""`sweep`."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any

import typer

from ..errors import InputError
from ..words import span, spread, title_of
from . import options
from .output import print_json, print_table, showing_progress

_ROWS_SHOWN = 60


def sweep(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For results.csv and its journal.")],
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SCENARIO]...", help="TOML files or built-in names; demo if none."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,...", help="Try each value. May be repeated, to cross keys."),
    ] = None,
    engine: options.Engine = "emulator",
    fast_forward: options.FastForward = False,
    policies: options.Policies = options.DEFAULT_POLICIES,
    routing: options.Routings = "uniform",
    seeds: options.Seeds = 3,
    seed: options.Seed = 1,
    visits: options.Visits = "1",
    time_limit: options.TimeLimit = 40,
    jobs: options.Jobs = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Cross scenario keys, policies and seeds into one table. Run it again to resume."""
    from ..study.sweep import sweep as run

    varied = _varied(vary or [])
    with showing_progress() as progress:
        swept = run(
            scenarios or ["demo"],
            out,
            varied,
            options.policy_names(policies),
            overrides=overrides or (),
            engine=engine,
            fast_forward=fast_forward,
            routing=routing,
            seeds=seeds,
            seed=seed,
            visits=options.visits_allowed(visits),
            time_limit_s=time_limit,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    if as_json:
        counts = {"runs": len(swept.rows), "resumed": swept.resumed}
        print_json({**counts, "out": str(swept.table), "rows": swept.rows})
        return
    _print_means(swept.rows, ["scenario", *varied])
    print(f"Wrote {swept.table}: {len(swept.rows):,} runs, {swept.resumed:,} of them made earlier.")


def _varied(texts: list[str]) -> dict[str, list[str]]:
    varied = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if key in varied or not values.strip(", "):
            raise InputError(f"--vary {text}: name each key once, as in sink.t_min_s=5e4,1e5.")
        # A comma within quotes or brackets is part of its value.
        found = re.findall(r"""(?:"[^"]*"|'[^']*'|\[[^\]]*\]|\{[^}]*\}|[^,])+""", values)
        varied[key] = [value.strip() for value in found if value.strip()]
    return varied


def _print_means(rows: list[dict[str, Any]], keys: list[str]) -> None:
    from ..intervals import ci95

    lifetimes_s = defaultdict(list)
    for row in rows:
        labels = *(row[key] for key in keys), title_of(row["policy"], row["routing"])
        lifetimes_s[labels].append(row["lifetime_s"])
    if len(lifetimes_s) > _ROWS_SHOWN:
        return
    lines = []
    for labels, each in lifetimes_s.items():
        mean_s, half_s = (None, None) if None in each else (fmean(each), ci95(each))
        lines.append([*labels, span(mean_s), spread(mean_s, half_s)])
    print_table([*keys, "Policy", "Lifetime", "95 % CI"], lines, left=len(keys) + 1)
    print()
