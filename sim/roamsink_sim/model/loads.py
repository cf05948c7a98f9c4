"""How many packets a second each mote sends, for one place of the sink."""

from __future__ import annotations

import numpy as np

from ..field import Field
from ..geometry import Floats


def uniform_loads(field: Field, place: int, packets_per_s: Floats) -> Floats:
    """Own and relayed packets per second, when each goes to a uniformly drawn parent."""
    hops = field.hops[place]
    child = np.repeat(np.arange(len(hops)), field.degree)
    parent = field.links.indices
    upward = hops[parent] == hops[child] - 1
    child, parent = child[upward], parent[upward]
    share = 1 / np.bincount(child, minlength=len(hops))[child]

    # From the rim inwards, so that a mote's load is whole before it is passed on.
    order = np.argsort(-hops[child], kind="stable")
    loads = packets_per_s.copy()
    for level in np.split(order, np.flatnonzero(np.diff(hops[child[order]])) + 1):
        np.add.at(loads, parent[level], loads[child[level]] * share[level])
    return loads
