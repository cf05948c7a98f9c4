"""The air: airtime, carrier sense, half duplex, collisions at the receiver, and link loss.

Two frames that overlap in time destroy each other at every radio that hears both; there is no
capture. Batteries follow the paper's ledger: a radio pays for what it sends, and for each frame
meant for it that it hears, garbled or not. Overheard frames are free.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterable

from roamsink_fw.core import frames

from ..field import SinkLinks
from ..geometry import Floats
from ..network import Network
from ..profiles import Profile
from ..provision import addresses
from .events import Event, Events


def destination(frame: bytes) -> int:
    """The address that a radio's filter would match, read without checking the frame."""
    return frame[2] | frame[3] << 8


class Listener(Event):
    """Whatever sits behind a radio. It may be its own timer."""

    def on_frame(self, frame: bytes) -> None:
        raise NotImplementedError

    def on_sent(self) -> None:
        raise NotImplementedError

    def on_empty(self) -> None:
        raise NotImplementedError


class Radio:
    """One board's radio and battery. The firmware sees only what `core/ports.py` lists."""

    def __init__(self, medium: Medium, address: int, battery_j: float = math.inf) -> None:
        self._medium = medium
        self.address = address
        self.battery_j = battery_j
        self.used_j = 0.0
        self.listener: Listener | None = None
        # The seconds that the board's clock counts in a true one.
        self.clock_rate = 1.0
        # The radios that hear this one, with the chance that each misses a frame.
        self.audience: dict[Radio, float] = {}

    def airtime_us(self, frame_bytes: int) -> int:
        return self._medium.airtime_us[frame_bytes]

    def leave(self) -> None:
        """Go out of everyone's range."""
        for old in self.audience:
            old.audience.pop(self, None)
        self.audience = {}

    def join(self, motes: list[Radio], links: SinkLinks, loss: float) -> None:
        """Replace this radio's links, both ways."""
        self.leave()
        for row, up, down in zip(*(each.tolist() for each in links), strict=True):
            self.audience[motes[row]] = 1 - down * (1 - loss)
            motes[row].audience[self] = 1 - up * (1 - loss)

    def charge(self, spent_j: float, sent_us: int, heard_us: int) -> None:
        """Pay for frames that fast-forward has skipped."""
        self.used_j += spent_j

    def reset(self) -> None:
        """The board has lost or regained power; `listener` says which."""

    def send(self, frame: bytes) -> None:
        self._medium.transmit(self, frame, 0)

    def send_long(self, frame: bytes, preamble_us: int) -> None:
        self._medium.transmit(self, frame, preamble_us)

    def doze(self, period_us: int, first_in_us: int) -> None:
        """Under the paper's ledger listening is free, and so is neither stopped nor counted."""

    def listened_us(self) -> int:
        return 0

    def busy(self) -> bool:
        medium = self._medium
        for other in medium.on_air:
            sensed = other.start_us + medium.sense_us <= medium.events.now_us
            if sensed and self in other.sender.audience:
                return True
        return False


class Transmission(Event):
    def __init__(
        self, medium: Medium, sender: Radio, frame: bytes, start_us: int, body_us: int
    ) -> None:
        self.medium = medium
        self.sender = sender
        self.listener = sender.listener
        self.frame = frame
        # Any long preamble lies between the start and the body.
        self.start_us = start_us
        self.body_us = body_us
        self.end_us = body_us + medium.airtime_us[len(frame)]
        # Radios that sent at any time during this frame's body.
        self.rivals: list[Radio] = []

    def fire(self) -> None:
        self.medium.finish(self)


class Medium:
    def __init__(self, events: Events, profile: Profile, seed: int) -> None:
        self.events = events
        self.sense_us = profile.sense_us
        sizes = range(profile.max_frame_bytes + 1)
        self.airtime_us = [profile.airtime_us(size) for size in sizes]
        self._tx_j = [profile.tx_j(size) for size in sizes]
        self._rx_j = [profile.rx_j(size) for size in sizes]
        self._random = random.Random(seed).random
        self.radios: dict[int, Radio] = {}
        self.on_air: list[Transmission] = []
        self.hops = 0
        self.collisions = 0
        # Firmware ignores frames for others, so by default they are not delivered at all.
        self.overhear = False
        # Sees each frame as it starts: (time_us, sender's address, frame).
        self.tap: Callable[[int, int, bytes], None] | None = None
        # Gets (sender, receiver, frame), and returns what the receiver hears, or None for nothing.
        self.impair: Callable[[Radio, Radio, bytes], bytes | None] | None = None

    def settle(self) -> None:
        """Bring every radio's `used_j` up to date. Under the paper's ledger it always is."""

    def on_shares(self, motes: list[int]) -> Floats | None:
        """The share of the time so far for which each radio has been on, if that is counted."""
        return None

    def add(self, address: int, battery_j: float = math.inf) -> Radio:
        radio = self.radios[address] = Radio(self, address, battery_j)
        return radio

    def add_motes(self, network: Network, batteries_j: Iterable[float]) -> list[Radio]:
        """A linked radio for each mote, in the layout's order."""
        field = network.field
        radios = [self.add(*mote) for mote in zip(addresses(field), batteries_j, strict=True)]
        losses = (1 - field.pdr * (1 - network.loss)).tolist()
        for sender, receiver, loss in zip(field.sender, field.receiver, losses, strict=True):
            radios[sender].audience[radios[receiver]] = loss
        return radios

    def transmit(self, sender: Radio, frame: bytes, preamble_us: int = 0) -> None:
        now_us = self.events.now_us
        sent = Transmission(self, sender, frame, now_us, now_us + preamble_us)
        for other in self.on_air:
            if other.end_us > now_us and sent.end_us > other.body_us:
                other.rivals.append(sender)
            if other.end_us > sent.body_us:
                sent.rivals.append(other.sender)
        self.on_air.append(sent)
        self.events.add(sent.end_us, sent)
        if self.tap is not None:
            self.tap(now_us, sender.address, frame)

    def finish(self, sent: Transmission) -> None:
        self.on_air.remove(sent)
        sender, frame = sent.sender, sent.frame
        # A board that lost power meanwhile has sent only part of the frame.
        if sent.listener is None or sender.listener is not sent.listener:
            return
        sender.used_j += self._tx_j[len(frame)]
        if sender.used_j >= sender.battery_j:
            sent.listener.on_empty()
            return
        sent.listener.on_sent()

        dst = destination(frame)
        if dst == frames.BROADCAST or self.overhear:
            for radio in sender.audience:
                self._receive(radio, sent, dst == frames.BROADCAST or dst == radio.address)
        elif (addressee := self.radios.get(dst)) is not None and addressee in sender.audience:
            self._receive(addressee, sent, True)

    def _receive(self, radio: Radio, sent: Transmission, meant: bool) -> None:
        listener = radio.listener
        if listener is None or radio in sent.rivals:
            return
        loss = sent.sender.audience[radio]
        if loss and self._random() < loss:
            return
        frame = sent.frame if self.impair is None else self.impair(sent.sender, radio, sent.frame)
        if frame is None:
            return
        if meant:
            radio.used_j += self._rx_j[len(sent.frame)]
            if radio.used_j >= radio.battery_j:
                listener.on_empty()
                return
        for rival in sent.rivals:
            if radio in rival.audience:
                self.collisions += meant
                return
        if meant and frame is sent.frame and frame[0] & frames.KIND_MASK == frames.DATA:
            self.hops += 1
        listener.on_frame(frame)
