"""What control traffic costs each mote, from the firmware's frame sizes and timing."""

from __future__ import annotations

import math

import numpy as np

from roamsink_fw.core.wire import frames

from ..world.geometry import Floats
from ..world.network import Network
from .loads import uniform_routes

# The typical size of a meter report's payload.
_REPORT_BYTES = 32
# As in the firmware: how often a mote with no route asks, in shortest Trickle intervals.
ORPHAN_INTERVALS = 16


class ControlTraffic:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._field = field = network.field
        self.timing = network.energy_model.timing(network.payload_bytes)
        # The chance that a mote sends in a Trickle interval. About two motes per neighbourhood do,
        # and every mote sends in at least one interval of four.
        speaks = np.maximum(0.25, 2 / (field.degree + 1)).clip(max=1)
        self._trickle_j = self._broadcast_j(frames.REPAIR, speaks)

    def _broadcast_j(self, kind: int, sent: Floats) -> Floats:
        send_j, hear_j = self._network.costs.broadcast_j(frames.SIZE_BYTES[kind])
        cost_j: Floats = sent * send_j + self._field.links @ sent * hear_j
        return cost_j

    def _upward_j(self, place: int, sources: Floats, size: int) -> Floats:
        """Frames that go from `sources` to the sink."""
        send_j, receive_j = self._network.costs.hop_j(size)
        loads = uniform_routes(self._field, place, sources).loads
        return loads * send_j + (loads - sources) * receive_j

    def trickle_j(self, since_flood_s: float, skipped_intervals: int = 0) -> Floats:
        """Repair beacons from a flood until then: intervals double up to a ceiling."""
        least_s = (self.timing.trickle_min_us << skipped_intervals) / 1e6
        most_s = self.timing.trickle_max_us / 1e6
        doubling_s = min(since_flood_s, 2 * most_s)
        intervals = math.log2(1 + doubling_s / least_s) + (since_flood_s - doubling_s) / most_s
        return self._trickle_j * intervals

    def orphan_w(self, orphaned: Floats) -> Floats:
        """Motes that have lost their route (marked 1) ask for one, and are never suppressed."""
        period_s = ORPHAN_INTERVALS * self.timing.trickle_min_us / 1e6
        return orphaned * self._broadcast_j(frames.REPAIR, orphaned) / period_s

    def report_j(self, place: int) -> Floats:
        """One meter report from every mote."""
        everyone = np.ones(len(self._field.motes))
        return self._upward_j(place, everyone, frames.SIZE_BYTES[frames.REPORT] + _REPORT_BYTES)

    def sentinel_j(self, site: int) -> tuple[Floats, Floats]:
        """The offers after an arrival at `site`, and one survey from there."""
        field, size = self._field, frames.SIZE_BYTES
        offers, sentinels, polled, asked = np.zeros((4, len(field.motes)))
        for other in field.adjacent(site):
            around = field.around[other]
            nearest = around[field.hops[site, around] == field.hops[site, around].min()]
            # Only offers from the motes nearest the sink get through, and about two of those, since
            # a relay passes on one offer per site.
            offers[nearest] += min(1, 2 / len(nearest))
            sentinels[nearest] += 1 / len(nearest)
            asked[nearest] += (len(around) - 1) / len(nearest)
            polled[around] += 1

        answering = polled - sentinels
        answering[field.around[site]] += 1
        answer_j, answered_j = self._network.costs.hop_j(size[frames.ANSWER])
        survey_j = (
            self._broadcast_j(frames.POLL, polled) + answering * answer_j + asked * answered_j
        )
        survey_j += self._upward_j(site, sentinels, size[frames.REPLY])
        # A query takes about the reply's path in reverse, so senders and receivers swap.
        send_j, receive_j = self._network.costs.hop_j(size[frames.QUERY])
        loads = uniform_routes(field, site, sentinels).loads
        survey_j += loads * receive_j + (loads - sentinels) * send_j
        return self._upward_j(site, offers, size[frames.OFFER]), survey_j
