"""What the sink is told for each policy: where it starts, and any route that it follows."""

from __future__ import annotations

import math

import numpy as np

from roamsink_fw.core import policies
from roamsink_sim.model import power
from roamsink_sim.network import Mission, Network
from roamsink_sim.provision import MAX_HOP_LIMIT

from .errors import InputError, known
from .planner import Plan, plan_route
from .scenario import Scenario

POLICIES = tuple(policies.BY_NAME)
ROUTINGS = ("uniform",)

_MAX_STAY_MARGIN = 0.05


def check_depth(scenario: Scenario) -> None:
    depth = int(scenario.network.field.hops.max())
    if depth >= MAX_HOP_LIMIT:
        cause = f"a mote is {depth} hops from a site; the firmware's limit is {MAX_HOP_LIMIT - 1}."
        raise InputError.at(scenario.name, None, cause)


def best_static_place(network: Network) -> tuple[int, float]:
    """The best of the sites and the field's centre, and the analytic lifetime there."""
    lifetimes_s = power.static_lifetimes_s(network, power.data_power_w(network))
    tied = np.flatnonzero(lifetimes_s >= lifetimes_s.max() * (1 - 1e-9))
    place = int(tied[network.field.hops[tied].sum(axis=1).argmin()])
    return place, float(lifetimes_s[place])


def stay_margin(network: Network) -> float:
    """The share by which the sink cuts each planned stay short, making it up at the last site.

    The MILP spends many batteries to the last joule, but parents are drawn at random. A mote whose
    heavy work came early, and was a little heavier than planned, would die long before the end.
    """
    packets = float(network.energy_j.min()) / sum(power.packet_j(network))
    return min(_MAX_STAY_MARGIN, 1 / math.sqrt(packets))


def mission_for(scenario: Scenario, policy: str, plan: Plan | None = None) -> Mission:
    """The mission for a policy. For "opt" the route is `plan`, or is solved for here."""
    field = scenario.network.field
    policy = known("policy", policy, POLICIES)
    if plan is not None and policy != "opt":
        raise InputError(f"A plan is followed by the policy opt, not by {policy}.")
    if policy == "static":
        return Mission(policy, best_static_place(scenario.network)[0])
    if policy != "opt":
        return Mission(policy, field.central_site)
    plan = plan or plan_route(scenario)
    if not plan.route:
        raise InputError.at(scenario.name, None, f"there is no route to follow. {plan.reason}")
    share = 1 - stay_margin(scenario.network)
    route = tuple((field.sites.ids.index(stop.site), share * stop.stay_s) for stop in plan.route)
    return Mission(policy, route[0][0], route)
