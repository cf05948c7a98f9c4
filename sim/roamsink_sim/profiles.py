"""Radios and boards: what a frame costs in time and energy."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Profile:
    name: str
    bit_rate_bps: int
    tx_w: float
    rx_w: float
    # A frame is charged for this multiple of its airtime.
    airtime_factor: float
    # The longest that a receiver takes to start its ACK.
    turnaround_us: int
    # How long a frame must have been on the air before carrier sense notices it.
    sense_us: int
    max_frame_bytes: int
    # What a scenario gets if it does not say.
    energy_j: float
    payload_bytes: int
    rate_bps: float

    def airtime_us(self, frame_bytes: int) -> int:
        return frame_bytes * 8_000_000 // self.bit_rate_bps

    @property
    def charged_tx_w(self) -> float:
        return self.tx_w * self.airtime_factor

    @property
    def charged_rx_w(self) -> float:
        return self.rx_w * self.airtime_factor

    def tx_j(self, frame_bytes: int) -> float:
        return self.airtime_us(frame_bytes) * 1e-6 * self.charged_tx_w

    def rx_j(self, frame_bytes: int) -> float:
        return self.airtime_us(frame_bytes) * 1e-6 * self.charged_rx_w


PAPER = Profile(
    name="paper",
    bit_rate_bps=250_000,
    tx_w=14.8e-3,
    rx_w=12.5e-3,
    # The one fitted number: it makes STATIC on the paper's field last the published 7,013,801 s.
    airtime_factor=1.221,
    turnaround_us=192,
    sense_us=32,
    max_frame_bytes=2048,
    energy_j=50.0,
    payload_bytes=512,
    rate_bps=0.5,
)

PROFILES = {profile.name: profile for profile in (PAPER,)}
