"""The medium under the physical ledger."""

from __future__ import annotations

from ..network import Network
from .events import Events
from .medium import Medium


def medium_for(events: Events, network: Network, seed: int) -> Medium:
    return Medium(events, network.profile, seed)
