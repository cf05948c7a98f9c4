"""FlockLab's power profiles: samples of current, or only each mote's mean."""

from __future__ import annotations

import math
import re
from collections import defaultdict

import numpy as np

from ...errors import InputError
from ..files.lines import NumberedLines
from .log import MoteEnergy, Reading
from .samples import Samples

_CURRENTS = ("meanma", "valuema", "currentma")


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in "\t;|" if mark in line), ",")
    return [cell.strip(' "') for cell in line.strip().rstrip(separator).split(separator)]


def columns_of(line: str) -> list[str] | None:
    """The columns' names, if this is the header."""
    names = [re.sub(r"[\W_]", "", cell).lower() for cell in _cells(line)]
    names = ["current" if name in _CURRENTS else name for name in names]
    return names if "nodeid" in names and "current" in names else None


def read(lines: NumberedLines, reading: Reading) -> list[MoteEnergy]:
    names: list[str] | None = None
    samples: dict[str, Samples] = defaultdict(Samples)
    means: dict[str, MoteEnergy] = {}
    for number, line in lines:
        if names is None:
            names = columns_of(line)
            continue
        cells = _cells(line)
        if not any(cells) or cells[0].startswith("#"):
            continue
        try:
            row = dict(zip(names, cells, strict=True))
            mote, current_ma = _mote(row), _number(row["current"])
            time_s = _number(row.get("timestamp", "0"))
            stated = "voltagev" in row
            voltage_v = _number(row["voltagev"]) if stated else reading.value("voltage_v")
        except ValueError:
            if columns_of(line) is None:
                reading.skip(lines.path, number)
            continue
        if "timestamp" in row:
            samples[mote].add(time_s, current_ma * voltage_v / 1000)
        elif mote in means:
            raise InputError.at(lines.path, number, f"mote {mote} has a second mean.")
        else:
            means[mote] = _from_mean(mote, current_ma, voltage_v, reading.given.duration_s)
    if not samples and not means and not reading.damaged_lines:
        cause = "it has a header but no rows. Try powerprofilingstats.csv."
        raise InputError.at(lines.path, None, cause)
    return [*means.values(), *(each.energy(mote) for mote, each in samples.items())]


def _mote(row: dict[str, str]) -> str:
    """The row's mote id. Raises ValueError for a row with no observer number, such as a total."""
    if not row["nodeid"] or not _number(row.get("observerid", "0")).is_integer():
        raise ValueError
    return re.sub(r"^(\d+)[.,]0+$", r"\1", row["nodeid"])


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))


def _from_mean(mote: str, mean_ma: float, voltage_v: float, duration_s: float | None) -> MoteEnergy:
    mean_w = mean_ma * voltage_v / 1000
    if not 0 < mean_w < math.inf:
        return MoteEnergy(mote, details={"mean_ma": None})
    end_s = np.array([duration_s] if duration_s else [], dtype=float)
    return MoteEnergy(mote, 0 * end_s, end_s, mean_w * end_s, mean_w, None, {"mean_ma": mean_ma})
