"""The scenario's [faults] section."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pydantic import Field

from roamsink_sim import faults
from roamsink_sim.field import Field as SensorField

from .section import Section

if TYPE_CHECKING:
    from .source import Source


class Faults(Section):
    drift_ppm: float = Field(default=0.0, ge=0, le=10_000)


def read_faults(source: Source, field: SensorField) -> faults.Faults:
    return faults.Faults(drift_ppm=source.settings.faults.drift_ppm)
