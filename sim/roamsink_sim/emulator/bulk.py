"""Fast-forward: most readings are never sent, but charged along the routes that motes hold.

The firmware is provisioned with a lower rate, and still runs every flood, poll and decision. Its
few real readings try the links, carry prices to the sink and sample the latency. The rest is
charged to batteries and meters whenever the sink is about to act, and when a battery is due to end.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from roamsink_fw.core import frames, meter
from roamsink_fw.core.mote import Mote

from ..geometry import Floats
from ..model.power import Tariff
from ..network import Mission, Network
from ..outcome import Outcome
from ..steering import policy_class

if TYPE_CHECKING:
    from .emulation import Emulation

# How many t_min lie between a mote's real readings, unless the policy lives on their news.
_STAYS_PER_READING = 20
_SOONEST_US = 1_000
# The share of the lifetime by which the first death may be seen late.
_PRECISION = 1e-5


def thinned(network: Network, mission: Mission) -> Network:
    """The network as the firmware is told of it."""
    stays = 1 if policy_class(mission.policy, mission.source).needs_costs else _STAYS_PER_READING
    most_bps = 8 * network.payload_bytes / (stays * network.t_min_s)
    return replace(network, rate_bps=np.minimum(network.rate_bps, most_bps))


class Bulk:
    def __init__(self, run: Emulation, real: Network, priced: bool) -> None:
        self._run = run
        self._network = network = run.network
        self._field = field = network.field
        self._rates = network.packets_per_s - real.packets_per_s
        self._tariff = Tariff(network, priced)
        self._rows = {address: row for row, address in enumerate(run.addresses)}
        self._radios = [run.medium.radios[address] for address in run.addresses]
        ends = zip(field.sender.tolist(), field.receiver.tolist(), strict=True)
        self._links = {pair: link for link, pair in enumerate(ends)}
        self._last_hop = cache(self._last_hops)
        self._flood_us = network.costs.timing(network.payload_bytes).arrival_us
        self._charged_us = self._due_us = 0
        self._place = -1
        self._left_j = network.energy_j
        # Readings, by mote: waiting for a route, delivered, and dropped for want of room.
        self.held, self.delivered, self.dropped = np.zeros((3, len(self._rows)))
        self.hops = 0.0

    def _last_hops(self, place: int) -> dict[int, int]:
        """Which of the tariff's last hops is each mote's."""
        return {row: at for at, row in enumerate(self._field.around[place].tolist())}

    def on_sink_timer(self) -> None:
        """The sink may be about to ask, or to leave. Lesser pauses lie within one survey."""
        now_us = self._run.events.now_us
        if now_us - self._charged_us > 1e6 * self._network.t_min_s / 4:
            self.charge()
        if self._run.rover.place != self._place:
            # See where the new routes lead, and so when a battery will end.
            self._place = self._run.rover.place
            self._look_at(now_us + 2 * self._flood_us)

    def _look_at(self, time_us: int) -> None:
        self._due_us = time_us
        self._run.events.at(time_us, self._on_timer)

    def _on_timer(self) -> None:
        if self._run.events.now_us == self._due_us:
            self.charge()

    def _routes(self) -> list[tuple[int, list[int]]]:
        """Each mote with a way to the sink, and its parents (-1 is the sink), nearest first."""
        run, rows = self._run, self._rows
        if run.rover.moving or frames.SINK not in run.boards:
            return []
        epoch, last_hop = run.boards[frames.SINK].node.state.epoch, self._last_hop(run.rover.place)
        ranked = sorted(
            (board.node.state.rank, rows[address], board.node.gradient.parents)
            for address, board in run.boards.items()
            if isinstance(board.node, Mote) and board.node.state.epoch == epoch
        )
        routes, served = [], dict[int, int]()
        for _, row, parents in ranked:
            usable = [served[parent] for parent in parents if parent in served]
            usable += [-1] * (frames.SINK in parents and row in last_hop)
            if usable:
                served[run.addresses[row]] = row
                routes.append((row, usable))
        return routes

    def _flow(
        self, routes: list[tuple[int, list[int]]], sources: Floats
    ) -> tuple[Floats, Floats, float]:
        """Joules sent and heard by each mote, and hops, if these many readings take the routes."""
        field, tariff, place = self._field, self._tariff, self._run.rover.place
        loads, last_hop = sources.tolist(), self._last_hop(place)
        flows, last_flows = [0.0] * len(self._links), [0.0] * len(last_hop)
        for row, parents in reversed(routes):
            share = loads[row] / len(parents)
            for parent in parents:
                if parent < 0:
                    last_flows[last_hop[row]] = share
                else:
                    flows[self._links[row, parent]] = share
                    loads[parent] += share
        on_links, on_last = np.array(flows), np.array(last_flows)

        def by_sender(hop_j: Floats, last_j: Floats) -> Floats:
            total_j = np.bincount(field.sender, on_links * hop_j, len(loads)).astype(float)
            total_j[field.around[place]] += on_last * last_j
            return total_j

        hop, last = tariff.hop, tariff.last_hops[place]
        heard_j = field.links @ by_sender(hop.overhear_j, last.overhear_j)
        heard_j += np.bincount(field.receiver, on_links * hop.receive_j, len(loads))
        # A frame whose ACK is lost makes its hop again.
        hops = on_links @ (1 / field.pdr[field.reverse]) + on_last @ (
            1 / field.sink_links[place].down
        )
        return by_sender(hop.send_j, last.send_j), heard_j, float(hops) / (1 - self._network.loss)

    def charge(self) -> None:
        """Deliver what has been read since the last time."""
        run, ledger, now_us = self._run, self._network.costs, self._run.events.now_us
        passed_s, self._charged_us = (now_us - self._charged_us) / 1e6, now_us
        routes = self._routes()
        served = np.zeros(len(self.held), dtype=bool)
        served[[row for row, _ in routes]] = True
        self.held += self._rates * passed_s
        sources = self.held * served
        sent_j, heard_j, hops = self._flow(routes, sources)
        self.hops += hops
        self.delivered += sources
        # With no route at all, the sink is only between two floods.
        excess = (self.held - sources - self._network.queue_packets).clip(0) * bool(routes)
        self.dropped += excess
        self.held -= sources + excess

        run.medium.settle()
        sent_us, heard_us = (
            (1e6 * spent_j / power_w if power_w else 0 * spent_j).round().astype(int).tolist()
            for spent_j, power_w in ((sent_j, ledger.tx_w), (heard_j, ledger.rx_w))
        )
        for row in np.flatnonzero(served).tolist():
            self._radios[row].charge(float(sent_j[row] + heard_j[row]), sent_us[row], heard_us[row])
            gauge = run.boards[run.addresses[row]].node.meter
            gauge.sent(meter.DATA, sent_us[row])
            gauge.received(meter.DATA, heard_us[row])

        self._plan_look(passed_s, routed=bool(routes))

    def _plan_look(self, passed_s: float, routed: bool) -> None:
        events = self._run.events
        left_j = np.array([radio.battery_j - radio.used_j for radio in self._radios])
        spent_j, self._left_j = self._left_j - left_j, left_j
        if events.stopped:
            return
        weakest = self._radios[int(left_j.argmin())]
        if left_j.min() <= 0 and weakest.listener is not None:
            weakest.listener.on_empty()
            return
        wait_s = 1.5 * self._network.t_min_s if routed else 2 * self._flood_us / 1e6
        share = float((spent_j / left_j.clip(1e-30)).max())
        if passed_s and share > 0:
            # Half way to the first death each time, as routes and other traffic may change.
            wait_s = min(wait_s, max(passed_s / share / 2, _PRECISION * events.now_us / 1e6))
        self._look_at(events.now_us + max(_SOONEST_US, round(wait_s * 1e6)))

    def added_to(self, outcome: Outcome) -> Outcome:
        held, delivered, dropped = (
            round(each.sum()) for each in (self.held, self.delivered, self.dropped)
        )
        history = outcome.history
        return replace(
            outcome,
            generated=outcome.generated + held + delivered + dropped,
            delivered=outcome.delivered + delivered,
            queued=outcome.queued + held,
            drops=dict(Counter(outcome.drops) + Counter(queue_full=dropped)),
            hops=outcome.hops + round(self.hops),
            # The real readings are too few to tell each mote's delivery or gaps.
            history=history and replace(history, deliveries=None),
        )
