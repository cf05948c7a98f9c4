"""Each mote's power and per-visit energy for each place, with the firmware's own frame sizes."""

from __future__ import annotations

import numpy as np

from roamsink_fw.core import frames, timing

from ..geometry import Floats
from ..network import Network
from .loads import LOADS


def hop_j(network: Network, frame_bytes: int) -> tuple[float, float]:
    """What it costs to send a frame one hop, and to receive one, ACKs and retries included."""
    profile, heard = network.profile, 1 - network.loss
    ack_bytes = frames.SIZE_BYTES[frames.ACK]
    # An attempt succeeds when both the frame and its ACK get through.
    send_j = profile.tx_j(frame_bytes) / heard**2 + profile.rx_j(ack_bytes)
    receive_j = (profile.rx_j(frame_bytes) + profile.tx_j(ack_bytes)) / heard
    return send_j, receive_j


def data_bytes(network: Network, priced: bool = False) -> int:
    return frames.SIZE_BYTES[frames.DATA] + priced * frames.NEWS_BYTES + network.payload_bytes


def packet_j(network: Network, priced: bool = False) -> tuple[float, float]:
    return hop_j(network, data_bytes(network, priced))


def power_w(network: Network, loads: Floats, priced: bool = False) -> Floats:
    """The power that goes with sending these packets per second."""
    send_j, receive_j = packet_j(network, priced)
    return loads * send_j + (loads - network.packets_per_s) * receive_j


def data_power_w(network: Network, routing: str = "uniform") -> Floats:
    """c_ik: a row per mote, a column per place."""
    field = network.field
    columns = [
        power_w(network, LOADS[routing](field, place, network.packets_per_s))
        for place in range(len(field.places))
    ]
    return np.column_stack(columns)


def visit_energy_j(network: Network) -> Floats:
    """f_ik: what the arrival and departure floods of one visit cost each mote."""
    field, profile = network.field, network.profile
    speakers = np.repeat(field.degree[:, np.newaxis], len(field.places), axis=1)
    for place, around in enumerate(field.around):
        speakers[around, place] += 1
    size = frames.SIZE_BYTES[frames.FLOOD]
    copy_j = profile.tx_j(size) + speakers * (1 - network.loss) * profile.rx_j(size)
    return (timing.ARRIVAL_COPIES + timing.DEPARTURE_COPIES) * copy_j


def static_lifetimes_s(network: Network, c_w: Floats) -> Floats:
    """The lifetime if the sink stays at each place for ever."""
    lifetimes_s: Floats = 1 / (c_w / network.energy_j[:, np.newaxis]).max(axis=0)
    return lifetimes_s
