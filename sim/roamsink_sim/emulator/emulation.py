"""Builds a network of emulated boards and runs it until the first battery is empty."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from roamsink_fw.core import frames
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
from .board import Board, MemoryStore
from .events import Events
from .physical import medium_for
from .rover import Rover
from .tally import Probe, Reading, Tally

# Gets (address, line) for each line that a board's serial port would carry.
Serial = Callable[[int, bytes], None]
# Gets (emulated seconds, the share of its battery that the weakest mote has used).
Progress = Callable[[float, float], None]

_EVENTS_PER_REPORT = 50_000


class Emulation:
    """One seeded run. Boards are known by their radio address."""

    def __init__(
        self, network: Network, mission: Mission, seed: int = 1, serial: Serial | None = None
    ) -> None:
        self.network = network
        self._mission = mission
        self._seed = seed
        self._serial = serial
        self.events = Events()
        self.medium = medium_for(self.events, network, seed)
        self.tally = Tally(self.events)
        self._first_dead: int | None = None

        self.addresses = provision.addresses(network.field)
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

        everyone = [
            *provision.for_motes(network, mission.routing),
            provision.for_sink(network, mission),
        ]
        self._provisioning = {values["address"]: values for values in everyone}
        self.stores = {address: MemoryStore() for address in self._provisioning}
        self.boards: dict[int, Board] = {}
        for address in self._provisioning:
            self.power_on(address)

    def power_on(self, address: int) -> None:
        """Boot a board, or reboot it: all but its store is forgotten."""
        self.power_off(address)
        values, radio = self._provisioning[address], self.medium.radios[address]
        store = self.stores[address]
        rng = Rng(f"{self._seed} {address} {self.events.now_us}".encode())
        log = Probe(self.tally, self._serial and partial(self._serial, address))
        node: Node
        if address == frames.SINK:
            config = SinkConfig(values)
            policy = policy_for(self._mission, config, self._seed, self.events.now_us)
            node = Sink(config, radio, rng, store, log, policy, self.rover)
        else:
            # The emulated sensor has nothing to report: readings are all padding.
            node = Mote(MoteConfig(values), radio, rng, store, log, bytes)
        board = Board(self.events, node, partial(self._on_empty, address))
        radio.listener = self.boards[address] = board
        radio.reset()

    def power_off(self, address: int) -> None:
        board = self.boards.pop(address, None)
        if board is not None:
            board.power_off()
            self.medium.radios[address].listener = None
            self.medium.radios[address].reset()
            for reading in _queued(board.node):
                self.tally.dropped(reading, "power_lost")

    def _on_moving(self, departure: int) -> None:
        board = self.boards.get(frames.SINK)
        if board is not None and isinstance(board.node, Sink):
            board.node.on_moving(departure)

    def _on_arrived(self, departure: int, site: int) -> None:
        board = self.boards.get(frames.SINK)
        if board is not None and isinstance(board.node, Sink):
            board.wake_at(board.node.on_arrived(board.uptime_us(), departure, site))

    def _on_empty(self, address: int) -> None:
        if self._first_dead is None:
            self._first_dead = address
        self.events.stopped = True

    def advance(self, until_s: float | None = None, progress: Progress | None = None) -> None:
        """Run to that emulated time, or to the first death if that comes sooner."""
        until_us = NEVER if until_s is None else round(until_s * 1e6)
        while self.events.run(until_us, _EVENTS_PER_REPORT):
            if progress is not None:
                self.medium.settle()
                worst = max(radio.used_j / radio.battery_j for radio in self._radios)
                progress(self.events.now_us / 1e6, worst)

    def run(self, duration_s: float | None = None, progress: Progress | None = None) -> Outcome:
        """Advance, have each mote log its meter a last time, and sum up."""
        self.advance(duration_s, progress)
        for board in self.boards.values():
            if isinstance(board.node, Mote):
                board.node.log_meter(board.uptime_us())
        return self.outcome()

    def outcome(self) -> Outcome:
        self.medium.settle()
        tally, dead = self.tally, self._first_dead
        now_s = self.events.now_us / 1e6
        queued, drops = tally.settle(
            reading for board in self.boards.values() for reading in _queued(board.node)
        )
        ids = self.network.field.motes.ids
        return Outcome(
            lifetime_s=None if dead is None else now_s,
            duration_s=now_s,
            first_dead=None if dead is None else ids[self.addresses.index(dead)],
            latency_s=tally.latency_sum_us / tally.delivered / 1e6 if tally.delivered else None,
            generated=tally.generated,
            delivered=tally.delivered,
            queued=queued,
            drops=drops,
            hops=self.medium.hops,
            used_j=np.array([radio.used_j for radio in self._radios]),
            path=list(self.rover.path),
        )


def _queued(node: Node) -> Iterator[Reading]:
    if isinstance(node, Mote):
        for _, origin, number, _, _, kind in node.forwarder.queue:
            if kind == frames.DATA:
                yield origin, number >> frames.SEQUENCE_BITS, number & frames.SEQUENCE_MASK
