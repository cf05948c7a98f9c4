"""How long each radio takes to send a frame. Needs no hardware, so a host can import it."""

TR1000_BIT_RATE_BPS = 3600


def tr1000_airtime_us(frame_bytes: int, bit_rate_bps: int = TR1000_BIT_RATE_BPS) -> int:
    """Eight 6-bit symbols open a frame. Then the count, the frame and the CRC take two a byte."""
    bits = 48 + 12 * (frame_bytes + 3)
    return (bits * 1_000_000 + bit_rate_bps - 1) // bit_rate_bps


def sx1262_airtime_us(
    frame_bytes: int,
    spreading_factor: int = 7,
    bandwidth_khz: int = 125,
    coding_rate: int = 5,
    preamble_symbols: int = 8,
) -> int:
    """LoRa with an explicit header and a CRC, for SF7 to SF12. `coding_rate` 5 means 4/5."""
    symbol_us = (1000 << spreading_factor) // bandwidth_khz
    # Slow symbols carry two bits fewer: the low data rate optimisation.
    block_bits = 4 * (spreading_factor - (2 if symbol_us >= 16_000 else 0))
    bits = max(0, 8 * frame_bytes + 44 - 4 * spreading_factor)
    symbols = preamble_symbols + 12 + (bits + block_bits - 1) // block_bits * coding_rate
    return symbols * symbol_us + symbol_us // 4
