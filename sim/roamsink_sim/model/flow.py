"""The flow model of one network: what its runs share."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

from roamsink_fw.core import timing
from roamsink_fw.core.sink_config import SinkConfig

from .. import provision
from ..geometry import Floats
from ..network import Mission, Network
from ..outcome import Outcome
from . import power
from .control import Control
from .kernel import kernel_for
from .life import Life


class FlowModel:
    """One network, for any number of runs. What depends only on the place is worked out once."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.control = Control(network)
        copies = timing.ARRIVAL_COPIES + timing.DEPARTURE_COPIES
        # One copy of a flood, by the sink's place.
        self.flood_j = power.visit_energy_j(network) / copies
        self.kernel = kernel_for(network.field)
        self._repeatable: dict[tuple[Mission, float | None], Outcome] = {}
        self.tariff = cache(lambda priced: power.Tariff(network, priced))
        self.uniform = cache(self._uniform)
        self.sentinel_j = cache(self.control.sentinel_j)
        self.report_j = cache(self.control.report_j)
        self.sink_config = cache(lambda mission: SinkConfig(provision.for_sink(network, mission)))

        self.ack_s = network.costs.ack_s
        data_s = network.costs.airtime_s(power.data_bytes(network))
        # A retry comes some five packet times after the attempt before.
        retries_s = (
            (1 / (1 - network.loss) / network.costs.pdr - 1)
            * 5
            * self.control.timing.packet_us
            / 1e6
        )
        self.hop_s = data_s + self.ack_s + retries_s + network.wake_s / 2

    def _uniform(self, place: int) -> tuple[Floats, float]:
        """Each mote's power, and the hops per second."""
        routes = self.kernel.uniform_routes(place, self.network.packets_per_s)
        return self.tariff(False).power_w(routes), float(routes.loads.sum())

    def run(
        self,
        mission: Mission,
        seed: int = 1,
        duration_s: float | None = None,
        progress: Callable[[float, float], None] | None = None,
        *,
        record: bool = False,
    ) -> Outcome:
        """Run to the first death, or for `duration_s`."""
        outcome = self._repeatable.get((mission, duration_s))
        if outcome is None or (record and outcome.history is None):
            life = Life(self, mission, seed, duration_s or math.inf, record)
            outcome = life.live(progress)
            if life.drew_nothing():
                self._repeatable[mission, duration_s] = outcome
        return outcome
