"""TOSSIM's topologies: each link's gain, and each mote's noise floor."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError
from .layouts.medium import Edge

log = logging.getLogger(__name__)

_ID = r"[\s,;]+(\d{1,9})(?:\.0)?"
_DB = r"[\s,;]+([-+]?\d{1,4}(?:[.,]\d+)?(?:e[-+]?0?\d)?)"
_GAIN = re.compile(rf" \s*(gain)?{_ID}{_ID}{_DB}[\s,;]*", re.IGNORECASE)
_NOISE = re.compile(rf" \s*noise{_ID}{_DB}(?:{_DB})?[\s,;]*", re.IGNORECASE)
_KEYWORD = re.compile(r"\s*(gain|noise)[\s,;]+\d", re.IGNORECASE)
# A CC2420's, for a mote that has no `noise` line.
_NOISE_FLOOR_DBM = -98.0


def _cleaned(line: str) -> str:
    return "  " + " ".join(line.partition("#")[0].replace('"', "").replace("−", "-").split())


def holds_gains(head: Iterable[str]) -> bool:
    """Whether a file's first lines are `gain src dst dB`, or the same without the word."""
    lines = [line for line in map(_cleaned, head) if line.strip(" ,;")]
    gains = [match for match in map(_GAIN.fullmatch, lines) if match]
    if any(map(_KEYWORD.match, lines)):
        return True
    # Bare lines could also be `id x y`. Take them for gains only if all are -20 dB or less, and
    # most links have a reverse or share their sender.
    if len(gains) < max(2, len(lines)) or any(_number(gain[4]) > -20 for gain in gains):
        return False
    links = {(gain[2], gain[3]) for gain in gains if gain[2] != gain[3]}
    paired = sum((dst, src) in links for src, dst in links)
    return 2 * paired > len(gains) or 2 * len({gain[2] for gain in gains}) <= len(links)


def read(path: Path, text: str) -> list[Edge]:
    gains_db: dict[tuple[str, str], float] = {}
    floors_dbm: dict[str, float] = {}
    for number, line in enumerate(map(_cleaned, text.split("\n")), 1):
        if gain := _GAIN.fullmatch(line):
            gains_db[gain[2], gain[3]] = _number(gain[4])
        elif noise := _NOISE.fullmatch(line):
            floors_dbm[noise[1]] = _number(noise[2])
        elif line.strip(" ,;") and (gains_db or re.search(r"\d[\s,;]+-\d|^\W*gain\W+\d", line)):
            cause = "a line of TOSSIM's is `gain src dst dB` or `noise mote dBm spread`."
            raise InputError.at(path, number, cause)
    log.warning(
        "%s gives gains, so each pdr is an estimate: TOSSIM's curve at 0 dBm, over the "
        "receiver's noise floor, or %g dBm where it gives none.",
        *(path, _NOISE_FLOOR_DBM),
    )
    return [
        (src, dst, _pdr(gain_db - floors_dbm.get(dst, _NOISE_FLOOR_DBM)))
        for (src, dst), gain_db in gains_db.items()
    ]


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _pdr(snr_db: float) -> float:
    """The curve of TOSSIM's CpmModelC, for a frame of 46 symbols."""
    return (1 - 0.5 * math.erfc(0.9794 * (snr_db - 2.3851) / math.sqrt(2))) ** 46
