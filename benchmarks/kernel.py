"""The flow model's C kernel against its NumPy reference, on the calls that real lifetimes make.

uv run python benchmarks/kernel.py
"""

from __future__ import annotations

import sys
import time

from roamsink.scenario import load_scenario
from roamsink.study.choices import mission_for
from roamsink_sim import native
from roamsink_sim.model.flow import FlowModel
from roamsink_sim.model.kernel import Reference

FIELDS = {
    "400 motes, 16 sites": ["sink.grid=4x4"],
    "400 motes, 64 sites": ["sink.grid=8x8"],
    "10,000 motes, 256 sites": ["motes.grid=100x100", "motes.side_m=2084", "sink.grid=16x16"],
}
CALLS = ("priced_routes", "priced_costs")


class Spy:
    def __init__(self, kernel: Reference) -> None:
        self._kernel = kernel
        self.calls: list[tuple[str, tuple[object, ...]]] = []

    def __getattr__(self, name: str):
        def call(*arguments: object) -> object:
            self.calls.append((name, arguments))
            return getattr(self._kernel, name)(*arguments)

        return call


def cpu_s(kernel: Reference, calls: list[tuple[str, tuple[object, ...]]], name: str) -> float:
    started_s = time.process_time()
    for arguments in (arguments for called, arguments in calls if called == name):
        getattr(kernel, name)(*arguments)
    return time.process_time() - started_s


if __name__ == "__main__":
    if native.slow_reason():
        sys.exit(f"There is no kernel: {native.slow_reason()}.")
    for field, overrides in FIELDS.items():
        scenario = load_scenario("paper-4x4", overrides)
        model = FlowModel(scenario.network)
        kernel, spy = model.kernel, Spy(model.kernel)
        model.kernel = spy
        model.run(mission_for(scenario, "price"))
        reference = Reference(scenario.network.field)
        slow, fast = (
            [cpu_s(each, spy.calls, name) for name in CALLS] for each in (reference, kernel)
        )
        parts = ", ".join(
            f"{name} {a / b:.1f}x" for name, a, b in zip(CALLS, slow, fast, strict=True)
        )
        times = f"{sum(slow):.2f} s against {sum(fast):.3f} s"
        print(f"{field}: {times}, {sum(slow) / sum(fast):.1f}x ({parts})")
