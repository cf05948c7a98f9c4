"""Where the sink's vehicle can go in one move, and how far that is."""

from __future__ import annotations

import math

from scipy.sparse import csr_array

from . import geometry
from .geometry import Floats, Points


class Travel:
    """In straight lines of at most `d_max_m`. Other ways of travelling override both methods."""

    def __init__(self, d_max_m: float) -> None:
        self.d_max_m = d_max_m

    def moves(self, sites: Points) -> csr_array:
        """1 where one move leads from the site of that row to the site of that column."""
        return geometry.within(sites.xyz_m, self.d_max_m)

    def distance_m(self, from_m: Floats, to_m: Floats) -> float:
        return math.dist(from_m, to_m)
