"""The sink's part in priced routing: it learns prices, floods them anew, and costs sites."""

from .. import const
from ..timing import NEVER
from ..wire import frames
from . import prices
from .price_map import PriceMap
from .root import Root
from .site_costs import SiteCosts

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..layer import Context
    from ..mac.base import Mac
    from ..sink_config import SinkConfig
    from ..wire.fields import Frame
    from .root import CostsDone

# Between sites, in packet times, so that the sink gets to its serial port too.
_PAUSE_PACKETS = const(4)


class PricedRoot(Root):
    """Its timer takes the next step while there are sites to cost, and otherwise floods."""

    def __init__(self, context: "Context", config: "SinkConfig", mac: "Mac") -> None:
        super().__init__(context, config, mac)
        self._refresh_us = config.refresh_us
        self._flooded_us = 0
        self._stay_until_us = NEVER
        self._map = PriceMap(config)
        self._on_done: CostsDone | None = None
        self._costing: SiteCosts | None = None

    def flood_arrival(self, now_us: int) -> None:
        self._flooded_us = now_us
        self.state.metric = self._map.root_cost(self.state.site)
        self.announcer.flood_at(now_us, prices.FLOOD_COPIES, prices.TRICKLE_SKIP)

    def tell_epoch(self, now_us: int) -> None:
        if self._costing is not None:
            self._costing, self.due_us = None, NEVER
        super().tell_epoch(now_us)

    def take_header(self, packet: "Frame") -> bytes:
        payload = packet.payload()
        self._map.learn(packet.origin, payload, packet.kind == frames.DATA)
        return payload[prices.HEADER_BYTES :]

    def on_stay(self, now_us: int, until_us: int) -> None:
        self._stay_until_us = until_us
        left_us = None if until_us == NEVER else until_us - now_us
        wait_us = prices.next_flood_us(self._refresh_us, left_us)
        self._costing, self.due_us = None, NEVER if wait_us is None else now_us + wait_us

    def is_stale(self, now_us: int) -> bool:
        return prices.are_stale(self._refresh_us, now_us - self._flooded_us)

    def cost_sites(self, now_us: int, sites: "list[int]", on_done: "CostsDone") -> None:
        self._costing, self._on_done = SiteCosts(self._map, sites), on_done
        self.due_us = now_us + _PAUSE_PACKETS * self.context.timing.packet_us

    def on_timer(self, now_us: int) -> None:
        costing = self._costing
        if costing is None:
            self.arrive(now_us, self.state.site)
            self.on_stay(now_us, self._stay_until_us)
        elif not costing.step():
            # The runner looks at the radio first.
            self.due_us = now_us
        elif costing.sites:
            self.due_us = now_us + _PAUSE_PACKETS * self.context.timing.packet_us
        else:
            self._costing, self.due_us = None, NEVER
            if self._on_done is not None:
                self._on_done(now_us, costing.costs())
