"""Runs a lifetime on rates: the firmware's policy decides, and each stay is charged at once."""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from functools import cache

import numpy as np

from roamsink_fw.core import frames, timing
from roamsink_fw.core.policies import Situation
from roamsink_fw.core.sink_config import SinkConfig

from .. import geometry, provision
from ..geometry import Floats, Ints
from ..network import Mission, Network
from ..outcome import Outcome
from ..steering import policy_for
from . import power
from .control import Control
from .loads import uniform_loads

_ARRIVAL_SHARE = timing.ARRIVAL_COPIES / (timing.ARRIVAL_COPIES + timing.DEPARTURE_COPIES)
_DECISIONS_PER_REPORT = 200


class FlowModel:
    """One network, for any number of runs. What depends only on the place is worked out once."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.control = Control(network)
        self.visit_j = power.visit_energy_j(network)
        self.loads = cache(lambda place: uniform_loads(network.field, place, network.packets_per_s))
        self.sentinel_j = cache(self.control.sentinel_j)
        self.report_j = cache(self.control.report_j)
        self.sink_config = cache(lambda mission: SinkConfig(provision.for_sink(network, mission)))

        profile, attempts = network.profile, 1 / (1 - network.loss)
        self.ack_s = profile.airtime_us(frames.SIZE_BYTES[frames.ACK]) / 1e6
        data_s = profile.airtime_us(frames.SIZE_BYTES[frames.DATA] + network.payload_bytes) / 1e6
        # A retry comes some five packet times after the attempt before.
        self.hop_s = data_s + self.ack_s + (attempts - 1) * 5 * self.control.timing.packet_us / 1e6

    def run(
        self,
        mission: Mission,
        seed: int = 1,
        duration_s: float | None = None,
        progress: Callable[[float, float], None] | None = None,
    ) -> Outcome:
        """Run to the first death, or for `duration_s`."""
        return _Life(self, mission, seed, duration_s or math.inf).live(progress)


class _Life:
    def __init__(self, model: FlowModel, mission: Mission, seed: int, end_s: float) -> None:
        self._model = model
        self._network = model.network
        self._policy = policy_for(model.sink_config(mission), seed)
        self._random = random.Random(seed)
        self._end_s = end_s
        self._now_s = 0.0
        self._left_j = model.network.energy_j.astype(float)
        self._dead: int | None = None
        self._hops = self._held_s = 0.0
        self._path: list[tuple[float, int]] = []
        # The motes whose energy counts for each site that the sink asks about.
        self._watched: dict[int, Ints] = {}
        self._site = mission.start

    def _over(self) -> bool:
        return self._dead is not None or self._now_s >= self._end_s

    def _spend(self, cost_j: Floats, duration_s: float = 0.0) -> float:
        """Spend evenly over `duration_s`. Returns the share of it that passed before the end."""
        if self._over():
            return 0.0
        share = min(1.0, (self._end_s - self._now_s) / duration_s) if duration_s else 1.0
        need = cost_j / self._left_j
        weakest = int(need.argmax())
        if need[weakest] * share >= 1:
            share, self._dead = float(1 / need[weakest]), weakest
        self._left_j -= cost_j * share
        self._now_s = min(self._now_s + duration_s * share, self._end_s)
        return share

    def _collect(self, duration_s: float, upkeep_j: Floats | float = 0.0) -> None:
        """Deliver `duration_s` of everyone's readings to the present site."""
        loads = self._model.loads(self._site)
        cost_j = power.power_w(self._network, loads) * duration_s + upkeep_j
        self._hops += self._spend(cost_j, duration_s) * duration_s * float(loads.sum())

    def _stay(self, stay_s: float) -> None:
        control, since_s = self._model.control, self._now_s - self._path[-1][0]
        upkeep_j = control.trickle_j(since_s + stay_s) - control.trickle_j(since_s)
        if self._network.report_meters:
            period_s = provision.meter_period_s(self._network)
            reports = (since_s + stay_s) // period_s - since_s // period_s
            upkeep_j += reports * self._model.report_j(self._site)
        self._collect(stay_s, upkeep_j)

    def _arrive(self) -> None:
        model, site = self._model, self._site
        self._path.append((self._now_s, site))
        self._spend(_ARRIVAL_SHARE * model.visit_j[:, site])
        if self._network.report_meters:
            self._spend(min(2, len(self._path)) * model.report_j(site))
        if self._policy.needs_energy:
            self._spend(model.sentinel_j(site)[0])
            field = self._network.field
            self._watched = {other: self._watch(other) for other in field.adjacent(site)}
            self._watched[site] = field.around[site]

    def _watch(self, site: int) -> Ints:
        field = self._network.field
        around = field.around[site]
        if self._network.site_energy == "site":
            return around
        hops = field.hops[self._site, around]
        sentinel = self._random.choice(around[hops == hops.min()].tolist())
        return np.array([sentinel, *geometry.neighbours(field.links, sentinel)])

    def _survey(self) -> dict[int, int]:
        self._spend(self._model.sentinel_j(self._site)[1])
        left_uj = (self._left_j * 1e6).round().astype(np.int64)
        return {site: int(left_uj[motes].min()) for site, motes in self._watched.items()}

    def _move(self, target: int) -> None:
        times = self._model.control.timing
        self._spend((1 - _ARRIVAL_SHARE) * self._model.visit_j[:, self._site])
        away_s = times.departure_us / 1e6 + self._network.travel_s(self._site, target)
        self._held_s += (away_s + times.settle_us / 1e6) ** 2 / 2
        self._site = target
        self._collect(away_s)
        if not self._over():
            self._arrive()

    def live(self, progress: Callable[[float, float], None] | None) -> Outcome:
        network, policy = self._network, self._policy
        self._arrive()
        decisions = 0
        while not self._over():
            situation = Situation(
                self._site, network.field.adjacent(self._site), len(self._path) - 1
            )
            stay_us = policy.stay_us(situation)
            if stay_us is None:
                self._stay_to_the_end()
                break
            self._stay(max(stay_us / 1e6, network.t_min_s, self._least_stay_s(situation)))
            if policy.needs_energy:
                situation.energy_uj = self._survey()
            if not self._over() and (target := policy.next_site(situation)) != self._site:
                self._move(target)
            decisions += 1
            if progress is not None and not decisions % _DECISIONS_PER_REPORT:
                progress(self._now_s, float(1 - (self._left_j / network.energy_j).min()))
        return self._outcome()

    def _least_stay_s(self, situation: Situation) -> float:
        times = self._model.control.timing
        offers_us = times.offers_us(len(situation.adjacent))
        return (offers_us if self._policy.needs_energy else times.arrival_us) / 1e6

    def _stay_to_the_end(self) -> None:
        power_w = power.power_w(self._network, self._model.loads(self._site))
        self._stay(min(2 / float((power_w / self._left_j).max()), self._end_s - self._now_s))

    def _outcome(self) -> Outcome:
        model, network, dead = self._model, self._network, self._dead
        made = float(network.packets_per_s.sum()) * self._now_s
        latency_s = None
        if made:
            latency_s = self._hops / made * model.hop_s - model.ack_s + self._held_s / self._now_s
        return Outcome(
            lifetime_s=None if dead is None else self._now_s,
            duration_s=self._now_s,
            first_dead=None if dead is None else network.field.motes.ids[dead],
            latency_s=latency_s,
            generated=round(made),
            delivered=round(made),
            queued=0,
            drops={},
            hops=round(self._hops),
            used_j=network.energy_j - self._left_j,
            path=self._path,
        )
