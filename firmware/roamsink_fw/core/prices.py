"""What a mote charges for relaying, and the 16-bit codes in which prices and their sums travel.

The price is 1 / (battery * (share left + FLOOR) ** POWER): per joule, so that a large battery is
cheap, and ever steeper towards the end, so that all motes run out together. A code is a floating
point number with 7 bits of exponent and 9 of mantissa. Codes are ordered as their values are, and
STEPS of them make a factor of two.
"""

POWER = 8
LEVELS = 4096
FLOOR = 500

STEPS = 512
MAX_CODE = 0xFFFE

# Large enough that the cheapest price, of a full gigajoule, still has ten bits.
_SCALE = 1 << (13 * POWER + 60)


def price(residual_uj: int, battery_uj: int) -> int:
    level = residual_uj * LEVELS // battery_uj + FLOOR
    value: int = _SCALE // (level**POWER * battery_uj)
    return value


def encode(value: int) -> int:
    """The nearest code."""
    exponent = 0
    while value >> exponent + 26:
        exponent += 16
    while value >> exponent >= 2 * STEPS:
        exponent += 1
    return min(MAX_CODE, exponent * STEPS + ((value + (1 << exponent >> 1)) >> exponent))


def decode(code: int) -> int:
    exponent = max(0, code // STEPS - 1)
    return code - exponent * STEPS << exponent


def add(code: int, value: int) -> int:
    """The code of the sum. It is always higher, which is what keeps routes free of loops."""
    return max(code + 1, encode(decode(code) + value))
