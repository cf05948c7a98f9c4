"""What the sink has learnt of the network from priced packets, and what each site would cost.

A site's cost is the sum, over motes, of their traffic times their cheapest path to it. That equals
the sum of price times power, which is how fast a stay there would use up what is scarce.
"""

from heapq import heappop, heappush
from struct import unpack_from

from .. import const
from . import prices

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..sink_config import SinkConfig

MAX_LINKS = 16
_MAX_AROUND = const(64)
# Prices are cut to this many bits below the highest, so that path costs stay small integers.
_PRICE_BITS = const(20)
_MAX_READINGS = const(4096)


class PriceMap:
    def __init__(self, config: "SinkConfig") -> None:
        self._max_motes = config.most_motes()
        self._sites = config.sites
        # Motes are numbered as they become known. One that has only been named has code 0.
        self._numbers: dict[int, int] = {}
        self._codes: list[int] = []
        self._readings: list[int] = []
        self._links: list[list[int]] = []
        self._around: dict[int, list[int]] = {}

    def _number(self, address: int) -> "int | None":
        if address not in self._numbers and len(self._numbers) < self._max_motes:
            self._numbers[address] = len(self._codes)
            self._codes.append(0)
            self._readings.append(0)
            self._links.append([])
        return self._numbers.get(address)

    def learn(self, origin: int, news: bytes, is_reading: bool) -> None:
        mote = self._number(origin)
        if mote is None or len(news) < prices.HEADER_BYTES:
            return
        code, fact = unpack_from(prices.HEADER, news)
        self._codes[mote] = code
        self._readings[mote] += is_reading
        if self._readings[mote] > _MAX_READINGS:
            self._readings = [count >> 1 for count in self._readings]
        if code & 1:
            if fact in self._sites:
                _note(self._around.setdefault(fact, []), mote, _MAX_AROUND)
        elif fact != origin and (other := self._number(fact)) is not None:
            _note(self._links[mote], other, MAX_LINKS)
            _note(self._links[other], mote, MAX_LINKS)

    def root_cost(self, site: int) -> int:
        """The metric that the sink announces: half the cheapest mote's price around the site.

        Motes wait in proportion to the codes that they add, and from 0 the first would wait long.
        """
        codes = [self._codes[mote] for mote in self._around.get(site, ())] or self._codes
        return max(0, min([code for code in codes if code] or [0]) - prices.STEPS)

    def weights(self) -> "list[int]":
        """Each mote's price as a small integer. One that is not known yet counts as the dearest."""
        top = max(self._codes or [0])
        shift = max(0, top // prices.STEPS + 9 - _PRICE_BITS)
        return [max(1, prices.decode(code or top) >> shift) for code in self._codes]

    def site_cost(
        self, site: int, weights: "list[int]", readings: "list[int]"
    ) -> "tuple[int, int]":
        """The traffic that can reach a site by known links, and its cost."""
        done = bytearray(len(weights))
        heap: list[tuple[int, int]] = []
        reached = total = cost = 0
        onward = self._around.get(site, [])
        while True:
            # A mote's price is the same by every link, so the first way in is the cheapest.
            for mote in onward:
                if mote < len(done) and not done[mote]:
                    done[mote] = 1
                    heappush(heap, (cost + weights[mote], mote))
            if not heap:
                return reached, total
            cost, mote = heappop(heap)
            reached += readings[mote]
            total += readings[mote] * cost
            onward = self._links[mote]

    def readings(self) -> "list[int]":
        return self._readings[:]


def _note(motes: "list[int]", mote: int, most: int) -> None:
    if mote not in motes:
        motes.append(mote)
        if len(motes) > most:
            motes.pop(0)
