"""Good sites, found quickly and without proof: round the LP's answer, then trade sites."""

from __future__ import annotations

import numpy as np

from roamsink_sim.world.geometry import Ints

from .highs import Deadline
from .problem import Problem
from .stays import StayLp, Stays

# Sites tried for each side of a trade.
_CANDIDATES = 6


def round_stays(problem: Problem, lp: StayLp, rng: np.random.Generator) -> Stays | None:
    """Settle the sites whose stays are shorter than t_min a few at a time, solving in between."""
    visits = problem.required_visits()
    undecided = problem.holdable.copy()
    while True:
        stays = lp.solve(visits, undecided)
        if stays is None:
            return None
        share = stays.time / problem.t_min
        short = np.flatnonzero((visits == 0) & (share > 1e-9) & (share < 1))
        if not short.size:
            return lp.solve(np.where(share > 1e-9, 1, visits))
        noisy = share[short] + rng.uniform(-0.2, 0.2, short.size)
        for at in np.argsort(-abs(noisy - 0.5))[: 1 + short.size // 4]:
            undecided[short[at]] = False
            visits[short[at]] = noisy[at] > 0.5


def trade_sites(problem: Problem, lp: StayLp, stays: Stays, deadline: Deadline) -> Stays:
    """Add, drop or swap one site at a time for as long as that helps."""
    while True:
        for visits in _trades(problem, stays):
            if deadline.passed():
                return stays
            traded = lp.solve(visits)
            if traded is not None and traded.lifetime > stays.lifetime * (1 + 1e-6):
                stays = traded
                break
        else:
            return stays


def _trades(problem: Problem, stays: Stays) -> list[Ints]:
    """Sites to add, drop or swap, the most promising first.

    A stay that is only as long as t_min forces it to be has a negative gain, and is dropped first.
    """
    order = np.argsort(stays.gain, kind="stable")
    droppable = (stays.visits > problem.required_visits()) & (stays.gain < 0)
    addable = (stays.visits == 0) & problem.holdable
    drops = [site for site in order if droppable[site]][:_CANDIDATES]
    adds = [site for site in order[::-1] if addable[site]][:_CANDIDATES]
    trades = []
    for drop in (None, *drops):
        for add in (None, *adds):
            visits = stays.visits.copy()
            if drop is not None:
                visits[drop] = 0
            if add is not None:
                visits[add] = 1
            trades.append(visits)
    return trades[1:]
