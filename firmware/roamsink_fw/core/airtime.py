"""Each radio's options, and the times that follow from them. A host can import this too."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Mapping
    from typing import Any

TR1000_BIT_RATE_BPS = 3600
SX1262_TCXO_START_US = 5000

# Each option's default, least and greatest value.
TR1000_OPTIONS = {"bit_rate_bps": (TR1000_BIT_RATE_BPS, 1000, 30_000)}
SX1262_OPTIONS = {
    "frequency_khz": (868_100, 430_000, 928_000),
    "spreading_factor": (7, 7, 12),
    "bandwidth_khz": (125, 125, 500),
    "coding_rate": (5, 5, 8),
    "preamble_symbols": (8, 6, 64),
    "power_dbm": (14, -9, 22),
    "tcxo_mv": (1700, 0, 3300),
    "duty_cycle_percent": (1, 0.01, 100),
    "ack_reserve_percent": (30, 0, 90),
    "max_frame_bytes": (100, 14, 255),
}


def checked(options: "Mapping[str, Any]", known: "Mapping[str, Any]") -> "dict[str, Any]":
    """Every known option's value. Raises a ValueError that names one which is out of range."""
    settings = {}
    for name, (default, least, greatest) in known.items():
        value = options.get(name, default)
        if not least <= value <= greatest:
            raise ValueError("%s must be from %s to %s" % (name, least, greatest))
        settings[name] = value if name.endswith("_percent") else int(value)
    if settings.get("bandwidth_khz", 125) not in (125, 250, 500):
        raise ValueError("bandwidth_khz must be 125, 250 or 500")
    return settings


def tr1000_airtime_us(frame_bytes: int, bit_rate_bps: int = TR1000_BIT_RATE_BPS) -> int:
    """Eight 6-bit symbols open a frame. Then the count, the frame and the CRC take two a byte."""
    bits = 48 + 12 * (frame_bytes + 3)
    return (bits * 1_000_000 + bit_rate_bps - 1) // bit_rate_bps


def tr1000_sample_us(bit_rate_bps: int) -> int:
    """Four symbols make a carrier. The first bits are lost, and the last reach Python late."""
    return max(36_000_000 // bit_rate_bps, 2000)


def sx1262_modulation(settings: "Mapping[str, Any]") -> "tuple[int, int, int, int]":
    """The arguments of `sx1262_airtime_us` that follow the frame's size."""
    return (
        settings["spreading_factor"],
        settings["bandwidth_khz"],
        settings["coding_rate"],
        settings["preamble_symbols"],
    )


def sx1262_symbol_us(spreading_factor: int, bandwidth_khz: int) -> int:
    return (1000 << spreading_factor) // bandwidth_khz


def sx1262_sample_us(settings: "Mapping[str, Any]") -> int:
    """The oscillator starts, and then the chip listens for four symbols and decides in a half."""
    symbol_us = sx1262_symbol_us(settings["spreading_factor"], settings["bandwidth_khz"])
    return (SX1262_TCXO_START_US if settings["tcxo_mv"] else 0) + 200 + 9 * symbol_us // 2


def sx1262_airtime_us(
    frame_bytes: int,
    spreading_factor: int = 7,
    bandwidth_khz: int = 125,
    coding_rate: int = 5,
    preamble_symbols: int = 8,
) -> int:
    """LoRa with an explicit header and a CRC, for SF7 to SF12. `coding_rate` 5 means 4/5."""
    symbol_us = sx1262_symbol_us(spreading_factor, bandwidth_khz)
    # Slow symbols carry two bits fewer: the low data rate optimisation.
    block_bits = 4 * (spreading_factor - (2 if symbol_us >= 16_000 else 0))
    bits = max(0, 8 * frame_bytes + 44 - 4 * spreading_factor)
    symbols = preamble_symbols + 12 + (bits + block_bits - 1) // block_bits * coding_rate
    return symbols * symbol_us + symbol_us // 4
