"""Integrates a power meter's samples."""

from __future__ import annotations

import math
from array import array

import numpy as np

from .log import MoteEnergy


class Samples:
    def __init__(self) -> None:
        self._values = array("d")
        self._missing = 0

    def add(self, time_s: float, power_w: float) -> None:
        if math.isfinite(time_s + power_w):
            self._values.extend((time_s, power_w))
        else:
            self._missing += 1

    def energy(self, mote: str) -> MoteEnergy:
        """By trapezoids over the real time steps, which bridge missing samples."""
        samples = np.frombuffer(self._values).reshape(-1, 2)
        time_s, power_w = samples[samples[:, 0].argsort(kind="stable")].T
        details = {"samples": len(time_s), "missing_samples": self._missing}
        span_j = np.diff(time_s) * (power_w[1:] + power_w[:-1]) / 2
        if span_j.sum() <= 0:
            return MoteEnergy(mote, details=details)
        mean_w = float(span_j.sum() / (time_s[-1] - time_s[0]))
        return MoteEnergy(mote, time_s[:-1], time_s[1:], span_j, mean_w, None, details)
