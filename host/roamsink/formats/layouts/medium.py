"""The links of a Cooja simulation, by the rules of its radio medium."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from roamsink_sim.world import geometry
from roamsink_sim.world.geometry import Points

# The sender's id, the receiver's, and the pdr.
Edge = tuple[str, str, float]


@dataclass(frozen=True, eq=False)
class CoojaMedium:
    # Cooja's class: UDGM, UDGMConstantLoss or DirectedGraphMedium.
    name: str
    tx_ratio: float = 1.0
    rx_ratio: float = 1.0
    # Only a graph lists its links.
    edges: list[Edge] = field(default_factory=list)

    @property
    def is_graph(self) -> bool:
        return self.name == "DirectedGraphMedium"

    def links(self, motes: Points, range_m: float) -> list[Edge]:
        if self.is_graph:
            return self.edges
        pairs = geometry.within(motes.xyz_m, range_m).tocoo()
        # UDGM's loss grows with the square of the distance, up to its ratio at the range's edge.
        share = ((motes.xyz_m[pairs.row] - motes.xyz_m[pairs.col]) ** 2).sum(axis=1) / range_m**2
        if self.name == "UDGMConstantLoss":
            share = np.ones_like(share)
        pdr = self.tx_ratio * (1 - share.clip(max=1) * (1 - self.rx_ratio))
        rows = zip(pairs.row.tolist(), pairs.col.tolist(), pdr.tolist(), strict=True)
        return [(motes.ids[src], motes.ids[dst], each) for src, dst, each in rows]
