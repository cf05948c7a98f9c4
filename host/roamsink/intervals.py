"""Confidence intervals."""

import math
from collections.abc import Sequence
from statistics import stdev

from scipy.special import stdtrit


def ci95(values: Sequence[float]) -> float | None:
    """Half the width of Student's 95 % interval for the mean."""
    if len(values) < 2:
        return None
    return float(stdtrit(len(values) - 1, 0.975)) * stdev(values) / math.sqrt(len(values))
