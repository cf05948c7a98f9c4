"""Puts chosen sites in an order that the sink can travel. Quick, but it may miss one."""

from __future__ import annotations

import random
from collections import deque

from roamsink_sim.world.geometry import Ints

from .problem import Problem

_STEPS_PER_SITE = 40


def path_through(problem: Problem, visits: Ints, rng: random.Random) -> list[int] | None:
    """An order of exactly these visits, by Pósa's method: extend the path; turn it when stuck."""
    left = visits.tolist()
    chosen = [site for site, count in enumerate(left) if count]
    near = {site: [other for other in problem.adjacent[site] if left[other]] for site in chosen}
    length = sum(left)
    path = [
        min(chosen, key=lambda site: len(near[site])) if problem.start is None else problem.start
    ]
    left[path[0]] -= 1
    for _ in range(_STEPS_PER_SITE * length):
        if len(path) == length:
            return path
        onward = [site for site in near[path[-1]] if left[site]]
        if onward:
            # Go first to the site with the fewest unvisited neighbours, or it may be cut off later.
            site = min(onward, key=lambda s: (sum(left[o] for o in near[s]), rng.random()))
            left[site] -= 1
            path.append(site)
            continue
        ends_near = set(near[path[-1]])
        pivots = [at for at, site in enumerate(path[:-2]) if site in ends_near]
        pivot = rng.choice(pivots + [-1] * (problem.start is None) or [len(path)])
        path[pivot + 1 :] = path[:pivot:-1] if pivot >= 0 else path[::-1]
    return None


def walk_near(problem: Problem, wanted: Ints, rng: random.Random) -> list[int]:
    """A route that takes in many wanted sites, by way of others or of repeat visits if need be."""
    left = problem.most_visits.tolist()
    unseen = {site for site, count in enumerate(wanted.tolist()) if count}
    path = [rng.choice(sorted(unseen)) if problem.start is None else problem.start]
    leg, turned = path[:], problem.start is not None
    while leg or not turned:
        for site in leg:
            left[site] -= 1
            unseen.discard(site)
        if not leg:
            path.reverse()
            turned = True
        leg = _to_nearest(problem, path[-1], unseen, left, rng)
        path += leg
    return path


def _to_nearest(
    problem: Problem, origin: int, unseen: set[int], left: list[int], rng: random.Random
) -> list[int]:
    """The fewest moves to an unseen site; empty if none can be reached."""
    came_from, queue = {origin: origin}, deque([origin])
    while queue:
        site = queue.popleft()
        onward = [
            other for other in problem.adjacent[site] if left[other] and other not in came_from
        ]
        rng.shuffle(onward)
        if ends := [other for other in onward if other in unseen]:
            leg = [min(ends, key=lambda end: len(unseen.intersection(problem.adjacent[end])))]
            while site != origin:
                leg.append(site)
                site = came_from[site]
            return leg[::-1]
        came_from |= dict.fromkeys(onward, site)
        queue.extend(onward)
    return []
