"""One run of the firmware in the emulator, with the trace that boards would write."""

from __future__ import annotations

import math
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from roamsink_sim import native
from roamsink_sim.outcome import Outcome

from .errors import InputError
from .missions import best_static_place, check_depth, mission_for, users_policy, warn_if_short_lived
from .pcap import capturing
from .planner import Plan
from .report.provenance import provenance
from .report.scene import SCENE, Scene, save
from .results import Result
from .runs import (
    Progress,
    Run,
    check_fast_forward,
    quiet,
    rough_gain,
    warn_if_long,
    warn_if_slow_path,
)
from .scenario import Scenario
from .traces.folder import EmulatedPorts, write_manifest

_MAX_DURATION_S = 1e12


@dataclass(frozen=True, eq=False)
class Emulated:
    result: Result
    outcome: Outcome
    seed: int
    ledger: str = "paper"
    fast_forward: bool = False

    def to_json(self) -> dict[str, Any]:
        return {
            "engine": "emulator",
            "fast_forward": self.fast_forward,
            "ledger": self.ledger,
            **self.result.to_json(),
            "seed": self.seed,
            "duration_s": self.outcome.duration_s,
        }


def emulate(
    scenario: Scenario,
    policy: str,
    out: Path | None = None,
    *,
    routing: str = "uniform",
    seed: int = 1,
    duration_s: float | None = None,
    plan: Plan | None = None,
    pcap: Path | None = None,
    fast_forward: bool = False,
    progress: Progress = quiet,
) -> Emulated:
    """Run until the first mote dies or `duration_s` has passed, writing a trace to `out`."""
    if duration_s is not None and not 0 < duration_s <= _MAX_DURATION_S:
        raise InputError(f"The duration must be above 0 and at most 1e12 s, not {duration_s:g}.")
    check_depth(scenario)
    if fast_forward:
        check_fast_forward(scenario.network)
    warn_if_slow_path()
    network = scenario.network
    mission = mission_for(scenario, policy, plan, routing)
    planned_s = sum(stay_s for _, stay_s in mission.plan) if mission.policy == "opt" else 0
    static_s = best_static_place(network)[1]
    if mission.policy != "static":
        warn_if_short_lived(network, static_s)
    expected_s = planned_s or rough_gain(mission.policy, mission.routing) * static_s
    run = Run(
        mission.policy,
        network,
        mission,
        seed,
        min(expected_s, duration_s or math.inf),
        fast_forward=fast_forward,
    )
    warn_if_long([run], cores=1)

    def report(now_s: float, weakest_used: float) -> None:
        share = max(run.share_done(now_s, weakest_used), now_s / (duration_s or math.inf))
        progress(run.label, share)

    ports = None if out is None else EmulatedPorts(Path(out))
    try:
        with users_policy(), nullcontext() if pcap is None else capturing(Path(pcap)) as tap:
            serial = None if ports is None else ports.write
            emulation = native.emulation(network, mission, seed, serial, fast_forward=fast_forward)
            emulation.medium.tap = tap
            outcome = emulation.run(duration_s, report)
    finally:
        if ports is not None:
            ports.flush()
    progress(run.label, 1.0)
    result = Result.of(mission.policy, mission.routing, [outcome])
    emulated = Emulated(result, outcome, seed, network.ledger, fast_forward)
    if out is not None:
        settings = scenario.settings.model_dump(exclude_none=True)
        flags = {"policy": policy, "routing": routing, "seed": seed, "duration": duration_s}
        made_by = provenance("emulate", scenario, flags | {"fast-forward": fast_forward})
        write_manifest(
            Path(out), "emulator", scenario=settings, result=emulated.to_json(), provenance=made_by
        )
        save(Scene.of(scenario, static_s, links=True), Path(out) / SCENE)
    return emulated
