"""What simulators and testbeds put before each line that a mote prints."""

from __future__ import annotations

import re
from typing import NamedTuple

from ..files.times import clock_s

_WRAPPERS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        # Cooja's log listener.
        r"\s*(?:(?P<time>\d[\d:.,]*?)[\s;,]+)?ID:\s?(?P<mote>\d+)\b",
        # Testbeds that use Python's logging.
        r"\s*\[(?P<time>[^\]]*)\]\s*\w+:[a-z][\w-]*\.(?P<mote>\d+):",
        # IoT-LAB's serial aggregator.
        r"(?P<time>\d+\.\d+);(?:node-)?(?P<mote>[\w-]+);",
        # FlockLab's serial.csv.
        r"(?P<time>\d+\.\d+),\d+,(?P<mote>\d+),[rw],",
        # Cooja's test scripts.
        r"(?P<time>\d+)[:\s](?P<mote>\d+)[:\s](?!P\s)",
    )
]
_WHOLE = re.compile(r"\d{1,18}")
_SECONDS = re.compile(r"\d{1,18}[.,]\d+")


class Wrapper(NamedTuple):
    mote: str
    # NaN if there is none.
    time: float
    # False for a bare count, which may be of micro- or milliseconds.
    in_seconds: bool


def unwrap(line: str) -> Wrapper | None:
    match = next(filter(None, (wrapper.match(line) for wrapper in _WRAPPERS)), None)
    if match is None:
        return None
    time = match["time"] or ""
    if _WHOLE.fullmatch(time):
        return Wrapper(match["mote"], float(time), False)
    time_s = float(time.replace(",", ".")) if _SECONDS.fullmatch(time) else clock_s(time)
    return Wrapper(match["mote"], float("nan") if time_s is None else time_s, True)
