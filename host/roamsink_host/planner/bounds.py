"""Lifetimes that no route can beat."""

from __future__ import annotations

import logging
import math

import numpy as np
from scipy.sparse import csr_array

from roamsink_sim.geometry import Floats, Ints
from roamsink_sim.model.cheapest import Cheapest
from roamsink_sim.model.power import packet_j
from roamsink_sim.network import Network

from .highs import Deadline, Model
from .problem import Problem
from .stays import StayLp

log = logging.getLogger(__name__)

# Sites times directed links. The paper's 8x8 has 97,280.
MAX_FLOWS = 200_000


def fixed_routing_bound_s(problem: Problem) -> float:
    """The LP over stays alone: the MILP with no route, no t_min and no f_ik."""
    return StayLp(problem).bound() * problem.unit_s


def any_routing_bound_s(network: Network, time_limit_s: float) -> float | None:
    """The LP over stays and routing together (Papadimitriou and Georgiadis); None if too large.

    The bound is worked out from the LP's prices, and so holds whatever the solver's tolerances.
    """
    field = network.field
    prices = None
    if len(field.sites) * field.links.nnz <= MAX_FLOWS:
        prices = _energy_prices(network, Deadline(time_limit_s))
    if prices is None:
        log.warning("The bound for any routing is left out: its LP is too large to solve in time.")
        return None
    return float(_limits_s(network, prices).max())


def _limits_s(network: Network, prices: Floats) -> Floats:
    """For each site, the worth of all batteries over the least that a second there can cost."""
    send_j, receive_j = packet_j(network)
    sites = list(range(len(network.field.sites)))
    costs = Cheapest(network.field).costs(prices * (send_j + receive_j), sites)
    # A mote does not receive its own packets.
    per_s = (costs - prices * receive_j) @ network.packets_per_s
    limits_s: Floats = prices @ network.energy_j / per_s
    return limits_s


def _energy_prices(network: Network, deadline: Deadline) -> Floats | None:
    """What a joule more in each mote would add to the longest lifetime; None if time ran out."""
    field = network.field
    motes = len(field.motes)
    send_j, receive_j = packet_j(network)
    rates = network.packets_per_s
    # Flows are counted in what an average battery can relay, which keeps the numbers near 1.
    share = network.energy_j.mean() / (send_j + receive_j) / network.energy_j[:, np.newaxis]
    model = Model(solver="ipm", run_crossover="off", ipm_optimality_tolerance=1e-6)
    sender, receiver = np.repeat(np.arange(motes), field.degree), field.links.indices

    def at(rows: Ints, flows: int) -> csr_array:
        return csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(motes, flows))

    spending = []
    for site in range(len(field.sites)):
        # A mote in range of the sink gains nothing by sending to another mote.
        inland = ~np.isin(sender, field.around[site])
        senders = np.concatenate([sender[inland], field.around[site]])
        flows, stay = model.add_columns(len(senders)), model.add_columns(1, gain=1)
        sent, received = at(senders, len(flows)), at(receiver[inland], len(flows))
        made = rates[:, np.newaxis] / rates.sum()
        model.add_rows(0, 0, (sent - received, flows), (-made, stay))
        spending.append(((sent * send_j + received * receive_j).multiply(share), flows))
    model.add_rows(-math.inf, 1, *spending)
    model.solve(deadline)
    return model.row_prices()[-motes:] / network.energy_j if model.status_is("kOptimal") else None
