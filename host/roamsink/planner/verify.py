"""Checks a route against the paper's constraints, in joules and seconds and with no solver."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise

import numpy as np

from .problem import Problem

_TOLERANCE = 1e-6


def violations(problem: Problem, route: list[tuple[int, float]]) -> list[str]:
    """What is wrong with a route of (site, stay in seconds); empty if nothing is."""
    if not route:
        return ["(4, 5) the route has no first and last site"]
    sites, stays_s = (list(column) for column in zip(*route, strict=True))
    used_j = problem.c_w[:, sites] @ stays_s + problem.f_j[:, sites].sum(axis=1)
    overspent = np.flatnonzero(~(used_j <= problem.e0_j * (1 + _TOLERANCE)))
    found = [f"(2) mote row {mote} spends {used_j[mote]:g} J" for mote in overspent]
    found += [
        f"(3) the stay at site row {site} is only {stay_s:g} s"
        for site, stay_s in route
        if stay_s < problem.t_min_s * (1 - _TOLERANCE)
    ]
    if problem.start not in (None, sites[0]):
        found.append("(4) the route does not begin at the start site")
    found += [
        f"(6, 7) there is no move from site row {j} to {k}"
        for j, k in pairwise(sites)
        if k not in problem.adjacent[j]
    ]
    return found + [
        f"(8) site row {site} is visited {count} times"
        for site, count in Counter(sites).items()
        if problem.visits is not None and count > problem.visits
    ]
