"""The kinds of routing, as the host and the flow model see them. Only this file names them."""

from __future__ import annotations

from ..world.network import Mission, Plugin
from .base import RoutingKind
from .own import OwnRouting
from .priced import Priced
from .uniform import Geographic, Uniform

__all__ = [
    "ANALYTIC",
    "BUILT_IN",
    "COSTING",
    "DEFAULT",
    "RoutingKind",
    "routing_kind",
    "routing_of",
]

# The paper's, against which gains are given.
DEFAULT = Uniform()
# What a policy gets if it needs the cost of each site.
COSTING = Priced()
BUILT_IN: dict[str, RoutingKind] = {kind.name: kind for kind in (DEFAULT, COSTING)}
# Those for which costs can be worked out from the layout alone.
ANALYTIC: dict[str, RoutingKind] = {kind.name: kind for kind in (DEFAULT, Geographic())}


def routing_kind(name: str, source: str | type | None = None) -> RoutingKind:
    if source is not None:
        return OwnRouting(Plugin(name, source))
    if name not in BUILT_IN:
        raise ValueError(f"Unknown routing {name!r}. Choose from {', '.join(BUILT_IN)}.")
    return BUILT_IN[name]


def routing_of(mission: Mission) -> RoutingKind:
    return routing_kind(mission.routing, mission.routing_source)
