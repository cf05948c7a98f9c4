"""A user's routing. Its class may have optional members that provision it and give its loads."""

from __future__ import annotations

import json
from typing import Any

from roamsink_fw.core.routing.base import Routing
from roamsink_fw.core.routing.root import Root

from ..model.kernel import Reference
from ..model.loads import Routes
from ..plugins import PluginError, blaming, load_class
from ..world.field import Field
from ..world.geometry import Floats
from ..world.network import Network, Plugin
from .base import RoutingKind


class OwnRouting(RoutingKind):
    plugin: Plugin

    def __init__(self, plugin: Plugin) -> None:
        self.name, self.plugin = plugin.name, plugin
        self.header_bytes = getattr(self._class, "header_bytes", 0)
        self.has_model = hasattr(self._class, "loads")
        self.costs_sites = getattr(self._class, "root", Root).cost_sites is not Root.cost_sites

    @property
    def _class(self) -> Any:
        return load_class(self.plugin, Routing)

    def provision(self, field: Field, mote: int) -> Any:
        if not hasattr(self._class, "provision"):
            return None
        with blaming(self.plugin):
            # Pass it through JSON, so that the emulator gets exactly the value that a board would.
            return json.loads(json.dumps(self._class.provision(field, mote), allow_nan=False))

    def routes(self, network: Network, kernel: Reference, place: int, left_j: Floats) -> Routes:
        file, name = self.plugin.file, self.plugin.class_name
        if not self.has_model:
            cure = "Give it one, or use the emulator."
            raise PluginError(f"{file}: {name} has no `loads`, which the flow model needs. {cure}")
        with blaming(self.plugin):
            routes = self._class.loads(network.field, place, network.packets_per_s)
        if not isinstance(routes, Routes):
            raise PluginError(f"{file}: {name}.loads must return roamsink_sim.model.loads.Routes.")
        return routes
