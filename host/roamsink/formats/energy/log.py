"""What an energy log says, whatever its format."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from roamsink_sim.world.geometry import Floats

from ... import views
from ...errors import InputError
from ..files.columns import Chosen

# A Tmote Sky: an MSP430 and a CC2420 at 0 dBm.
DEFAULTS = {
    "ticks_per_s": 32_768.0,
    "voltage_v": 3.0,
    "cpu_ma": 1.8,
    "lpm_ma": 0.0545,
    "deep_lpm_ma": 0.0051,
    "tx_ma": 17.4,
    "rx_ma": 18.8,
}
# A time of more seconds than this is a date.
EPOCH_S = 1e9


@dataclass(frozen=True)
class Assumptions:
    """Values that a log may not state. None means the file's own value, or else a default."""

    ticks_per_s: float | None = None
    voltage_v: float | None = None
    cpu_ma: float | None = None
    lpm_ma: float | None = None
    deep_lpm_ma: float | None = None
    tx_ma: float | None = None
    rx_ma: float | None = None
    # For a file of mean currents.
    duration_s: float | None = None
    # Reports after each boot to leave out as warm-up.
    skip_reports: int = 0

    def __post_init__(self) -> None:
        for name in (each.name for each in fields(self)):
            value, may_be_0 = getattr(self, name), name.endswith(("_ma", "_reports"))
            if value is not None and not (0 <= value <= 1e12 and (value >= 1e-6 or may_be_0)):
                raise InputError(f"{flag(name)} cannot be {value:g}.")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


class Reading:
    """The state of reading one file or folder: the defaults used and the lines skipped."""

    def __init__(self, given: Assumptions, chosen: Chosen | None = None) -> None:
        self.given = given
        self.chosen = chosen or {}
        # The headings of the columns that a meter's table was read from.
        self.columns: dict[str, str] = {}
        self.assumed: dict[str, float] = {}
        self.first_damaged: str | None = None
        self.damaged_lines = 0

    def value(self, name: str) -> float:
        given: float | None = getattr(self.given, name)
        return self.assumed.setdefault(name, DEFAULTS[name]) if given is None else given

    def skip(self, path: object, line: int) -> None:
        self.damaged_lines += 1
        self.first_damaged = self.first_damaged or f"{path}, line {line}"


@dataclass(frozen=True, eq=False)
class MoteEnergy:
    mote: str
    # Spans of time by the log's clock, and what each cost. Empty if the log has only a mean.
    start_s: Floats = field(default_factory=lambda: np.zeros(0))
    end_s: Floats = field(default_factory=lambda: np.zeros(0))
    span_j: Floats = field(default_factory=lambda: np.zeros(0))
    # None where nothing was measured, or the log does not tell.
    mean_w: float | None = None
    radio_on_percent: float | None = None
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def duration_s(self) -> float | None:
        return math.fsum(self.end_s - self.start_s) or None

    @property
    def joules(self) -> float | None:
        return None if self.mean_w is None or not len(self.span_j) else float(self.span_j.sum())

    def to_json(self) -> dict[str, Any]:
        names = ("mote", "joules", "radio_on_percent", "duration_s", "mean_w")
        return {name: getattr(self, name) for name in names} | self.details


@dataclass(frozen=True, eq=False)
class EnergyLog:
    format: str
    motes: list[MoteEnergy]
    # The defaults that the figures rest on.
    assumed: dict[str, float]
    damaged_lines: int
    # For a meter's table, the heading that gave each quantity.
    columns: dict[str, str] = field(default_factory=dict)

    to_frame = views.dataframes.energy_log
    plot = views.plots.energy_log
    __repr__ = views.summaries.energy_log

    def to_json(self) -> dict[str, Any]:
        return {
            "format": self.format,
            "motes": [mote.to_json() for mote in self.motes],
            "assumed": self.assumed,
            "damaged_lines": self.damaged_lines,
            "columns": self.columns,
        }
