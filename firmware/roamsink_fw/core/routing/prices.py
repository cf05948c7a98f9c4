"""What a mote charges for relaying, and the 16-bit codes in which prices and their sums travel.

The price is 1 / (battery * (share left + FLOOR) ** POWER): per joule, so that a large battery is
cheap, and ever steeper towards the end, so that all motes run out together. A code is a floating
point number with 7 bits of exponent and 9 of mantissa. Codes are ordered as their values are, and
STEPS of them make a factor of two.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# In front of each reading: its origin's price as a code, and a neighbour's address or a site's
# number. The code's lowest bit is set if it is a site.
HEADER = "<HH"
HEADER_BYTES = 4
# One parent is enough here and floods are frequent, so fewer copies are sent than for hop counts.
FLOOD_COPIES = 2
# Trickle then skips its shortest intervals, which would cost more than the flood.
TRICKLE_SKIP = 6

POWER = 8
LEVELS = 4096
FLOOR = 500

STEPS = 512
MAX_CODE = 0xFFFE

# Large enough that the cheapest price, of a full gigajoule, still has ten bits.
_SCALE = 1 << (13 * POWER + 60)


def cheapness(level: "Any", battery: "Any") -> "Any":
    """One over the price, at a level from 0 to LEVELS. The flow model passes arrays of floats."""
    return (level + FLOOR) ** POWER * battery


def price(residual_uj: int, battery_uj: int) -> int:
    value: int = _SCALE // cheapness(residual_uj * LEVELS // battery_uj, battery_uj)
    return value


def next_flood_us(refresh_us: int, stay_left_us: "int | None") -> "int | None":
    """How long until prices are flooded again, so that floods divide the stay evenly; or None."""
    if stay_left_us is None:
        return refresh_us
    parts = (stay_left_us + refresh_us // 2) // refresh_us
    return stay_left_us // parts if parts > 1 else None


def are_stale(refresh_us: int, since_flood_us: int) -> bool:
    return 3 * since_flood_us >= 2 * refresh_us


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
