"""A mote's part in GMRE: it offers to watch sites, carries queries down and replies up.

After an arrival, a mote near a site to which the sink could move next sends an offer up the
gradient. Each relay notes the neighbour that a site's offer came from, passes on only the first
offer per site, and keeps the second as a spare. Queries follow those notes back down, so frames
have one size however far the sentinel is. A relay that is itself near the site swallows the offer,
as its own is nearer the sink.
"""

from . import frames, trace
from .config import sites_in
from .outbox import UP
from .poll import Asker, Responder
from .timing import NEVER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .config import MoteConfig
    from .node import Node

MAX_ROUTES = 256


class Sentinel:
    def __init__(
        self, node: "Node", config: "MoteConfig", residual_uj: "Callable[[], int]"
    ) -> None:
        self._node = node
        self._config = config
        self._residual_uj = residual_uj
        self._sites = [site for site, _ in config.near_sites]
        self._asker = Asker(node, self._reply)
        self._responder = Responder(node, self._sites, residual_uj)
        self._to_offer: list[int] = []
        self._offer_us = NEVER
        self._down: dict[int, int] = {}
        self._spare: dict[int, int] = {}
        self._query = (0, 0, 0)
        node.outbox.on_query_lost = self._try_spare

    def due_us(self) -> int:
        return min(self._offer_us, self._asker.due_us)

    def on_epoch(self, now_us: int) -> None:
        node = self._node
        self._asker.cancel()
        self._responder.clear()
        self._down = {}
        self._spare = {}
        self._to_offer = []
        self._offer_us = NEVER
        if not node.state.flags & frames.WANTS_SENTINELS:
            return
        for site, adjacent in self._config.near_sites:
            if adjacent >> node.state.site & 1:
                self._to_offer.append(site)
                if self._offer_us == NEVER:
                    spread_us = node.timing.offer_spread_us(len(sites_in(adjacent)))
                    self._offer_us = now_us + node.timing.arrival_us + node.rng.below(spread_us)

    def on_timer(self, now_us: int) -> None:
        self._asker.on_timer(now_us)
        if self._offer_us > now_us:
            return
        node = self._node
        if node.outbox.has_room():
            offer = (node.state.epoch & 0xFF, self._to_offer.pop(), node.address, 1)
            node.outbox.post(now_us, frames.OFFER, UP, offer)
        self._offer_us = now_us + 64 * node.timing.slot_us if self._to_offer else NEVER

    def on_frame(self, now_us: int, kind: int, fields: "tuple[int, ...]") -> None:
        body = fields[4:]
        if kind == frames.POLL:
            self._responder.on_poll(now_us, fields)
        elif kind == frames.OFFER:
            self._on_offer(now_us, fields[3], body)
        elif kind == frames.QUERY:
            self._on_query(now_us, body)
        elif kind == frames.REPLY:
            self._pass_on(now_us, kind, UP, body)
        elif kind == frames.ANSWER:
            self._on_answer(now_us, body)

    def _on_answer(self, now_us: int, body: "tuple[int, ...]") -> None:
        if body[0] == self._node.address:
            self._asker.on_answer(now_us, body[1], body[2], body[3])
        elif poll := self._responder.find(body[0], body[1]):
            # A mote that forgot a poll and then heard its echo would send answers in a circle.
            self._pass_on(now_us, frames.ANSWER, poll[2], body)

    def _pass_on(self, now_us: int, kind: int, dst: int, body: "tuple[int, ...]") -> None:
        """Relay a frame whose last field counts its hops."""
        if body[-1] >= self._config.hop_limit:
            self._node.trace.write(now_us, trace.LOST, "hop_limit", kind)
        else:
            self._node.outbox.post(now_us, kind, dst, body[:-1] + (body[-1] + 1,))

    def _on_offer(self, now_us: int, src: int, offer: "tuple[int, ...]") -> None:
        epoch, site, _, _ = offer
        if epoch != self._node.state.epoch & 0xFF or site in self._sites:
            return
        if site in self._down:
            if src != self._down[site]:
                self._spare[site] = src
        elif len(self._down) >= MAX_ROUTES:
            self._node.trace.write(now_us, trace.LOST, "routes_full", frames.OFFER)
        else:
            self._down[site] = src
            self._pass_on(now_us, frames.OFFER, UP, offer)

    def _on_query(self, now_us: int, query: "tuple[int, ...]") -> None:
        survey, site, expected, detour, mode, _ = query
        if site in self._sites:
            self._query = (survey, site, expected)
            self._asker.begin(now_us, site, expected, detour, mode, self._residual_uj())
        elif site in self._down:
            self._pass_on(now_us, frames.QUERY, self._down[site], query)
        else:
            self._node.trace.write(now_us, trace.LOST, "no_route", frames.QUERY)

    def _try_spare(self, now_us: int, query: "tuple[int, ...]") -> None:
        site = query[1]
        if site in self._spare:
            self._down[site] = self._spare.pop(site)
            self._node.outbox.post(now_us, frames.QUERY, self._down[site], query)

    def _reply(self, now_us: int, residual_uj: int, weakest: int, heard: int) -> None:
        survey, site, expected = self._query
        reply = (survey, site, residual_uj, weakest, heard, expected, 1)
        self._node.outbox.post(now_us, frames.REPLY, UP, reply)
