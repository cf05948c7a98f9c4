"""Runs the whole experiment on all cores, and writes the figures and tables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from roamsink_sim.world.profiles import PAPER

from ... import views
from ...formats.files.tables import write_csv
from ...formats.files.text import drafting, make_folder, replacing, together, write_json
from ...planner.plan import DEFAULT_TIME_LIMIT_S
from ..runs import Progress, count_cores, in_parallel, quiet
from . import experiment
from .experiment import SIDES, T_MINS_S, Cells
from .figures import figures
from .findings import LATENCY_CASES, PUBLISHED_LATENCY_S, TOLERANCE, Finding, findings, short

VERSION = 1


@dataclass(frozen=True, eq=False)
class Reproduction:
    cells: Cells
    findings: list[Finding]

    to_frame = views.dataframes.reproduction
    __repr__ = views.summaries.reproduction

    def lifetimes(self) -> list[dict[str, Any]]:
        """Figure 2's points."""
        return [
            {
                "sites": cell.side**2,
                "t_min_s": cell.t_min_s,
                "policy": policy,
                "lifetime_s": series.lifetime_s,
                "ci95_s": series.result.ci95_s,
                "gain": cell.gain(policy),
                "latency_s": series.latency_s,
                "seeds": len(series.result.lifetimes_s),
                "plan_gap": cell.plan.gap if policy == "opt" else None,
            }
            for cell in self.cells.values()
            for policy, series in cell.series.items()
        ]

    def to_json(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "engine": "model",
            "ledger": "paper",
            "fitted": {"airtime_factor": PAPER.airtime_factor},
            "tolerance": TOLERANCE,
            "findings": [each.to_json() for each in self.findings],
            "lifetimes": self.lifetimes(),
        }

    def table(self) -> list[list[str]]:
        """The findings as text: result, published, ours, difference, note, and "miss" or not."""
        return [
            [
                each.result,
                _shown(each.published),
                _shown(each.reproduced),
                "" if each.difference is None else f"{round(100 * each.difference):+d} %",
                each.note,
                "miss" if each.is_miss else "",
            ]
            for each in self.findings
        ]

    @together()
    def write(self, folder: Path) -> None:
        whole = self.to_json()
        write_json(folder / "paper.json", whole)
        for name, key in (("published-vs-reproduced", "findings"), ("lifetimes", "lifetimes")):
            rows = whole[key]
            write_csv(folder / f"{name}.csv", list(rows[0]), (list(row.values()) for row in rows))
        with replacing(folder / "published-vs-reproduced.md") as file:
            header = ["Result", "Paper", "Ours", "Difference", "Note", "Miss"]
            for row in (header, ["---"] * len(header), *self.table()):
                file.write(f"| {' | '.join(row)} |\n")
        self._write_table_1(folder / "table-1-latency.csv")
        for name, figure in figures(self.cells):
            for suffix in ("png", "pdf"):
                with drafting(folder / f"{name}.{suffix}") as draft:
                    figure.savefig(draft, format=suffix, dpi=130)

    def _write_table_1(self, path: Path) -> None:
        header = ["policy", "source", *(f"{n}x{n}_{short(t)}_s" for n, t in LATENCY_CASES)]
        rows: list[list[object]] = []
        for policy, published_s in PUBLISHED_LATENCY_S.items():
            ours_s = [round(self.cells[case].series[policy].latency_s, 3) for case in LATENCY_CASES]
            rows += [[policy, "paper", *published_s], [policy, "ours", *ours_s]]
        write_csv(path, header, rows)


def _shown(value: float | str) -> str:
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}" if value > 10 else f"{value:.3g}"


def reproduce(
    out: Path,
    *,
    seed: int = 1,
    jobs: int | None = None,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    progress: Progress = quiet,
) -> Reproduction:
    """Write Figures 1 to 5, Table I and a table of published against reproduced values to `out`."""
    make_folder(Path(out))
    cases = [(side, t_min_s) for side in SIDES for t_min_s in T_MINS_S]
    sides = (SIDES[0], SIDES[-1])
    work: dict[object, Callable[[], Any]] = {
        # The hardest plans first.
        **{case: partial(experiment.run_cell, *case, seed, time_limit_s) for case in cases[::-1]},
        "emulated": partial(experiment.emulate_briefly, seed),
        **{side: partial(experiment.other_readings, side, seed) for side in sides},
    }
    results = in_parallel(list(work.values()), count_cores(jobs), partial(progress, "experiments"))
    done = dict(zip(work, results, strict=True))
    cells = {case: done[case] for case in cases}
    found = findings(cells, {side: done[side] for side in sides}, done["emulated"])
    reproduction = Reproduction(cells, found)
    reproduction.write(Path(out))
    return reproduction
