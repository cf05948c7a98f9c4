"""The paper's experiment in the flow model: each site grid at each t_min, under each policy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from roamsink_sim.emulator import Emulation
from roamsink_sim.model.flow import FlowModel
from roamsink_sim.outcome import Outcome
from roamsink_sim.world import geometry
from roamsink_sim.world.field import Field
from roamsink_sim.world.geometry import Floats
from roamsink_sim.world.network import Mission

from ...intervals import ci95
from ...planner import Plan, plan_route
from ...scenario import Scenario, load_scenario
from ..choices import mission_for
from ..results import Result

SIDES = (4, 6, 8)
T_MINS_S = (50_000, 100_000, 250_000, 500_000, 1_000_000)
POLICIES = ("static", "rm", "gmre", "opt")

PRECISION = 0.05
_SEEDS_AT_A_TIME = 10
_MAX_SEEDS = 2000
# Long enough for five moves.
_EMULATED_S = 260_000


@dataclass(frozen=True, eq=False)
class Series:
    """One policy's runs."""

    result: Result
    # Means over the runs.
    stay_s: Floats
    used_share: Floats
    share_over_80: float

    @property
    def lifetime_s(self) -> float:
        return self.result.lifetime_s or 0.0

    @property
    def latency_s(self) -> float:
        return self.result.latency_s or 0.0


@dataclass(frozen=True, eq=False)
class Cell:
    side: int
    t_min_s: int
    series: dict[str, Series]
    plan: Plan

    def gain(self, policy: str) -> float:
        return self.series[policy].lifetime_s / self.series["static"].lifetime_s


Cells = dict[tuple[int, int], Cell]


def scenario_of(side: int, t_min_s: int = T_MINS_S[0]) -> Scenario:
    return load_scenario(f"paper-{side}x{side}", [f"sink.t_min_s={t_min_s}"])


def _until_precise(model: FlowModel, mission: Callable[[int], Mission], seed: int) -> Series:
    """Add seeds until the 95 % intervals of lifetime and latency are within 5 %."""
    runs: list[Outcome] = []
    while len(runs) < _MAX_SEEDS:
        seeds = range(seed + len(runs), seed + len(runs) + _SEEDS_AT_A_TIME)
        runs += [model.run(mission(each), each) for each in seeds]
        samples = [run.duration_s for run in runs], [run.latency_s or 0 for run in runs]
        if all((ci95(values) or 0) <= PRECISION * fmean(values) for values in samples):
            break
    stay_s = np.zeros(len(model.network.field.places))
    for run in runs:
        arrivals_s, places = zip(*run.path, strict=True)
        np.add.at(stay_s, list(places), np.diff([*arrivals_s, run.duration_s]) / len(runs))
    used = np.array([run.used_j / model.network.energy_j for run in runs])
    result = Result.of(mission(seed).policy, "uniform", runs)
    return Series(result, stay_s, used.mean(axis=0), float((used > 0.8).mean()))


def _series(model: FlowModel, mission: Mission, seed: int) -> Series:
    return _until_precise(model, lambda _: mission, seed)


def run_cell(side: int, t_min_s: int, seed: int, time_limit_s: float) -> Cell:
    scenario = scenario_of(side, t_min_s)
    model, plan = FlowModel(scenario.network), plan_route(scenario, None, time_limit_s)
    series = {
        policy: _series(
            model, mission_for(scenario, policy, plan if policy == "opt" else None), seed
        )
        for policy in POLICIES
    }
    return Cell(side, t_min_s, series, plan)


def other_readings(side: int, seed: int) -> dict[str, Series]:
    """GMRE at the shortest t_min, if what the paper leaves open is read another way."""
    network = scenario_of(side).network
    field = network.field
    inset_m = np.array([200 / side, 200 / side, 0])
    inset = Field(
        field.motes,
        geometry.grid(side, side, inset_m, 2 * field.motes.centre_m() - inset_m),
        field.range_m,
        field.d_max_m,
    )
    starts = np.random.default_rng(seed).integers(side * side, size=_MAX_SEEDS)
    return {
        "sites at the centres of cells, not edge to edge": _series(
            FlowModel(replace(network, field=inset)), Mission("gmre", inset.central_site), seed
        ),
        "a site's energy from its sentinel's neighbours": _series(
            FlowModel(replace(network, site_energy="sentinel")),
            Mission("gmre", field.central_site),
            seed,
        ),
        "a random first site": _until_precise(
            FlowModel(network), lambda each: Mission("gmre", int(starts[each - seed])), seed
        ),
    }


def emulate_briefly(seed: int) -> Outcome:
    """The model cannot lose a packet, so that claim is put to the firmware."""
    scenario = scenario_of(SIDES[-1])
    return Emulation(scenario.network, mission_for(scenario, "gmre"), seed).run(_EMULATED_S)
