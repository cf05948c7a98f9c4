"""What time and frames cost a mote whose radio sleeps, under the firmware's WiseMAC."""

from __future__ import annotations

from roamsink_fw.core.mac import wisemac
from roamsink_fw.core.wire import frames

from .geometry import Floats
from .ledger import Hop, Ledger

# A mote must learn when each of its parents wakes. On typical fields it has about this many.
_PARENTS = 1.5


class WiseMacLedger(Ledger):
    @property
    def floor_w(self) -> float:
        return self.profile.sleep_w if self.physical else 0.0

    @property
    def sampling_w(self) -> float:
        drift_w = _PARENTS * 2e-6 * wisemac.DRIFT_PPM * (self.tx_w + self.rx_w / 2)
        return self.sample_charge_us / 1e6 / self.wake_s * self.rx_w + drift_w

    @property
    def ack_s(self) -> float:
        return self.airtime_s(frames.SIZE_BYTES[frames.ACK] + frames.WAKE_BYTES)

    @property
    def _around_a_frame_s(self) -> float:
        """How long a sender is up: to prepare before its frame, and for the ACK after it."""
        return (self.before_sending_us + self.linger_us) / 1e6

    def broadcast_j(self, frame_bytes: int) -> tuple[float, float]:
        frame_s = self.airtime_s(frame_bytes)
        send_j = (self.wake_s + frame_s) * self.tx_w + self._around_a_frame_s * self.rx_w
        heard_s = self.wake_s / 2 + frame_s + self.profile.handle_us / 1e6
        return send_j, heard_s * self.rx_w * (1 - self.loss) * self.pdr

    def hop(self, frame_bytes: int, there: Floats, back: Floats, to_sink: bool = False) -> Hop:
        there, back, profile = there * (1 - self.loss), back * (1 - self.loss), self.profile
        attempts, frame_s = 1 / (there * back), self.airtime_s(frame_bytes)
        contention_us = wisemac.CONTENTION_SLOTS / 2 * self.before_sending_us
        short_preamble_s = (2000 + profile.turnaround_us + profile.sample_us + contention_us) / 1e6
        # After some failed attempts the sender no longer trusts when the receiver wakes, and sends
        # a preamble of a whole period.
        long_share = (1 - there * back) ** wisemac.TRUSTED_ATTEMPTS
        short_s = frame_s if to_sink else frame_s + short_preamble_s
        long_s = frame_s if to_sink else frame_s + self.wake_s
        mean_s = (1 - long_share) * short_s + long_share * long_s
        send_j = (mean_s * self.tx_w + self._around_a_frame_s * self.rx_w) * attempts
        listened_s = (mean_s + frame_s) / 2 + (profile.handle_us + self.linger_us) / 1e6
        # A neighbour whose sample falls on the frame stays on for the rest of it.
        overheard_s = ((1 - long_share) * short_s**2 + long_share * long_s**2) / self.wake_s / 2
        receive_j = (listened_s * self.rx_w + self.ack_s * self.tx_w) / back
        return Hop(send_j, receive_j, overheard_s * self.rx_w * attempts)
