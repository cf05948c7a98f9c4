"""The MILP as Basagni et al. wrote it: a method per constraint, under the paper's numbers.

To allow several visits to a site, it gets that many copies: none is joined to another, and each is
joined to all copies of the adjacent sites.
"""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pulp

from .problem import SOLVER_GAP, Problem, Solution


class Formulation:
    def __init__(self, problem: Problem) -> None:
        self._copies = copies = problem.visits or 1
        self._problem = problem = replace(
            problem,
            c_w=np.repeat(problem.c_w, copies, axis=1),
            f_j=np.repeat(problem.f_j, copies, axis=1),
            adjacent=[
                [copies * other + copy for other in adjacent for copy in range(copies)]
                for adjacent in problem.adjacent
                for _ in range(copies)
            ],
        )
        self._sites = range(problem.sites)
        self._arcs = [(j, k) for j in self._sites for k in problem.adjacent[j]]
        self.model = pulp.LpProblem("sink_route", pulp.LpMaximize)
        self._domains()
        self._lifetime()
        self._batteries()
        self._stays()
        self._one_start_and_one_end()
        self._flow()
        self._no_cycles()

    def _domains(self) -> None:
        """(9) to (11). `first` and `last` are the arcs from the origin and to the destination."""
        variable = self.model.add_variable
        self._t = [variable(f"t_{k}", 0) for k in self._sites]
        self._u = [variable(f"u_{k}", 0) for k in self._sites]
        self._y = [variable(f"y_{k}", cat=pulp.LpBinary) for k in self._sites]
        self._first = [variable(f"x_origin_{k}", cat=pulp.LpBinary) for k in self._sites]
        self._last = [variable(f"x_{k}_end", cat=pulp.LpBinary) for k in self._sites]
        self._x = {(j, k): variable(f"x_{j}_{k}", cat=pulp.LpBinary) for j, k in self._arcs}

    def _lifetime(self) -> None:
        """(1)"""
        self.model += pulp.lpSum(self._t), "lifetime"

    def _batteries(self) -> None:
        """(2)"""
        for i, (c, f) in enumerate(zip(self._problem.drain, self._problem.toll, strict=True)):
            terms = zip([*self._t, *self._y], [*c.tolist(), *f.tolist()], strict=True)
            self.model += pulp.LpAffineExpression(terms) <= 1, f"battery_{i}"

    def _stays(self) -> None:
        """(3)"""
        problem = self._problem
        t_min = problem.t_min_s / problem.unit_s
        for k, longest_s in enumerate(problem.longest_stay_s.tolist()):
            self.model += self._t[k] >= t_min * self._y[k], f"shortest_stay_{k}"
            self.model += self._t[k] <= longest_s / problem.unit_s * self._y[k], f"longest_stay_{k}"

    def _one_start_and_one_end(self) -> None:
        """(4) and (5)"""
        self.model += pulp.lpSum(self._first) == 1, "one_start"
        self.model += pulp.lpSum(self._last) == 1, "one_end"
        if self._problem.start is not None:
            self.model += self._first[self._copies * self._problem.start] == 1, "start_site"

    def _flow(self) -> None:
        """(6) and (7)"""
        for k, adjacent in enumerate(self._problem.adjacent):
            inward = self._first[k] + pulp.lpSum(self._x[j, k] for j in adjacent)
            outward = self._last[k] + pulp.lpSum(self._x[k, j] for j in adjacent)
            self.model += inward == outward, f"in_is_out_{k}"
            self.model += inward == self._y[k], f"in_is_visit_{k}"

    def _no_cycles(self) -> None:
        """(8)"""
        q = self._problem.sites
        for j, k in self._arcs:
            self.model += self._u[j] - self._u[k] + q * self._x[j, k] <= q - 1, f"order_{j}_{k}"

    def export(self, path: Path, suffix: str | None = None) -> None:
        """Write the model as LP or MPS, by the suffix, with the objective in seconds."""
        self.model.setObjective(self._problem.unit_s * pulp.lpSum(self._t))
        if (suffix or path.suffix).lower() == ".mps":
            self.model.writeMPS(str(path), with_objsense=True)
        else:
            self.model.writeLP(str(path))
        self.model.setObjective(pulp.lpSum(self._t))

    def solve(self, time_limit_s: float) -> Solution:
        self.model.solve(pulp.HiGHS(msg=False, timeLimit=time_limit_s, gapRel=SOLVER_GAP))
        # PuLP's status reads "Optimal" after a time limit, so the gap comes from HiGHS's own bound.
        bound = abs(self.model.solverModel.getInfo().mip_dual_bound)
        found = self.model.sol_status in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible)
        bound_s = bound * self._problem.unit_s if bound else math.inf
        return Solution(self._route() if found else [], bound_s)

    def _route(self) -> list[tuple[int, float]]:
        following = {j: k for (j, k), x in self._x.items() if x.value() > 0.5}
        order = [k for k in self._sites if self._first[k].value() > 0.5]
        while order and order[-1] in following:
            order.append(following.pop(order[-1]))
        return [(k // self._copies, self._t[k].value() * self._problem.unit_s) for k in order]
