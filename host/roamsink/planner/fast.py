"""The default, exact method: choose sites first, and worry about the route only if it binds.

Rounding the LP's answer gives a route, and the LP a bound. If they are close, that is all. If not,
the master problem (master.py) lowers the bound and offers better sites until they are.
"""

from __future__ import annotations

import random

import numpy as np

from roamsink_sim.world.geometry import Ints

from .highs import Deadline
from .master import Master
from .paths import path_through, walk_near
from .problem import OPTIMAL_GAP, Problem, Solution
from .rounding import round_stays, trade_sites
from .stays import StayLp, Stays

# The share of the time limit that may go to guessing, before proof is attempted.
_GUESSING = 0.3
_WALKS = 10


class FastSearch:
    def __init__(self, problem: Problem, time_limit_s: float) -> None:
        self._problem = problem
        self._deadline = Deadline(time_limit_s)
        self._guessing = Deadline(_GUESSING * time_limit_s)
        self._rng = random.Random(0)
        self._lp = StayLp(problem)
        self._bound = self._lp.bound()
        site = problem.first_choice()
        time = np.zeros(problem.sites)
        time[site] = problem.longest_stay_s[site] / problem.unit_s
        # The best route so far, and the best sites whether or not a route joins them.
        self._path = [site]
        self._best = self._best_sites = Stays(self._visits(self._path), time, 0 * time)

    def solve(self) -> Solution:
        self._guess()
        if not self._finished():
            self._prove()
        best, unit_s = self._best, self._problem.unit_s
        stay_s = np.maximum(best.time * unit_s / np.maximum(best.visits, 1), self._problem.t_min_s)
        return Solution([(site, float(stay_s[site])) for site in self._path], self._bound * unit_s)

    def _finished(self) -> bool:
        return self._best.lifetime >= self._bound * (1 - OPTIMAL_GAP) or self._deadline.passed()

    def _visits(self, path: list[int]) -> Ints:
        return np.bincount(path, minlength=self._problem.sites).astype(np.int64)

    def _guess(self) -> None:
        rng = np.random.default_rng(0)
        # Guess less on a small problem, which the exact method solves quickly anyway.
        for _ in range(1 + self._problem.sites // 4):
            stays = round_stays(self._problem, self._lp, rng)
            if stays is not None:
                self._offer_sites(stays)
            if stays is not None and not self._finished():
                self._offer_sites(trade_sites(self._problem, self._lp, stays, self._guessing))
            if self._finished() or self._guessing.passed():
                return

    def _offer_sites(self, stays: Stays) -> bool:
        """Keep these sites if they beat the best. False if they do, but no path was found."""
        if stays.lifetime > self._best_sites.lifetime and stays.visits.max() == 1:
            self._best_sites = stays
        if stays.lifetime <= self._best.lifetime:
            return True
        path = path_through(self._problem, stays.visits, self._rng)
        if path is not None:
            self._best, self._path = stays, path
            return True
        for _ in range(_WALKS):
            if not self._deadline.passed():
                self._offer_path(walk_near(self._problem, stays.visits, self._rng))
        return False

    def _offer_path(self, path: list[int]) -> None:
        stays = self._lp.solve(self._visits(path))
        if stays is not None and stays.lifetime > self._best.lifetime:
            self._best, self._path = stays, path

    def _prove(self) -> None:
        master = Master(self._problem, self._lp.motes)
        while not self._finished():
            if not master.has_moves and self._route_binds():
                master.add_moves()
            known = self._best if master.has_moves else self._best_sites
            visits, bound = master.solve(self._deadline, known, self._path)
            self._bound = min(self._bound, bound)
            if visits is None:
                return
            stays = self._lp.solve(visits)
            routed = stays is None or self._offer_sites(stays)
            tightened = master.watch_overspent()
            if not master.has_moves:
                if not routed or not tightened:
                    master.add_moves()
            elif not master.cut_loops():
                self._offer_path(master.route())
                if not tightened:
                    return

    def _route_binds(self) -> bool:
        """Whether guessing found much better sites than it could join."""
        return self._best.lifetime < 0.98 * self._best_sites.lifetime
