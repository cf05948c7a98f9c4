"""Each mote's cheapest way to the sink, when passing through a mote has a price."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ..field import Field
from ..geometry import Floats, Ints


def cheapest_paths(field: Field, place: int, prices: Floats) -> tuple[Floats, Ints]:
    """Each mote's least sum of prices, its own included, and its parent (the sink comes last)."""
    links, around, motes = field.links, field.around[place], len(field.motes)
    # Searched outwards from the sink, so an edge costs the price of the mote that it enters.
    entered = np.concatenate([links.indices, around]).astype(np.int32)
    starts = np.append(links.indptr, len(entered)).astype(np.int32)
    graph = csr_array((prices[entered], entered, starts), shape=(motes + 1,) * 2)
    cost, parent = dijkstra(graph, indices=motes, return_predecessors=True)
    return cost[:motes], parent[:motes].astype(np.int64)
