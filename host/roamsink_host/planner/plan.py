"""Check, build, solve, read: from a scenario to the best route, with an honest status."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any, Literal

from ..costs import Costs, analytic_costs
from ..errors import InputError
from ..scenario import Scenario
from .bounds import fixed_routing_bound_s
from .formulation import Formulation
from .problem import OPTIMAL_GAP, Problem, Solution

VERSION = 1
DEFAULT_TIME_LIMIT_S = 60.0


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

    def to_json(self) -> dict[str, Any]:
        return {"version": VERSION, **asdict(self)}


def solve(problem: Problem, time_limit_s: float = DEFAULT_TIME_LIMIT_S) -> Solution | None:
    """The best route found in time, or None if no route exists."""
    best_site = int(problem.longest_stay_s.argmax())
    # Staying at one site is a route, and every route has a first site.
    staying = [(best_site, float(problem.longest_stay_s[best_site]))]
    if staying[0][1] < problem.t_min_s:
        return None
    found = Formulation(problem).solve(time_limit_s)
    route = found.route if found.lifetime_s >= staying[0][1] else staying
    return Solution(route, min(found.bound_s, fixed_routing_bound_s(problem)))


def plan_route(
    scenario: Scenario, costs: Costs | None = None, time_limit_s: float = DEFAULT_TIME_LIMIT_S
) -> Plan:
    """Find the first site, the route and the stays with the longest lifetime."""
    if not time_limit_s > 0:
        raise InputError(f"The time limit must be above 0 s, not {time_limit_s:g}.")
    network = scenario.network
    sites = network.field.sites
    problem = Problem.of(network, costs or analytic_costs(scenario))
    solution = solve(problem, time_limit_s)
    if solution is None:
        best = int(problem.longest_stay_s.argmax())
        reason = (
            f"No site can be held for t_min_s = {problem.t_min_s:,.0f}: even at the best, site "
            f"{sites.ids[best]}, a mote dies after {problem.longest_stay_s[best]:,.0f} s."
        )
        return Plan("infeasible", None, None, None, [], reason)
    route = [
        Stop(sites.ids[site], float(sites.xyz_m[site, 0]), float(sites.xyz_m[site, 1]), stay_s)
        for site, stay_s in solution.route
    ]
    bound_s = max(solution.bound_s, solution.lifetime_s)
    gap = 1 - solution.lifetime_s / bound_s
    status: Literal["optimal", "time_limit"] = "optimal" if gap <= OPTIMAL_GAP else "time_limit"
    return Plan(status, solution.lifetime_s, bound_s, gap, route)
