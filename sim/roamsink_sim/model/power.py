"""Each mote's power and per-visit energy for each place, with the firmware's own frame sizes."""

from __future__ import annotations

from functools import partial

import numpy as np

from roamsink_fw.core import frames, timing

from ..geometry import Floats
from ..network import Network
from .kernel import kernel_for
from .loads import ROUTES, Routes


def data_bytes(network: Network, priced: bool = False) -> int:
    return frames.SIZE_BYTES[frames.DATA] + priced * frames.NEWS_BYTES + network.payload_bytes


def packet_j(network: Network, priced: bool = False) -> tuple[float, float]:
    return network.costs.hop_j(data_bytes(network, priced))


class Tariff:
    """What a reading costs on each link, between motes and to the sink."""

    def __init__(self, network: Network, priced: bool = False) -> None:
        self._field = field = network.field
        ledger, size = network.costs, data_bytes(network, priced)
        self._idle_w = ledger.idle_w
        self.overheard = bool(network.wake_s)
        self.hop = ledger.hop(size, field.pdr, field.pdr[field.reverse])
        self.last_hops = [ledger.hop(size, up, down, True) for _, up, down in field.sink_links]

    def power_w(self, routes: Routes) -> Floats:
        """Each mote's power, idle drain included."""
        field, links, motes = self._field, routes.links, len(routes.loads)
        around, last = field.around[routes.place], self.last_hops[routes.place]

        def by_sender(hop_j: Floats, last_j: Floats) -> Floats:
            total_w = np.bincount(field.sender[links], routes.flows * hop_j[links], motes).astype(
                float
            )
            total_w[around] += routes.loads[around] * last_j
            return total_w

        power_w = by_sender(self.hop.send_j, last.send_j) + self._idle_w
        power_w += np.bincount(
            field.receiver[links], routes.flows * self.hop.receive_j[links], motes
        )
        if self.overheard:
            power_w += field.links @ by_sender(self.hop.overhear_j, last.overhear_j)
        return power_w


def data_power_w(network: Network, routing: str = "uniform") -> Floats:
    """c_ik: a row per mote, a column per place."""
    field, tariff = network.field, Tariff(network)
    uniform = routing == "uniform"
    routes = kernel_for(field).uniform_routes if uniform else partial(ROUTES[routing], field)
    columns = [
        tariff.power_w(routes(place, network.packets_per_s)) for place in range(len(field.places))
    ]
    return np.column_stack(columns)


def visit_energy_j(network: Network) -> Floats:
    """f_ik: what the arrival and departure floods of one visit cost each mote."""
    field = network.field
    speakers = np.repeat(field.degree[:, np.newaxis], len(field.places), axis=1)
    for place, around in enumerate(field.around):
        speakers[around, place] += 1
    send_j, hear_j = network.costs.broadcast_j(frames.SIZE_BYTES[frames.FLOOD])
    copy_j = send_j + speakers * hear_j
    return (timing.ARRIVAL_COPIES + timing.DEPARTURE_COPIES) * copy_j


def static_lifetimes_s(network: Network, c_w: Floats) -> Floats:
    """The lifetime if the sink stays at each place for ever."""
    lifetimes_s: Floats = 1 / (c_w / network.energy_j[:, np.newaxis]).max(axis=0)
    return lifetimes_s
