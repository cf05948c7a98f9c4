"""Check, build, solve, read: from a scenario to the best route, with an honest status."""

from __future__ import annotations

import dataclasses
from dataclasses import asdict, dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any, Literal

import numpy as np

from roamsink_sim.provision import fingerprint
from roamsink_sim.world.conditions import to_words
from roamsink_sim.world.geometry import Floats

from .. import views
from ..errors import InputError, RoamsinkError, known, some
from ..formats.files.text import drafting
from ..scenario import Scenario
from ..scenario.made_for import differences, for_costs, for_plan
from .bounds import fixed_routing_bound_s
from .costs import BINDING, CostTable, analytic_costs
from .fast import FastSearch
from .formulation import Formulation
from .highs import Deadline
from .problem import MAX_VISITS, OPTIMAL_GAP, Problem, Solution
from .verify import violations

VERSION = 1
DEFAULT_TIME_LIMIT_S = 40.0
METHODS = ("fast", "paper")
# Sites times visits: the paper's formulation grows with the square of this.
_MAX_COPIES = 1000
# HiGHS drops a row that has a coefficient of 1e15 or more.
_MAX_COEFFICIENT = 1e14


@dataclass(frozen=True)
class Stop:
    site: str
    x_m: float
    y_m: float
    stay_s: float


@dataclass(frozen=True)
class Plan:
    status: Literal["optimal", "time_limit", "infeasible"]
    lifetime_s: float | None
    bound_s: float | None
    # (bound - lifetime) / bound
    gap: float | None
    route: list[Stop]
    # Why there is no route, if there is none.
    reason: str | None = None
    # The most visits to a site that were allowed; None for any number.
    visits: int | None = 1
    # The conditions that it was planned for, as `name=value` words.
    made_for: str | None = dataclasses.field(default=None, compare=False)
    # The file that it was read from, which a run that follows it will not replace.
    files: tuple[str, ...] = dataclasses.field(default=(), compare=False, repr=False)

    to_frame = views.dataframes.plan
    plot = views.plots.plan
    __repr__ = views.summaries.plan

    def to_json(self) -> dict[str, Any]:
        values = {name: value for name, value in asdict(self).items() if name != "files"}
        return {"version": VERSION, **values}


def pose(
    scenario: Scenario,
    costs: CostTable | None = None,
    *,
    visits: int | None = 1,
    start: str | None = None,
    energy_j: Floats | None = None,
) -> Problem:
    """The MILP's data. `visits` None allows any number; `energy_j` replaces the full batteries."""
    network = scenario.network
    ids = network.field.sites.ids
    if visits is not None and not 1 <= visits <= MAX_VISITS:
        raise InputError(f"Visits must be from 1 to {MAX_VISITS}, or auto, not {visits}.")
    if start is not None and start not in ids:
        raise InputError(f"{scenario.name} has no site {start!r} to start at. It has {some(ids)}.")
    if costs is not None:
        made = costs.made_for | {"field": fingerprint(costs.field)}
        if changed := differences(made, for_costs(network), BINDING):
            raise InputError(f"The costs do not fit {scenario.name}: they were made for {changed}.")
    return replace(
        Problem.of(network, costs or analytic_costs(scenario)),
        e0_j=network.energy_j if energy_j is None else energy_j,
        visits=visits,
        start=None if start is None else ids.index(start),
    )


def solve(
    problem: Problem, time_limit_s: float = DEFAULT_TIME_LIMIT_S, method: str = "fast"
) -> Solution | None:
    """The best route found in time, checked outside the solver; None if no route exists."""
    if (problem.e0_j <= 0).any() or not problem.holdable[problem.first_choice()]:
        return None
    if method == "fast":
        solution = FastSearch(problem, time_limit_s).solve()
    else:
        solution = _solve_as_in_the_paper(problem, Deadline(time_limit_s))
    if faults := violations(problem, solution.route):
        raise RoamsinkError(f"The solver's route breaks a constraint: {faults[0]}. This is a bug.")
    return solution


def _formulate(problem: Problem) -> Formulation:
    if problem.sites * (problem.visits or 1) > _MAX_COPIES:
        cause = f"The paper's formulation takes at most {_MAX_COPIES:,} sites times visits."
        raise InputError(f"{cause} The fast method has no such limit.")
    if max(problem.drain.max(), problem.toll.max()) > _MAX_COEFFICIENT:
        raise InputError("The costs are too far apart for the solver. Check their units.")
    return Formulation(problem)


def _solve_as_in_the_paper(problem: Problem, deadline: Deadline) -> Solution:
    """With visits left open, the paper allows one more until the lifetime stops growing."""
    site = problem.first_choice()
    best = Solution([(site, float(problem.longest_stay_s[site]))], fixed_routing_bound_s(problem))
    for visits in [problem.visits] if problem.visits else count(1):
        found = _formulate(replace(problem, visits=visits)).solve(deadline.left_s())
        grew = found.lifetime_s > best.lifetime_s * (1 + OPTIMAL_GAP)
        best = Solution(
            found.route if found.lifetime_s > best.lifetime_s else best.route,
            min(found.bound_s, best.bound_s) if problem.visits else best.bound_s,
        )
        if deadline.passed() or not grew:
            break
    return best


def export_model(problem: Problem, path: Path) -> None:
    """Write the paper's formulation for another solver."""
    if Path(path).suffix.lower() not in (".lp", ".mps"):
        raise InputError.at(path, None, "name a file that ends in .lp or .mps.")
    if problem.visits is None:
        raise InputError.at(path, None, "an exported model needs a number of visits, not auto.")
    if (problem.e0_j <= 0).any():
        raise InputError.at(path, None, "there is no model to export: a battery is empty.")
    with drafting(Path(path)) as draft:
        _formulate(problem).export(draft, Path(path).suffix)


def plan_route(
    scenario: Scenario,
    costs: CostTable | None = None,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    *,
    method: str = "fast",
    visits: int | None = 1,
    start: str | None = None,
    energy_j: Floats | None = None,
) -> Plan:
    """Find the first site, the route and the stays with the longest lifetime. See `pose`."""
    if not time_limit_s > 0:
        raise InputError(f"The time limit must be above 0 s, not {time_limit_s:g}.")
    method = known("method", method, METHODS)
    sites = scenario.network.field.sites
    problem = pose(scenario, costs, visits=visits, start=start, energy_j=energy_j)
    solution = solve(problem, time_limit_s, method)
    made_for = to_words(for_plan(scenario.network))
    if solution is None:
        return Plan(
            "infeasible", None, None, None, [], _why_not(scenario, problem), visits, made_for
        )
    route = [
        Stop(sites.ids[site], float(sites.xyz_m[site, 0]), float(sites.xyz_m[site, 1]), stay_s)
        for site, stay_s in solution.route
    ]
    bound_s = max(solution.bound_s, solution.lifetime_s)
    gap = 1 - solution.lifetime_s / bound_s
    status: Literal["optimal", "time_limit"] = "optimal" if gap <= OPTIMAL_GAP else "time_limit"
    return Plan(status, solution.lifetime_s, bound_s, gap, route, None, visits, made_for)


def _why_not(scenario: Scenario, problem: Problem) -> str:
    field, site = scenario.network.field, problem.first_choice()
    if (problem.e0_j <= 0).any():
        empty = [field.motes.ids[row] for row in np.flatnonzero(problem.e0_j <= 0)]
        return f"The network's life is over: no energy is left in mote {some(empty)}."
    needed_j = problem.c_w[:, site] * problem.t_min_s + problem.f_j[:, site]
    mote = int((needed_j / problem.e0_j).argmax())
    where = "Even at the best site" if problem.start is None else "At the start site"
    return (
        f"{where}, {field.sites.ids[site]}, a stay of t_min_s = {problem.t_min_s:,.0f} would cost "
        f"mote {field.motes.ids[mote]} {needed_j[mote]:.4g} J of its {problem.e0_j[mote]:.4g} J. "
        f"The longest possible stay there is {problem.longest_stay_s[site]:,.0f} s."
    )
