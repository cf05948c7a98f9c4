"""What time and frames cost a mote, under the paper's ledger or the physical one.

Both are linear: a floor that is drawn all the time, and more while sending or listening.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from roamsink_fw.core import dozer, frames
from roamsink_fw.core.timing import Timing

from .geometry import Floats
from .profiles import Profile

# Phases are kept per parent, and on typical fields a mote has about this many.
_PARENTS = 1.5


class Hop(NamedTuple):
    """ACKs and expected retries included."""

    send_j: Floats
    receive_j: Floats
    # To each of the sender's neighbours.
    overhear_j: Floats


@dataclass(frozen=True)
class Ledger:
    profile: Profile
    physical: bool
    wake_s: float
    keyed: bool
    loss: float
    # What a typical link delivers, before `loss`.
    pdr: float

    @property
    def floor_w(self) -> float:
        if not self.physical:
            return 0.0
        return self.profile.sleep_w if self.wake_s else self.profile.awake_w + self.profile.rx_w

    @property
    def tx_w(self) -> float:
        """Above the floor, as is `rx_w`."""
        profile = self.profile
        return (
            profile.awake_w + profile.tx_w - self.floor_w if self.physical else profile.charged_tx_w
        )

    @property
    def rx_w(self) -> float:
        profile = self.profile
        return (
            profile.awake_w + profile.rx_w - self.floor_w if self.physical else profile.charged_rx_w
        )

    @property
    def sampling_w(self) -> float:
        """Samples of the air, and the preamble that covers drift: neither depends on the load."""
        if not self.wake_s:
            return 0.0
        drift_w = _PARENTS * 2e-6 * dozer.DRIFT_PPM * (self.tx_w + self.rx_w / 2)
        return self.profile.sample_us / 1e6 / self.wake_s * self.rx_w + drift_w

    @property
    def idle_w(self) -> float:
        return self.floor_w + self.sampling_w

    def timing(self, payload_bytes: int) -> Timing:
        profile, wake_us = self.profile, round(self.wake_s * 1e6)
        return Timing(profile.airtime_us, payload_bytes, profile.turnaround_us, wake_us, self.keyed)

    def airtime_s(self, frame_bytes: int) -> float:
        return self.profile.airtime_us(frame_bytes + self.keyed * frames.KEYED_EXTRA_BYTES) / 1e6

    @property
    def ack_s(self) -> float:
        return self.airtime_s(frames.SIZE_BYTES[frames.ACK] + bool(self.wake_s) * frames.WAKE_BYTES)

    @property
    def linger_us(self) -> int:
        """How long a dozing radio listens after it has sent."""
        return self.profile.turnaround_us + self.profile.airtime_us(20)

    def _around_a_frame_s(self) -> float:
        """A dozing sender listens before and after."""
        return (self.profile.sample_us + self.linger_us) / 1e6 if self.wake_s else 0.0

    def broadcast_j(self, frame_bytes: int) -> tuple[float, float]:
        """What a broadcast costs its sender, and on average each neighbour."""
        frame_s = self.airtime_s(frame_bytes)
        send_j = (self.wake_s + frame_s) * self.tx_w + self._around_a_frame_s() * self.rx_w
        return send_j, (self.wake_s / 2 + frame_s) * self.rx_w * (1 - self.loss) * self.pdr

    def hop(self, frame_bytes: int, there: Floats, back: Floats, to_sink: bool = False) -> Hop:
        """What one frame costs on each link, given the share delivered in each direction."""
        there, back = there * (1 - self.loss), back * (1 - self.loss)
        # An attempt succeeds when both the frame and its ACK get through.
        attempts, frame_s = 1 / (there * back), self.airtime_s(frame_bytes)
        if not self.wake_s:
            send_j = frame_s * self.tx_w * attempts + self.ack_s * self.rx_w
            return Hop(send_j, (frame_s * self.rx_w + self.ack_s * self.tx_w) / back, 0 * attempts)

        profile = self.profile
        samples = 1 + dozer.CONTENTION_SAMPLES / 2
        known_s = (2000 + profile.turnaround_us + samples * profile.sample_us) / 1e6
        # The share of attempts that come after the phase has been given up.
        blind = (1 - there * back) ** dozer.TRUSTED_ATTEMPTS
        sure_s, blind_s = (
            (frame_s, frame_s) if to_sink else (frame_s + known_s, frame_s + self.wake_s)
        )
        long_s = (1 - blind) * sure_s + blind * blind_s
        send_j = (long_s * self.tx_w + self._around_a_frame_s() * self.rx_w) * attempts
        listened_s = (long_s + frame_s) / 2 + self.linger_us / 1e6
        # A neighbour whose sample falls on the frame stays on for the rest of it.
        overheard_s = ((1 - blind) * sure_s**2 + blind * blind_s**2) / self.wake_s / 2
        receive_j = (listened_s * self.rx_w + self.ack_s * self.tx_w) / back
        return Hop(send_j, receive_j, overheard_s * self.rx_w * attempts)

    def hop_j(self, frame_bytes: int) -> tuple[float, float]:
        """What it costs to send a frame over a typical link, and to receive it."""
        hop = self.hop(frame_bytes, np.array([self.pdr]), np.array([self.pdr]))
        return float(hop.send_j[0]), float(hop.receive_j[0])
