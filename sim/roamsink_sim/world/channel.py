"""Who hears whom. A channel gives the links between motes, and those of a sink at any point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from . import geometry
from .geometry import Floats, Ints, Points


class SinkLinks(NamedTuple):
    motes: Ints
    # The share of frames delivered from each of them to the sink, and back.
    up: Floats
    down: Floats


class Channel:
    """`pdr[a, b]` is the share of frames from mote a that mote b gets. Each link has a way back."""

    def __init__(self, pdr: csr_array) -> None:
        self.pdr = pdr.sorted_indices()

    def links_at(self, xyz_m: Floats) -> SinkLinks:
        """Whom a sink at that point hears, in the order of their rows."""
        raise NotImplementedError


class DiscChannel(Channel):
    """The paper's: all within `range_m` hear every frame, and nobody else hears any."""

    def __init__(self, motes: Points, range_m: float) -> None:
        super().__init__(geometry.within(motes.xyz_m, range_m))
        self._reach_m = range_m * geometry.SLACK
        self._tree = cKDTree(motes.xyz_m)

    def links_at(self, xyz_m: Floats) -> SinkLinks:
        rows = self._tree.query_ball_point(xyz_m, self._reach_m, return_sorted=True)
        return SinkLinks(np.array(rows, dtype=np.int64), np.ones(len(rows)), np.ones(len(rows)))


class MeasuredChannel(Channel):
    """Links from a trace. The sink has those of the nearest mote, if that is within `range_m`."""

    def __init__(self, motes: Points, range_m: float, pdr: csr_array) -> None:
        super().__init__(pdr)
        self._back = csr_array(self.pdr.T).sorted_indices()
        self._reach_m = range_m * geometry.SLACK
        self._tree = cKDTree(motes.xyz_m)

    def links_at(self, xyz_m: Floats) -> SinkLinks:
        away_m, nearest = self._tree.query(xyz_m)
        if away_m > self._reach_m:
            return SinkLinks(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0))
        own = slice(self.pdr.indptr[nearest], self.pdr.indptr[nearest + 1])
        motes = np.append(self.pdr.indices[own], nearest).astype(np.int64)
        up, down = np.append(self._back.data[own], 1), np.append(self.pdr.data[own], 1)
        order = motes.argsort()
        return SinkLinks(motes[order], up[order], down[order])
