"""From one seed: a small field, a protocol to run on it, and faults of every kind."""

from __future__ import annotations

import math
import random
from dataclasses import replace

import numpy as np

from roamsink_fw.core.wire import frames

from ..world import faults, geometry
from ..world.field import Field
from ..world.network import Mission, Network
from ..world.perimeter import perimeter_tour
from ..world.profiles import PAPER, TR1000_PYBOARD

FAULTS_END_S = 6000.0
PERIOD_S = 240.0

_PROTOCOLS = (
    *(("static", "uniform"), ("rm", "uniform"), ("gmre", "uniform"), ("perimeter", "uniform")),
    *(("gmre", "priced"), ("price", "priced"), ("price", "priced"), ("rm", "priced")),
)


def _field(draw: random.Random) -> Field:
    points_m = [(100 * draw.random(), 60 * draw.random(), 0) for _ in range(draw.randint(6, 14))]
    motes = geometry.numbered(np.array(points_m))
    range_m = float(geometry.spanning_tree(motes.xyz_m).max()) * draw.uniform(1.01, 1.4)
    sites = geometry.numbered(np.array(draw.sample(points_m, 4)) + np.array([0.5, 0, 0]))
    return Field(motes, sites, range_m, 200)


def _faults(draw: random.Random, field: Field) -> faults.Faults:
    motes = list(range(1, len(field.motes) + 1))

    def maybe(most: float) -> float:
        return draw.choice([0, draw.uniform(0, most)])

    def event() -> faults.Event:
        at_s = draw.uniform(0, FAULTS_END_S)
        for_s = min(draw.choice([0, 1, 30, 600, 4000]), FAULTS_END_S - at_s)
        anyone = draw.choice([draw.choice(motes), frames.SINK])
        kind, boards = draw.choice(
            [
                *[(faults.REBOOT, [anyone])] * 3,
                (faults.REBOOT, motes),
                (faults.REBOOT_IN_MOVE, [frames.SINK]),
                (faults.TORN_SAVE, [anyone]),
                (faults.DEATH, [draw.choice(motes)]),
                (faults.PARTITION, draw.sample(motes, draw.randint(1, len(motes)))),
            ]
        )
        # These two wait for the next move or save, so their outage is kept short.
        late = kind in (faults.REBOOT_IN_MOVE, faults.TORN_SAVE)
        return faults.Event(kind, at_s, tuple(boards), min(for_s, 30) if late else for_s)

    return faults.Faults(
        drift_ppm=maybe(100),
        corrupt=maybe(0.15),
        burst_share=maybe(0.4),
        burst_s=math.exp(draw.uniform(0, 6)),
        one_way_share=maybe(0.3),
        reboot_every_s=draw.choice([0, 0, 0, 1500]),
        unreachable=frozenset(draw.sample(range(len(field.sites)), draw.randrange(2))),
        until_s=FAULTS_END_S,
        events=tuple(event() for _ in range(draw.randint(1, 10))),
    )


def random_schedule(seed: int) -> tuple[Network, Mission]:
    draw = random.Random(seed)
    field, (policy, routing) = _field(draw), draw.choice(_PROTOCOLS)
    motes = len(field.motes)
    network = Network(
        field=field,
        profile=PAPER,
        energy_j=np.full(motes, 1.0),
        rate_bps=np.full(motes, 8 * 32 / PERIOD_S),
        payload_bytes=32,
        t_min_s=draw.uniform(600, 2000),
        speed_mps=draw.choice([0.5, 10]),
        loss=draw.choice([0, 0.05, 0.2]),
        queue_packets=draw.choice([8, 32]),
        report_meters=draw.random() < 0.2,
        authenticate=draw.random() < 0.4,
        faults=_faults(draw, field),
    )
    if draw.random() < 0.25:
        sleeping = replace(network, profile=TR1000_PYBOARD, ledger="physical", wake_s=0.25)
        network = replace(sleeping, energy_j=np.full(motes, 2000.0))
    tour = [(site, network.t_min_s) for site in perimeter_tour(field) if policy == "perimeter"]
    return network, Mission(policy, tour[0][0] if tour else 0, tuple(tour), routing)
