"""The main job: the lifetime under each policy, beside the optimum and the bounds."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from roamsink_sim.outcome import Outcome
from roamsink_sim.routings import DEFAULT
from roamsink_sim.world.faults import NO_FAULTS
from roamsink_sim.world.network import Mission

from .. import views
from ..errors import known
from ..formats.files.guard import check_outputs, job
from ..formats.files.tables import write_csv
from ..formats.files.text import together, write_json
from ..planner import Plan, Problem, any_routing_bound_s, fixed_routing_bound_s, plan_route
from ..planner.costs import analytic_costs
from ..planner.plan import DEFAULT_TIME_LIMIT_S
from ..scenario import Scenario, files_of
from ..scenario.user_code import users_code
from ..words import title_of
from .choices import (
    Choice,
    best_static_place,
    check_depth,
    choose_all,
    costs_to_plan_with,
    mission_for,
    policy_name,
    warn_if_short_lived,
)
from .parameters import check_parameters
from .results import Result
from .runs import (
    Progress,
    Run,
    check_fast_forward,
    count_cores,
    quiet,
    rough_gain,
    run_all,
    seed_list,
    warn_if_long,
    warn_if_slow_path,
)
from .saved.provenance import provenance
from .saved.run_history import RunHistories, RunHistory
from .saved.scene import HISTORY, Scene, save
from .verdict import Verdict, judge

log = logging.getLogger(__name__)

VERSION = 1
ENGINES = ("emulator", "model")
DEFAULT_POLICIES = ("static", "rm", "gmre", "opt", "price")
DEFAULT_SEEDS = 3

_CSV_COLUMNS = (
    *("policy", "routing", "lifetime_s", "ci95_s", "gain", "share_of_opt", "latency_s"),
    *("generated", "delivered", "queued", "dropped", "hops", "share_of_bound"),
    *("tenth_dead_s", "partition_s", "engine", "fast_forward"),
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
    # Each result's run with the first seed.
    first_runs: Sequence[Outcome | None] = ()
    # The command line that gives these results again.
    flags: Mapping[str, object] | None = None

    @property
    def fast_forward(self) -> bool:
        return bool(self.flags and self.flags.get("fast-forward"))

    to_frame = views.dataframes.comparison
    plot = views.plots.comparison
    __repr__ = views.summaries.comparison

    def ratio(self, result: Result, policy: str) -> float | None:
        """A lifetime over that of one of the paper's policies here, if both are known."""
        papers = (
            row for row in self.results if (row.policy, row.routing) == (policy, DEFAULT.name)
        )
        return _over(result.lifetime_s, next((row.lifetime_s for row in papers), None))

    @property
    def verdict(self) -> Verdict | None:
        """Under the paper's ledger there is nothing to judge: only traffic costs."""
        network = self.scenario.network
        return judge(network, self.results) if network.ledger == "physical" else None

    def share_of_bound(self, result: Result) -> float | None:
        return _over(result.lifetime_s, self.any_routing_s)

    def to_json(self) -> dict[str, Any]:
        field = self.scenario.network.field
        return {
            "version": VERSION,
            "engine": self.engine,
            "fast_forward": self.fast_forward,
            "ledger": self.scenario.network.ledger,
            "wake_s": self.scenario.network.wake_s,
            "motes": len(field.motes),
            "sites": len(field.sites),
            "seeds": self.seeds,
            "results": [
                {
                    **result.to_json(),
                    "gain": self.ratio(result, "static"),
                    "share_of_opt": self.ratio(result, "opt"),
                    "share_of_bound": self.share_of_bound(result),
                }
                for result in self.results
            ],
            "bounds": {
                "fixed_routing_s": self.fixed_routing_s,
                "any_routing_s": self.any_routing_s,
            },
            "verdict": None if self.verdict is None else asdict(self.verdict),
            "static_site": self.static_site,
            "plan": None if self.plan is None else self.plan.to_json(),
            "scenario": self.scenario.settings.model_dump(exclude_none=True),
            "provenance": provenance("compare", self.scenario, self.flags or {}),
        }

    def write(self, folder: Path) -> None:
        """Save comparison.json, results.csv, and history.json for the report's map."""
        with job(*files_of(self.scenario)), together():
            check_outputs(*saved_files(folder))
            self._write(*saved_files(folder))

    def _write(self, summary: Path, table: Path, history: Path) -> None:
        whole = self.to_json()
        write_json(summary, whole)
        rows = ([(whole | row)[column] for column in _CSV_COLUMNS] for row in whole["results"])
        write_csv(table, _CSV_COLUMNS, rows)
        scene = Scene.of(self.scenario)
        runs = [
            RunHistory.of(
                title_of(result.policy, result.routing),
                scene,
                run.history,
                run.path,
                run.lifetime_s,
            )
            for result, run in zip(self.results, self.first_runs, strict=False)
            if run is not None and run.history is not None
        ]
        lifetimes_s = [result.lifetime_s for result in self.results]
        save(RunHistories(scene=scene, runs=runs, lifetimes_s=lifetimes_s), history)


def saved_files(folder: Path) -> list[Path]:
    return [Path(folder) / name for name in ("comparison.json", "results.csv", HISTORY)]


def _over(lifetime_s: float | None, base_s: float | None) -> float | None:
    return lifetime_s / base_s if lifetime_s and base_s else None


def compare(
    scenario: Scenario,
    policies: Sequence[str | type] = DEFAULT_POLICIES,
    *,
    engine: str = "emulator",
    routing: str | type = "uniform",
    seeds: int = DEFAULT_SEEDS,
    seed: int = 1,
    jobs: int | None = None,
    visits: int | None = 1,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    fast_forward: bool = False,
    progress: Progress = quiet,
) -> Comparison:
    """Run each policy to the first death, with `seeds` seeds from `seed` on, on `jobs` cores."""
    engine = known("engine", engine, ENGINES)
    choices, all_seeds = choose_all(policies, routing), seed_list(seed, seeds)
    check_depth(scenario)
    check_parameters(choices, scenario)
    if fast_forward:
        check_fast_forward(scenario.network, engine)
    warn_if_slow_path()
    network, cores = scenario.network, count_cores(jobs)
    costs = analytic_costs(scenario)
    bound_s = fixed_routing_bound_s(Problem.of(network, costs))
    static_place, static_s = best_static_place(network)

    warn_if_short_lived(network, static_s)
    if engine == "model" and replace(network.faults, drift_ppm=0.0) != NO_FAULTS:
        log.warning("The flow model leaves out [faults]: only the emulator brings them about.")

    def runs_of(choice: Choice, mission: Mission) -> list[Run]:
        guess_s = {"static": static_s, "opt": bound_s}.get(choice.policy, 0.75 * bound_s)
        guess_s *= rough_gain("static", choice.routing)
        return [
            Run(choice.label, network, mission, each, guess_s, each == seed, fast_forward)
            for each in all_seeds
        ]

    # Before planning, which may itself take a while.
    if engine == "emulator":
        guesses = [runs_of(each, Mission(each.policy, static_place)) for each in choices]
        warn_if_long([run for guess in guesses for run in guess], cores)

    plan = None
    if following := [choice for choice in choices if choice.policy == "opt"]:
        progress("plan", 0.0)
        if len(following) == 1 and following[0].routing_source is not None:
            costs = costs_to_plan_with(scenario, following[0])
        plan = plan_route(scenario, costs, time_limit_s, visits=visits)
        progress("plan", 1.0)
        if not plan.route:
            log.warning("OPT has no route. %s", plan.reason)
    runs = []
    for choice in choices:
        if choice.policy != "opt":
            runs += runs_of(choice, mission_for(scenario, choice))
        elif plan is not None and plan.route:
            runs += runs_of(choice, mission_for(scenario, choice, plan))
    with users_code():
        outcomes = list(zip(runs, run_all(runs, cores, progress, engine), strict=True))
    results = [
        Result.of(
            each.policy, each.routing, [out for run, out in outcomes if run.label == each.label]
        )
        for each in choices
    ]
    progress("bounds", 0.0)
    any_routing_s = any_routing_bound_s(network, time_limit_s)
    static_site = network.field.places.ids[static_place]
    firsts = {run.label: outcome for run, outcome in outcomes if run.record}
    flags = {
        "engine": engine,
        "policies": ",".join(map(policy_name, policies)),
        "routing": routing,
        "fast-forward": fast_forward,
    }
    numbers = {"seeds": seeds, "seed": seed, "visits": visits or "auto", "time-limit": time_limit_s}
    first_runs = [firsts.get(each.label) for each in choices]
    return Comparison(
        scenario,
        engine,
        all_seeds,
        results,
        bound_s,
        any_routing_s,
        static_site,
        plan,
        first_runs,
        flags | numbers,
    )
