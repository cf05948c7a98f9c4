"""A routing of your own: the paper's geographic routing.

    roamsink compare --policies static,gmre --routing examples/geographic.py:Geographic

Each packet goes to the neighbour that is nearest to the sink. `Gradient` does the flooding, keeps
the neighbours of least metric as parents and replaces those that fail, so all that is left to say
is what the metric is. Here it is the distance to the sink.

The same file runs on the motes, so its top may import only what MicroPython has.
"""

from roamsink_fw.core.routing.gradient import Gradient

TYPE_CHECKING = False
if TYPE_CHECKING:
    from roamsink_fw.core.config import MoteConfig
    from roamsink_fw.core.layer import Context
    from roamsink_fw.core.mac.base import Mac
    from roamsink_sim.model.loads import Routes
    from roamsink_sim.world.field import Field
    from roamsink_sim.world.geometry import Floats

# A metric is a 16-bit integer, so distances are counted in parts of the radio's range.
STEPS_PER_RANGE = 100
DETOUR_STEPS = STEPS_PER_RANGE // 2


class Geographic(Gradient):
    def __init__(self, context: "Context", config: "MoteConfig", mac: "Mac") -> None:
        super().__init__(context, config, mac)
        self.distances: list[int] = config.for_routing
        self.metric_limit = min(0xFF00, max(self.distances) + config.hop_limit * DETOUR_STEPS)

    def metric_through(self, parent_metric: int) -> int:
        site = self.state.site
        # A sink that has stopped between sites gives no position.
        distance = self.distances[site] if site < len(self.distances) else 0
        if distance > parent_metric:
            return distance
        # No neighbour is nearer: this mote lies behind a void. By claiming to be further off than
        # its best neighbour, it lets packets back out and go round.
        return parent_metric + DETOUR_STEPS

    # The rest runs on the host only.

    @staticmethod
    def provision(field: "Field", mote: int) -> "list[int]":
        """What this mote finds in `config.for_routing`: its distance from each site."""
        from math import dist

        step_m, here_m = field.range_m / STEPS_PER_RANGE, field.motes.xyz_m[mote]
        return [min(0xFF00, 1 + round(dist(here_m, at_m) / step_m)) for at_m in field.places.xyz_m]

    @staticmethod
    def loads(field: "Field", place: int, packets_per_s: "Floats") -> "Routes":
        """For the flow model and the planner: the packets per second on each link."""
        from roamsink_sim.model.loads import geographic_routes

        return geographic_routes(field, place, packets_per_s)
