"""What the sink is told for each policy: where it starts, and any route that it follows."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from roamsink_fw.core import frames, policies
from roamsink_sim.geometry import Floats
from roamsink_sim.model import power
from roamsink_sim.model.flow import FlowModel
from roamsink_sim.network import Mission, Network
from roamsink_sim.perimeter import perimeter_tour
from roamsink_sim.provision import MAX_HOP_LIMIT
from roamsink_sim.steering import PolicyError, policy_class

from . import limits
from .errors import InputError, known
from .files.text import read_text
from .planner import Plan, plan_route
from .scenario import Scenario
from .words import label_of

log = logging.getLogger(__name__)

POLICIES = tuple(policies.BY_NAME)
ROUTINGS = ("uniform", "priced")

_MAX_STAY_MARGIN = 0.05
_STATIC_CANDIDATES = 100


def check_depth(scenario: Scenario) -> None:
    depth = int(scenario.network.field.hops.max())
    if depth >= MAX_HOP_LIMIT:
        cause = f"a mote is {depth} hops from a site; the firmware's limit is {MAX_HOP_LIMIT - 1}."
        raise InputError.at(scenario.name, None, cause)


def warn_if_short_lived(network: Network, static_s: float) -> None:
    if static_s < 10 * network.t_min_s:
        log.warning(
            "A static sink lasts only %.1f times sink.t_min_s, so a moving one will hardly move. "
            "Lower t_min_s, or check motes.energy_j.",
            static_s / network.t_min_s,
        )


def _priced_static_lifetimes_s(network: Network) -> Floats:
    """By the flow model, at the places that could be best; 0 at the others."""
    field, model = network.field, FlowModel(network)
    # The motes around the sink must send every packet, whatever the routing.
    around_j = np.array([network.energy_j[around].sum() for around in field.around])
    least_j = [hop.send_j.min() for hop in model.tariff(True).last_hops]
    limits_s = around_j / (network.packets_per_s.sum() * np.array(least_j))
    lifetimes_s = np.zeros(len(limits_s))
    for place in np.lexsort((field.hops.sum(axis=1), -limits_s))[:_STATIC_CANDIDATES].tolist():
        if limits_s[place] > lifetimes_s.max():
            lifetimes_s[place] = model.run(Mission("static", place, routing="priced")).duration_s
    return lifetimes_s


def best_static_place(network: Network, routing: str = "uniform") -> tuple[int, float]:
    """The best of the sites and the field's centre, and the expected lifetime there."""
    if routing == "priced":
        lifetimes_s = _priced_static_lifetimes_s(network)
    else:
        lifetimes_s = power.static_lifetimes_s(network, power.data_power_w(network))
    tied = np.flatnonzero(lifetimes_s >= lifetimes_s.max() * (1 - 1e-9))
    place = int(tied[network.field.hops[tied].sum(axis=1).argmin()])
    return place, float(lifetimes_s[place])


def stay_margin(network: Network) -> float:
    """The share by which the sink cuts each planned stay short, making it up at the last site.

    The MILP spends many batteries to the last joule, but parents are drawn at random. A mote whose
    heavy work came early, and was a little heavier than planned, would die long before the end.
    """
    share = sum(power.packet_j(network)) / float(network.energy_j.min())
    return min(_MAX_STAY_MARGIN, math.sqrt(max(0, share)))


@dataclass(frozen=True)
class Choice:
    """A policy and a routing, as a user named them."""

    # A built-in name, or "file.py:Class".
    policy: str
    routing: str
    source: str | None = None

    @property
    def label(self) -> str:
        return label_of(self.policy, self.routing)


def choose(text: str, routing: str = "uniform") -> Choice:
    """Read "gmre", "gmre+priced" or "my_file.py:MyPolicy". One that needs prices gets them."""
    name, plus, own_routing = text.strip().rpartition("+")
    if not plus or ":" in own_routing:
        name, own_routing = text.strip(), routing
    source = None
    if ".py:" in name.lower():
        source = read_text(Path(name.rpartition(":")[0]), limits.MAX_SCENARIO_BYTES)
    elif name.lower().endswith(".py"):
        raise InputError(f"Name the policy's class too, as in {name}:MyPolicy.")
    else:
        name = known("policy", name, POLICIES)
    with users_policy():
        needs_costs = policy_class(name, source).needs_costs
    own_routing = known("routing", own_routing, ROUTINGS)
    if needs_costs and own_routing != "priced" and text.strip().lower().endswith("+uniform"):
        raise InputError(f"The policy {name} steers by prices, and so needs priced routing.")
    return Choice(name, "priced" if needs_costs else own_routing, source)


def choose_all(policies: Sequence[str], routing: str) -> list[Choice]:
    """Each policy under that routing, or under "both"."""
    routing = known("routing", routing, (*ROUTINGS, "both"))
    routings = ROUTINGS if routing == "both" else (routing,)
    if not policies:
        raise InputError(f"Name at least one policy of {', '.join(POLICIES)}.")
    return list(dict.fromkeys(choose(name, each) for each in routings for name in policies))


@contextmanager
def users_policy() -> Iterator[None]:
    """A fault in a user's policy is bad input."""
    try:
        yield
    except PolicyError as error:
        raise InputError(str(error)) from None


def mission_for(
    scenario: Scenario, policy: str | Choice, plan: Plan | None = None, routing: str = "uniform"
) -> Mission:
    """The mission for a policy. For "opt" the route is `plan`, or is solved for here."""
    network, field = scenario.network, scenario.network.field
    choice = policy if isinstance(policy, Choice) else choose(policy, routing)
    if plan is not None and choice.policy != "opt":
        raise InputError(f"A plan is followed by the policy opt, not by {choice.policy}.")
    over_bytes = (
        power.data_bytes(network, choice.routing == "priced") - network.profile.max_frame_bytes
    )
    over_bytes += network.authenticate * frames.KEYED_EXTRA_BYTES
    if over_bytes > 0:
        most_bytes = network.payload_bytes - over_bytes
        cause = f"under priced routing, motes.payload_bytes may be at most {most_bytes}."
        raise InputError.at(scenario.name, None, cause)

    route: tuple[tuple[int, float], ...] = ()
    if choice.policy == "perimeter":
        route = tuple((site, network.t_min_s) for site in perimeter_tour(field))
    elif choice.policy == "opt":
        plan = plan or plan_route(scenario)
        if not plan.route:
            raise InputError.at(scenario.name, None, f"there is no route to follow. {plan.reason}")
        share = 1 - stay_margin(network)
        route = tuple(
            (field.sites.ids.index(stop.site), share * stop.stay_s) for stop in plan.route
        )
    start = route[0][0] if route else field.central_site
    if choice.policy == "static":
        start = best_static_place(network, choice.routing)[0]
    return Mission(choice.policy, start, route, choice.routing, choice.source)
