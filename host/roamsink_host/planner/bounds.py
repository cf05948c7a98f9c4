"""Lifetimes that no route can beat."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linprog

from ..errors import RoamsinkError
from .problem import Problem


def fixed_routing_bound_s(problem: Problem) -> float:
    """The LP over stays alone: the MILP with no route, no t_min and no f_ik."""
    drain = problem.drain
    result = linprog(-np.ones(problem.sites), A_ub=drain, b_ub=np.ones(len(drain)))
    if not result.success:
        raise RoamsinkError(f"The LP over stays could not be solved: {result.message}")
    return float(-result.fun * problem.unit_s)
