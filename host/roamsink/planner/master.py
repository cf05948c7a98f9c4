"""A relaxation of the MILP that is tightened only as far as it must be.

At first it chooses sites and stays, with no route at all. If the sites that it likes admit no path,
`add_moves` has it count the moves between each pair of sites too. These may still form loops apart
from the route, which `cut_loops` forbids one by one. Moves that hang together are a route.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components

from roamsink_sim.world.geometry import Floats, Ints

from .highs import Deadline, Model
from .problem import SOLVER_GAP, Problem
from .stays import Stays


class Master:
    def __init__(self, problem: Problem, motes: Ints) -> None:
        self._problem = problem
        self._model = model = Model(mip_rel_gap=SOLVER_GAP, mip_abs_gap=0.0)
        sites, one = problem.sites, eye_array(problem.sites)
        self._time = model.add_columns(sites, gain=1)
        self._visits = model.add_columns(sites, whole=True)
        model.bound_columns(self._visits, problem.required_visits(), problem.holdable)
        self._visited = self._visits
        self._longest = diags_array(problem.longest_stay_s / problem.unit_s)
        model.add_rows(0, math.inf, (one, self._time), (-problem.t_min * one, self._visits))
        model.add_rows(-math.inf, 0, (one, self._time), (-self._longest, self._visits))
        self._watched = np.zeros(len(problem.drain), dtype=bool)
        self._watch(motes)
        self.has_moves = False
        self._values: Floats = np.empty(0)

    def _watch(self, motes: Ints) -> None:
        self._watched[motes] = True
        terms = (self._problem.drain[motes], self._time), (self._problem.toll[motes], self._visits)
        self._model.add_rows(-math.inf, 1, *terms)

    def solve(self, deadline: Deadline, known: Stays, path: list[int]) -> tuple[Ints | None, float]:
        """The best visits found, and a bound. The search starts from `known`, reached by `path`."""
        point = np.zeros(self._model.columns)
        point[self._time], point[self._visited] = known.time, known.visits > 0
        point[self._visits] = known.visits
        if self.has_moves:
            np.add.at(point, self._ends[[path[0], path[-1]]], 1)
            for pair in pairwise(path):
                point[self._moves[self._pair_numbers[min(pair), max(pair)]]] += 1
        self._model.highs.setSolution(len(point), np.arange(len(point)), point)
        values = self._model.solve(deadline)
        proven = self._model.status_is("kOptimal") or self._model.status_is("kTimeLimit")
        bound = float(self._model.highs.getInfo().mip_dual_bound) if proven else math.inf
        if values is None:
            return None, bound or math.inf
        self._values = values
        return values[self._visits].round().astype(np.int64), bound or math.inf

    def watch_overspent(self) -> bool:
        """Add the rows of motes that the last answer overspends. False if there are none."""
        problem, values = self._problem, self._values
        used = problem.drain @ values[self._time] + problem.toll @ values[self._visits]
        if not (used[~self._watched] > 1 + 1e-6).any():
            return False
        self._watch(np.flatnonzero(~self._watched & (used > 0.95)))
        return True

    def add_moves(self) -> None:
        problem, model = self._problem, self._model
        sites, one, most = problem.sites, eye_array(problem.sites), problem.most_visits
        pairs = [(j, k) for j in range(sites) for k in problem.adjacent[j] if j < k]
        self._pair_numbers = {pair: number for number, pair in enumerate(pairs)}
        self._pairs = np.array(pairs, dtype=np.int64).reshape(-1, 2)
        self._moves = model.add_columns(len(pairs), 2 * most[self._pairs].min(axis=1), whole=True)
        # How many of the route's two ends are at each site.
        self._ends = model.add_columns(sites, whole=True)
        model.bound_columns(self._ends, problem.required_visits(), 2)
        model.bound_columns(self._visits, problem.required_visits(), most)
        at = self._pairs.ravel(), np.repeat(np.arange(len(pairs)), 2)
        touches = csr_array((np.ones(2 * len(pairs)), at), shape=(sites, len(pairs)))
        model.add_rows(0, 0, (touches, self._moves), (one, self._ends), (-2 * one, self._visits))
        model.add_rows(2, 2, (np.ones((1, sites)), self._ends))
        if most.max() > 1:
            self._visited = model.add_columns(sites, 1, whole=True)
            model.add_rows(
                -math.inf, 0, (one, self._visits), (-diags_array(most * 1.0), self._visited)
            )
            model.add_rows(0, math.inf, (one, self._visits), (-one, self._visited))
            model.add_rows(-math.inf, 0, (one, self._time), (-self._longest, self._visited))
        else:
            model.bound_columns(self._moves, 0, 1)
        self.has_moves = True

    def _made(self) -> Ints:
        """The moves of the last answer, a row each."""
        return np.repeat(self._pairs, self._values[self._moves].round().astype(int), axis=0)

    def cut_loops(self) -> bool:
        """Forbid the last answer's loops that the route does not touch. False if it has none."""
        sites, made = self._problem.sites, self._made()
        graph = csr_array(
            (np.ones(len(made)), tuple(made.T.astype(np.int32))), shape=(sites, sites)
        )
        _, island = connected_components(graph, directed=False)
        loops = set(island[made.ravel()]) - set(island[self._values[self._ends] > 0.5])
        for loop in sorted(loops):
            inside = island == loop
            crosses = inside[self._pairs[:, 0]] != inside[self._pairs[:, 1]]
            each = np.ones((int(inside.sum()), 1))
            # Whichever of these sites is visited, the route must come in and go out, or end here.
            self._model.add_rows(
                0,
                math.inf,
                (each * crosses, self._moves),
                (each * inside, self._ends),
                (-2 * np.eye(sites)[inside], self._visited),
            )
        return bool(loops)

    def route(self) -> list[int]:
        """The trail that makes each of the last answer's moves once (Hierholzer's method)."""
        ways: list[list[int]] = [[] for _ in range(self._problem.sites)]
        for j, k in self._made().tolist():
            ways[j].append(k)
            ways[k].append(j)
        start = self._problem.start
        stack = [int(self._values[self._ends].argmax()) if start is None else start]
        trail = []
        while stack:
            if ways[stack[-1]]:
                onward = ways[stack[-1]].pop()
                ways[onward].remove(stack[-1])
                stack.append(onward)
            else:
                trail.append(stack.pop())
        return trail[::-1]
