"""The flow model of one network: what its runs share."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from roamsink_fw.core import timing
from roamsink_fw.core.sink_config import SinkConfig

from .. import provision
from ..outcome import Outcome
from ..plugins import PluginError
from ..routings import RoutingKind
from ..world.geometry import Floats
from ..world.network import Mission, Network
from . import power
from .control import ControlTraffic
from .declining import DecliningRun
from .kernel import kernel_for
from .loads import Routes
from .run import ModelRun


class FlowModel:
    """One network, for any number of runs. What depends only on the place is worked out once."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.control = ControlTraffic(network)
        copies = timing.ARRIVAL_COPIES + timing.DEPARTURE_COPIES
        # What one copy of a flood costs each mote, for each place of the sink.
        self.flood_j = power.visit_energy_j(network) / copies
        self.kernel = kernel_for(network.field)
        self._repeatable: dict[tuple[Mission, float | None], Outcome] = {}
        self.tariff = cache(lambda header_bytes: power.Tariff(network, header_bytes))
        self._steady_traffic = cache(lambda kind, at: self._traffic(kind, at, network.energy_j))
        self.sentinel_j = cache(self.control.sentinel_j)
        self.report_j = cache(self.control.report_j)
        self.sink_config = cache(lambda mission: SinkConfig(provision.for_sink(network, mission)))

        self.ack_s = network.energy_model.ack_s
        data_s = network.energy_model.airtime_s(power.data_bytes(network))
        # A retry comes some five packet times after the attempt before.
        retries_s = (
            (1 / (1 - network.loss) / network.energy_model.pdr - 1)
            * 5
            * self.control.timing.packet_us
            / 1e6
        )
        self.hop_s = data_s + self.ack_s + retries_s + network.wake_s / 2

    def traffic(self, routing: RoutingKind, place: int, left_j: Floats) -> tuple[Routes, Floats]:
        """The routes that a flood from there sets up, and each mote's power along them."""
        if routing.follows_energy:
            return self._traffic(routing, place, left_j)
        return self._steady_traffic(routing, place)

    def _traffic(self, routing: RoutingKind, place: int, left_j: Floats) -> tuple[Routes, Floats]:
        routes = routing.routes(self.network, self.kernel, place, left_j)
        return routes, self.tariff(routing.header_bytes).power_w(routes)

    def flood_copy_j(self, place: int) -> Floats:
        return self.flood_j[:, place]

    def run(
        self,
        mission: Mission,
        seed: int = 1,
        duration_s: float | None = None,
        progress: Callable[[float, float], None] | None = None,
        *,
        record: bool = False,
    ) -> Outcome:
        """Run to the first death, or for `duration_s`; and on for the network's `dead_shares`."""
        if self.network.mac is not None:
            cause = "the flow model knows only the built-in MACs. Use the emulator."
            raise PluginError(f"{self.network.mac.file}: {cause}")
        outcome = self._repeatable.get((mission, duration_s))
        if outcome is None or (record and outcome.history is None):
            run = ModelRun(self, mission, seed, duration_s or math.inf, record)
            outcome = run.to_end(progress)
            if self.network.dead_shares:
                run = DecliningRun(self, mission, seed, duration_s or math.inf)
                outcome = replace(outcome, dead=run.marks())
            if run.drew_nothing():
                self._repeatable[mission, duration_s] = outcome
        return outcome
