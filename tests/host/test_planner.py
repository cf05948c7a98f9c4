from dataclasses import replace
from itertools import combinations, pairwise, permutations

import numpy as np
import pytest
from scipy.optimize import linprog

from roamsink_host.planner import Problem, fixed_routing_bound_s, plan_route, solve
from roamsink_host.scenario import load_scenario
from roamsink_sim import geometry


def instance(seed, d_max, t_min_s, sites=6):
    rng = np.random.default_rng(seed)
    motes_m, sites_m = rng.random((8, 2)), rng.random((sites, 2))
    distance = np.linalg.norm(motes_m[:, None] - sites_m, axis=2)
    moves = geometry.within(sites_m, d_max)
    return Problem(
        e0_j=rng.uniform(30, 50, 8),
        c_w=1e-6 / (0.02 + distance**2),
        f_j=rng.uniform(0, 2, (8, sites)),
        adjacent=[geometry.neighbours(moves, site) for site in range(sites)],
        t_min_s=t_min_s,
    )


def is_path(problem, order):
    return all(b in problem.adjacent[a] for a, b in pairwise(order))


def brute_force_s(problem):
    """Try every set of sites that some path visits, with an LP for the stays."""
    best_s = None
    for size in range(1, problem.sites + 1):
        for chosen in map(list, combinations(range(problem.sites), size)):
            if not any(is_path(problem, order) for order in permutations(chosen)):
                continue
            spare_j = problem.e0_j - problem.f_j[:, chosen].sum(axis=1)
            bounds = (problem.t_min_s / 1e6, None)
            stays = linprog(-np.ones(size), 1e6 * problem.c_w[:, chosen], spare_j, bounds=bounds)
            if stays.success:
                best_s = max(best_s or 0, -1e6 * stays.fun)
    return best_s


def assert_feasible(problem, route):
    order, stays_s = map(list, zip(*route, strict=True))
    used_j = problem.c_w[:, order] @ stays_s + problem.f_j[:, order].sum(axis=1)
    assert is_path(problem, order) and len(set(order)) == len(order)
    assert min(stays_s) >= problem.t_min_s * (1 - 1e-6)
    assert (used_j <= problem.e0_j * (1 + 1e-6)).all()


@pytest.mark.parametrize(
    ("d_max", "t_min_s", "loosened"),
    [(2, 1e3, None), (0.4, 1e3, "d_max"), (2, 1.2e6, "t_min"), (0.5, 6e5, "d_max")],
)
def test_the_milp_equals_brute_force(d_max, t_min_s, loosened):
    binds = 0
    for seed in range(10):
        problem = instance(seed, d_max, t_min_s)
        solution, best_s = solve(problem), brute_force_s(problem)
        assert solution.lifetime_s == pytest.approx(best_s, rel=1e-3)
        assert best_s * (1 - 1e-6) <= solution.bound_s <= fixed_routing_bound_s(problem)
        assert_feasible(problem, solution.route)
        free = instance(seed, 2, t_min_s) if loosened == "d_max" else replace(problem, t_min_s=1)
        binds += solve(free).lifetime_s > 1.01 * best_s
    assert loosened is None or binds >= 3


def test_a_t_min_that_no_site_can_hold_is_infeasible_and_says_why():
    plan = plan_route(load_scenario("demo", ["sink.t_min_s=1e9"]))
    assert (plan.status, plan.lifetime_s, plan.route) == ("infeasible", None, [])
    assert "t_min_s" in plan.reason


def test_a_time_limit_is_not_called_optimal():
    plan = plan_route(load_scenario("paper-8x8", ["sink.t_min_s=1e6"]), time_limit_s=0.01)
    assert plan.status == "time_limit"
    assert plan.gap == pytest.approx(1 - plan.lifetime_s / plan.bound_s) and plan.gap > 0.001
