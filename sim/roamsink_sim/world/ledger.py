"""What time and frames cost a mote, under the paper's ledger or the physical one.

Both are linear: a floor that is drawn all the time, and more while sending or listening.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from roamsink_fw.core.timing import Timing
from roamsink_fw.core.wire import frames

from .geometry import Floats
from .profiles import Profile


class Hop(NamedTuple):
    """The joules that one frame costs on each link, with its ACK and expected retries."""

    send_j: Floats
    receive_j: Floats
    # What it costs each of the sender's other neighbours.
    overhear_j: Floats


@dataclass(frozen=True)
class Ledger:
    """What time and frames cost a mote whose radio always listens, under the firmware's CSMA."""

    profile: Profile
    physical: bool
    wake_s: float
    keyed: bool
    loss: float
    # What a typical link delivers, before `loss`.
    pdr: float

    @property
    def floor_w(self) -> float:
        return self.profile.awake_w + self.profile.rx_w if self.physical else 0.0

    @property
    def tx_w(self) -> float:
        """What sending draws on top of `floor_w`. `rx_w` is the same for receiving."""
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
        """What a MAC spends on waking up, whatever the load."""
        return 0.0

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
        return self.airtime_s(frames.SIZE_BYTES[frames.ACK])

    @property
    def linger_us(self) -> int:
        """How long a sleeping radio listens after it has sent."""
        return self.profile.turnaround_us + self.profile.airtime_us(20)

    @property
    def sample_charge_us(self) -> int:
        """The listening that costs as much as a sample, for which the board may wake less long."""
        profile = self.profile
        if profile.sample_awake_us is None or not (self.physical and self.wake_s):
            return profile.sample_us
        board_uj = profile.sample_awake_us * (profile.awake_w - profile.sleep_w)
        return round((board_uj + profile.sample_us * profile.rx_w) / self.rx_w)

    @property
    def before_sending_us(self) -> int:
        """How long a sleeping board is up before it sends: at the least, for a sample."""
        return max(self.profile.prepare_us, self.profile.sample_us)

    def broadcast_j(self, frame_bytes: int) -> tuple[float, float]:
        """What a broadcast costs its sender, and on average each neighbour."""
        frame_s = self.airtime_s(frame_bytes)
        return frame_s * self.tx_w, frame_s * self.rx_w * (1 - self.loss) * self.pdr

    def hop(self, frame_bytes: int, there: Floats, back: Floats, to_sink: bool = False) -> Hop:
        """What one frame costs on each link, given the share delivered in each direction."""
        there, back = there * (1 - self.loss), back * (1 - self.loss)
        # An attempt succeeds when both the frame and its ACK get through.
        attempts, frame_s = 1 / (there * back), self.airtime_s(frame_bytes)
        send_j = frame_s * self.tx_w * attempts + self.ack_s * self.rx_w
        return Hop(send_j, (frame_s * self.rx_w + self.ack_s * self.tx_w) / back, 0 * attempts)

    def hop_j(self, frame_bytes: int) -> tuple[float, float]:
        """What it costs to send a frame over a typical link, and to receive it."""
        hop = self.hop(frame_bytes, np.array([self.pdr]), np.array([self.pdr]))
        return float(hop.send_j[0]), float(hop.receive_j[0])
