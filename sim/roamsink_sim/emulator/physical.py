"""The medium under the physical ledger, in which every second costs and radios may sleep.

A dozing radio's samples are not events. Whether one fell within a preamble is worked out when the
frame ends, and their energy is part of the radio's steady drain.
"""

from __future__ import annotations

import math

import numpy as np

from roamsink_fw.core import frames

from ..geometry import Floats
from ..network import Network
from .events import Events
from .medium import Medium, Radio, Transmission, destination

_SOONEST_CHECK_US = 100_000


def medium_for(events: Events, network: Network, seed: int) -> Medium:
    if network.ledger == "paper":
        return Medium(events, network.profile, seed)
    return PhysicalMedium(events, network, seed)


class PhysicalRadio(Radio):
    def __init__(self, medium: PhysicalMedium, address: int, battery_j: float) -> None:
        super().__init__(medium, address, battery_j)
        self._physical = medium
        self._events = medium.events
        self._settled_us = 0
        self._powered = self._watched = False
        # In true time. A period of 0 is a radio that listens all the time.
        self._period_us = self._first_sample_us = 0.0
        self._listened_us = 0.0
        self.awake_until_us = 0
        # Over all its boots, and so for the share of time that the radio was on.
        self.on_us = 0.0

    def reset(self) -> None:
        self.settle()
        self._powered = self.listener is not None
        if not self._powered:
            self._period_us, self.awake_until_us = 0.0, 0
        elif not self._watched and math.isfinite(self.battery_j):
            self._watch()

    def _watch(self) -> None:
        """Notice a battery that runs out between frames, by looking ever more often."""
        self._watched = self._powered and not self.is_empty()
        if self._watched:
            ledger = self._physical.ledger
            wait_us = round((self.battery_j - self.used_j) / ledger.idle_w / 4 * 1e6)
            self._events.at(self._events.now_us + max(wait_us, _SOONEST_CHECK_US), self._watch)

    def settle(self) -> None:
        passed_us, self._settled_us = self._events.now_us - self._settled_us, self._events.now_us
        if not self._powered:
            return
        self.used_j += passed_us * 1e-6 * self._physical.floor_w
        self.listen(
            passed_us * self._physical.sample_us / self._period_us if self._period_us else passed_us
        )

    def listen(self, duration_us: float) -> None:
        self._listened_us += duration_us
        self.on_us += duration_us
        self.used_j += duration_us * 1e-6 * self._physical.rx_w

    def charge(self, spent_j: float, sent_us: int, heard_us: int) -> None:
        self.used_j += spent_j
        if self._period_us:
            self._listened_us += heard_us
            self.on_us += sent_us + heard_us

    def stay_awake(self, from_us: float, until_us: int) -> None:
        if self._period_us and until_us > self.awake_until_us:
            self.listen(until_us - max(from_us, self.awake_until_us))
            self.awake_until_us = until_us

    def is_empty(self) -> bool:
        """If so, the board has been told."""
        self.settle()
        if self.used_j < self.battery_j or self.listener is None:
            return False
        self.listener.on_empty()
        return True

    def notices_us(self, start_us: int) -> float:
        """When it first listens, from then on."""
        if not self._period_us or self.awake_until_us > start_us:
            return start_us
        return start_us + (self._first_sample_us - start_us) % self._period_us

    def has_sent(self, duration_us: int, linger_us: int) -> None:
        self.used_j += duration_us * 1e-6 * self._physical.tx_w
        self.on_us += duration_us * bool(self._period_us)
        self.stay_awake(self._events.now_us, self._events.now_us + linger_us)

    def busy(self) -> bool:
        if self._period_us and self.awake_until_us <= self._events.now_us:
            self.listen(self._physical.sample_us)
        return super().busy()

    def doze(self, period_us: int, first_in_us: int) -> None:
        self.settle()
        self._period_us = period_us / self.clock_rate
        self._first_sample_us = self._events.now_us + first_in_us / self.clock_rate
        self._listened_us = 0.0

    def listened_us(self) -> int:
        self.settle()
        return int(self._listened_us)


class PhysicalMedium(Medium):
    def __init__(self, events: Events, network: Network, seed: int) -> None:
        super().__init__(events, network.profile, seed)
        self.ledger = ledger = network.costs
        self.floor_w, self.tx_w, self.rx_w = ledger.floor_w, ledger.tx_w, ledger.rx_w
        self.sample_us = network.profile.sample_us
        self._linger_us = ledger.linger_us
        # Listening is charged by time here, not by the frame.
        self._rx_j = [0.0] * len(self._rx_j)
        self._own: dict[Radio, PhysicalRadio] = {}

    def add(self, address: int, battery_j: float = math.inf) -> Radio:
        radio = self.radios[address] = PhysicalRadio(self, address, battery_j)
        self._own[radio] = radio
        return radio

    def settle(self) -> None:
        for radio in self._own.values():
            radio.settle()

    def on_shares(self, motes: list[int]) -> Floats | None:
        self.settle()
        on_us = [self._own[self.radios[address]].on_us for address in motes]
        shares: Floats = np.array(on_us) / max(1, self.events.now_us)
        return shares

    def finish(self, sent: Transmission) -> None:
        self.on_air.remove(sent)
        sender = self._own.get(sent.sender)
        if sent.listener is None or sent.sender.listener is not sent.listener:
            return
        if sender is not None:
            sender.has_sent(sent.end_us - sent.start_us, self._linger_us)
            if sender.is_empty():
                return
        sent.listener.on_sent()

        dst = destination(sent.frame)
        for other in sent.sender.audience:
            radio = self._own[other]
            noticed_us = radio.notices_us(sent.start_us)
            if radio.listener is None or noticed_us >= sent.end_us:
                continue
            radio.stay_awake(noticed_us, sent.end_us)
            meant = dst in (radio.address, frames.BROADCAST)
            if noticed_us <= sent.body_us and (meant or self.overhear) and not radio.is_empty():
                self._receive(radio, sent, meant)
