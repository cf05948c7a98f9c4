"""Builds a network of emulated boards and runs it, by default until a battery is empty."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from roamsink_fw.core import frames, trace
from roamsink_fw.core.config import MoteConfig
from roamsink_fw.core.mote import Mote
from roamsink_fw.core.node import Node
from roamsink_fw.core.rng import Rng
from roamsink_fw.core.sink import Sink
from roamsink_fw.core.sink_config import SinkConfig
from roamsink_fw.core.timing import NEVER

from .. import provision
from ..network import Mission, Network
from ..outcome import Outcome
from ..steering import policy_for
from .board import Board
from .bulk import Bulk, thinned
from .deaths import Deaths
from .events import Events
from .flash import Flash, PowerCut
from .injector import Injector
from .physical import medium_for
from .recorder import Recorder
from .rover import Rover
from .tally import Probe, Reading, Tally

# Gets (address, line) for each line that a board's serial port would carry.
Serial = Callable[[int, bytes], None]
# Gets (emulated seconds, the share of its battery that the weakest mote has used).
Progress = Callable[[float, float], None]

_EVENTS_PER_REPORT = 50_000
# A run that goes on past the first death ends at this many lifetimes at the latest.
_LONGEST_RUN_ON = 10


class Emulation:
    """One seeded run. Boards are known by their radio address."""

    def __init__(
        self,
        network: Network,
        mission: Mission,
        seed: int = 1,
        serial: Serial | None = None,
        *,
        record: bool = False,
        fast_forward: bool = False,
    ) -> None:
        self.network = network
        self._mission = mission
        self._seed = seed
        self._serial = serial
        self.events = Events()
        self.medium = medium_for(self.events, network, seed)
        self.tally = Tally(self.events)
        self.deaths = Deaths(network.field)

        self.addresses = provision.addresses(network.field)
        self._rows = {address: row for row, address in enumerate(self.addresses)}
        self._radios = self.medium.add_motes(network, network.energy_j.tolist())
        sink_radio = self.medium.add(frames.SINK)
        self.rover = Rover(
            network,
            self.events,
            sink_radio,
            self._radios,
            mission.start,
            self._on_moving,
            self._on_arrived,
        )

        told = thinned(network, mission) if fast_forward else network
        self._bulk = Bulk(self, told, mission.routing == "priced") if fast_forward else None
        everyone = [
            *provision.for_motes(told, mission.routing),
            provision.for_sink(network, mission),
        ]
        self._provisioning = {values["address"]: values for values in everyone}
        self.flashes = {address: Flash() for address in self._provisioning}
        self.injector = Injector(self, seed)
        self.boards: dict[int, Board] = {}
        self._recorder = Recorder(self) if record else None
        for address in self._provisioning:
            self.power_on(address)

    def power_on(self, address: int) -> None:
        """Boot a board, or reboot it: all but its flash is forgotten. The dead stay dead."""
        self.power_off(address)
        if address != frames.SINK and not self.deaths.alive[self._rows[address]]:
            return
        radio, on_cut = self.medium.radios[address], partial(self.injector.on_cut, address)
        try:
            node = self._boot(address)
        except PowerCut:
            on_cut()
            return
        board = Board(self.events, node, radio.clock_rate, partial(self._on_empty, address), on_cut)
        radio.listener = self.boards[address] = board
        if self._bulk is not None and address == frames.SINK:
            board.before_timer = self._bulk.on_sink_timer
        if self._recorder is not None:
            self._recorder.on_power_on(address)
        radio.reset()

    def _boot(self, address: int) -> Node:
        values, radio = self._provisioning[address], self.medium.radios[address]
        store = self.flashes[address].open()
        rng = Rng(f"{self._seed} {address} {self.events.now_us}".encode())
        log = Probe(self.tally, None if self._serial is None else partial(self._serial, address))
        if address != frames.SINK:
            # The emulated sensor has nothing to report: readings are all padding.
            return Mote(MoteConfig(values), radio, rng, store, log, bytes)
        config = SinkConfig(values)
        policy = policy_for(self._mission, config, self._seed, self.events.now_us)
        return Sink(config, radio, rng, store, log, policy, self.rover)

    def power_off(self, address: int) -> None:
        if self._recorder is not None:
            self._recorder.on_power_off(address)
        board = self.boards.pop(address, None)
        if board is not None:
            board.power_off()
            self.medium.radios[address].listener = None
            self.medium.radios[address].reset()
            for reading in _queued(board.node):
                self.tally.dropped(reading, "power_lost")

    def kill(self, address: int) -> None:
        """End a mote for good, whatever its battery holds."""
        self.power_off(address)
        self.deaths.note(self.events.now_us / 1e6, self._rows[address], emptied=False)
        self._take_stock()

    def _on_moving(self, departure: int, travel_s: float) -> None:
        self.injector.on_move(travel_s)
        if frames.SINK in self.boards:
            self.boards[frames.SINK].on_vehicle(departure, None)

    def _on_arrived(self, departure: int, site: int) -> None:
        self._take_stock()
        if frames.SINK in self.boards:
            self.boards[frames.SINK].on_vehicle(departure, site)

    def _on_empty(self, address: int) -> None:
        now_us, first = self.events.now_us, self.deaths.first is None
        self.deaths.note(now_us / 1e6, self._rows[address], emptied=True)
        if not self.network.faults.run_on:
            self._stop()
        else:
            if first:
                self.events.at(_LONGEST_RUN_ON * now_us, self._stop)
            # As a board does whose virtual battery is empty.
            board = self.boards[address]
            if isinstance(board.node, Mote):
                board.node.log_meter(board.uptime_us())
            board.node.trace.write(board.uptime_us(), trace.EMPTY)
            self.power_off(address)
        self._take_stock()

    def _stop(self) -> None:
        self.events.stopped = True

    def _take_stock(self) -> None:
        """Stop once there is nothing more to learn."""
        deaths, place = self.deaths, self.rover.place
        if deaths.alive.all():
            return
        deaths.look(self.events.now_us / 1e6, place)
        places = [place]
        if self._mission.policy != "static":
            places += self.network.field.adjacent(place)
        marks = (deaths.first, deaths.tenth_dead_s, deaths.partition_s)
        around = self.network.field.around
        if None not in marks or not any(deaths.alive[around[each]].any() for each in places):
            self._stop()

    def advance(self, until_s: float | None = None, progress: Progress | None = None) -> None:
        """Run to that emulated time, or to the run's end if that comes sooner."""
        until_us = NEVER if until_s is None else round(until_s * 1e6)
        while self.events.run(until_us, _EVENTS_PER_REPORT):
            if progress is not None:
                self.medium.settle()
                worst = max(radio.used_j / radio.battery_j for radio in self._radios)
                progress(self.events.now_us / 1e6, worst)

    def run(self, duration_s: float | None = None, progress: Progress | None = None) -> Outcome:
        """Advance, have each mote log its meter a last time, and sum up."""
        self.advance(duration_s, progress)
        if self._bulk is not None:
            self._bulk.charge()
        for board in self.boards.values():
            if isinstance(board.node, Mote):
                board.node.log_meter(board.uptime_us())
        return self.outcome()

    def outcome(self) -> Outcome:
        self.medium.settle()
        tally, first = self.tally, self.deaths.first
        now_s = self.events.now_us / 1e6
        queued, drops = tally.settle(
            reading for board in self.boards.values() for reading in _queued(board.node)
        )
        ids = self.network.field.motes.ids
        outcome = Outcome(
            lifetime_s=None if first is None else first[0],
            duration_s=now_s,
            first_dead=None if first is None else ids[first[1]],
            latency_s=tally.latency_sum_us / tally.delivered / 1e6 if tally.delivered else None,
            generated=tally.generated,
            delivered=tally.delivered,
            queued=queued,
            drops=drops,
            hops=self.medium.hops,
            used_j=np.array([radio.used_j for radio in self._radios]),
            path=list(self.rover.path),
            logged_twice=tally.delivered_twice,
            tenth_dead_s=self.deaths.tenth_dead_s,
            partition_s=self.deaths.partition_s,
            radio_on_share=self.medium.on_shares(self.addresses),
            history=None if self._recorder is None else self._recorder.history(),
        )
        return outcome if self._bulk is None else self._bulk.added_to(outcome)


def _queued(node: Node) -> Iterator[Reading]:
    if isinstance(node, Mote):
        for _, origin, number, _, _, kind in node.forwarder.queue:
            if kind == frames.DATA:
                yield origin, number >> frames.SEQUENCE_BITS, number & frames.SEQUENCE_MASK
