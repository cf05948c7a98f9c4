"""The main job: the lifetime under each policy, beside the optimum and the bounds."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from roamsink_sim.network import Mission

from . import limits
from .costs import analytic_costs
from .errors import InputError, known
from .files.tables import write_csv
from .files.text import write_json
from .missions import POLICIES, ROUTINGS, best_static_place, check_depth, mission_for
from .planner import Plan, Problem, any_routing_bound_s, fixed_routing_bound_s, plan_route
from .planner.plan import DEFAULT_TIME_LIMIT_S
from .results import Result
from .runs import Progress, Run, count_cores, quiet, run_all, warn_if_long
from .scenario import Scenario

log = logging.getLogger(__name__)

VERSION = 1
ENGINES = ("emulator", "model")
DEFAULT_SEEDS = 3

_CSV_COLUMNS = (
    *("policy", "routing", "lifetime_s", "ci95_s", "gain", "share_of_opt", "latency_s"),
    *("generated", "delivered", "queued", "dropped", "hops"),
)


@dataclass(frozen=True, eq=False)
class Comparison:
    scenario: Scenario
    engine: str
    seeds: list[int]
    results: list[Result]
    fixed_routing_s: float
    any_routing_s: float | None
    # Where STATIC stays, and the route that OPT follows.
    static_site: str
    plan: Plan | None

    def ratio(self, result: Result, policy: str) -> float | None:
        """A lifetime over that of another policy in this comparison, if both are known."""
        base_s = next((row.lifetime_s for row in self.results if row.policy == policy), None)
        return result.lifetime_s / base_s if result.lifetime_s and base_s else None

    def to_json(self) -> dict[str, Any]:
        field = self.scenario.network.field
        return {
            "version": VERSION,
            "engine": self.engine,
            "ledger": "paper",
            "motes": len(field.motes),
            "sites": len(field.sites),
            "seeds": self.seeds,
            "results": [
                {
                    **result.to_json(),
                    "gain": self.ratio(result, "static"),
                    "share_of_opt": self.ratio(result, "opt"),
                }
                for result in self.results
            ],
            "bounds": {
                "fixed_routing_s": self.fixed_routing_s,
                "any_routing_s": self.any_routing_s,
            },
            "static_site": self.static_site,
            "plan": None if self.plan is None else self.plan.to_json(),
            "scenario": self.scenario.settings.model_dump(exclude_none=True),
        }

    def write(self, folder: Path) -> None:
        """Save comparison.json and results.csv."""
        whole = self.to_json()
        write_json(Path(folder) / "comparison.json", whole)
        rows = ([row[column] for column in _CSV_COLUMNS] for row in whole["results"])
        write_csv(Path(folder) / "results.csv", _CSV_COLUMNS, rows)


def compare(
    scenario: Scenario,
    policies: Sequence[str] = POLICIES,
    *,
    engine: str = "emulator",
    routing: str = "uniform",
    seeds: int = DEFAULT_SEEDS,
    seed: int = 1,
    jobs: int | None = None,
    visits: int | None = 1,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    progress: Progress = quiet,
) -> Comparison:
    """Run each policy to the first death, with `seeds` seeds from `seed` on, on `jobs` cores."""
    engine = known("engine", engine, ENGINES)
    routing = known("routing", routing, ROUTINGS)
    names = list(dict.fromkeys(known("policy", name, POLICIES) for name in policies))
    if not names:
        raise InputError(f"Name at least one policy of {', '.join(POLICIES)}.")
    if not 1 <= seeds <= limits.MAX_SEEDS:
        raise InputError(
            f"The number of seeds must be from 1 to {limits.MAX_SEEDS:,}, not {seeds}."
        )
    check_depth(scenario)
    network, cores = scenario.network, count_cores(jobs)
    all_seeds = list(range(seed, seed + seeds))
    costs = analytic_costs(scenario)
    bound_s = fixed_routing_bound_s(Problem.of(network, costs))
    static_place, static_s = best_static_place(network)

    def runs_of(mission: Mission) -> list[Run]:
        guess_s = {"static": static_s, "opt": bound_s}.get(mission.policy, 0.75 * bound_s)
        return [Run(mission.policy, network, mission, each, guess_s) for each in all_seeds]

    # Before planning, which may itself take a while.
    if engine == "emulator":
        warn_if_long([run for name in names for run in runs_of(Mission(name, static_place))], cores)

    plan = None
    if "opt" in names:
        progress("plan", 0.0)
        plan = plan_route(scenario, costs, time_limit_s, visits=visits)
        progress("plan", 1.0)
        if not plan.route:
            log.warning("OPT has no route. %s", plan.reason)
    runnable = [name for name in names if name != "opt" or (plan and plan.route)]
    missions = [mission_for(scenario, name, plan if name == "opt" else None) for name in runnable]
    runs = [run for mission in missions for run in runs_of(mission)]
    outcomes = list(zip(runs, run_all(runs, cores, progress, engine), strict=True))
    results = [
        Result.of(name, routing, [outcome for run, outcome in outcomes if run.label == name])
        for name in names
    ]
    progress("bounds", 0.0)
    any_routing_s = any_routing_bound_s(network, time_limit_s)
    static_site = network.field.places.ids[static_place]
    return Comparison(
        scenario, engine, all_seeds, results, bound_s, any_routing_s, static_site, plan
    )
