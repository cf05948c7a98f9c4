"""Seeded fields of five kinds, for holding priced routing against GMRE and the bound."""

import numpy as np

from roamsink_sim.world import geometry
from roamsink_sim.world.field import Field, connecting_range_m
from roamsink_sim.world.network import Network, default_queue_packets
from roamsink_sim.world.profiles import PAPER

KINDS = ("sparse", "clustered", "corridor", "holes", "unequal")


def _positions(kind: str, motes: int, rng: np.random.Generator) -> np.ndarray:
    if kind == "clustered":
        return rng.random((5, 2))[rng.integers(5, size=motes)] * 200 + rng.normal(0, 18, (motes, 2))
    if kind == "corridor":
        return rng.random((motes, 2)) * [500, 40]
    xy_m = rng.random((4 * motes, 2)) * 200
    if kind == "holes":
        for centre_m in 40 + rng.random((3, 2)) * 120:
            xy_m = xy_m[np.linalg.norm(xy_m - centre_m, axis=1) > 35]
    return xy_m[:motes]


def seeded_network(seed: int, energy_j: float = 50) -> tuple[str, Network]:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    count = int(rng.integers(40, 121))
    motes = geometry.numbered(np.column_stack([_positions(kind, count, rng), np.zeros(count)]))
    shape = (8, 2) if kind == "corridor" else (int(rng.integers(3, 7)),) * 2
    sites = geometry.grid(*shape, motes.xyz_m.min(axis=0), motes.xyz_m.max(axis=0))
    # Sparse fields barely hang together; the others have a little to spare.
    least_m = max(
        connecting_range_m(motes.xyz_m, sites.xyz_m), geometry.spanning_tree(motes.xyz_m).max()
    )
    range_m = least_m * (1.001 if kind == "sparse" else rng.uniform(1.05, 1.3))
    step_m = np.linalg.norm(sites.xyz_m[shape[0] + 1] - sites.xyz_m[0])
    spread = 4 if kind == "unequal" else 1
    return kind, Network(
        field=Field(motes, sites, range_m, step_m * rng.uniform(1.01, 2.5)),
        profile=PAPER,
        energy_j=energy_j * spread ** rng.uniform(-1, 1, count),
        rate_bps=0.5 * spread ** rng.uniform(-1, 1, count),
        payload_bytes=512,
        t_min_s=float(rng.choice([50_000, 100_000, 250_000])) * energy_j / 50,
        speed_mps=10,
        queue_packets=default_queue_packets(512),
    )
