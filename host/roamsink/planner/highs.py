"""HiGHS, fed with arrays. PuLP would rebuild the model for each solve, and drop warm starts."""

from __future__ import annotations

import math
import time
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from roamsink_sim.world.geometry import Floats, Ints


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end_s = time.monotonic() + seconds

    def left_s(self) -> float:
        return max(0.0, self._end_s - time.monotonic())

    def passed(self) -> bool:
        return not self.left_s()


def _spread(value: ArrayLike, count: int) -> Floats:
    return np.array(np.broadcast_to(value, count), dtype=float)


class Model:
    """A maximisation that can be changed and solved again."""

    def __init__(self, **options: Any) -> None:
        self.highs = highspy.Highs()
        for name, value in {"output_flag": False, **options}.items():
            self.highs.setOptionValue(name, value)
        self.highs.changeObjectiveSense(highspy.ObjSense.kMaximize)

    @property
    def columns(self) -> int:
        return int(self.highs.getNumCol())

    def add_columns(
        self, count: int, upper: ArrayLike = math.inf, gain: float = 0.0, whole: bool = False
    ) -> Ints:
        """Variables from 0 to `upper`. Returns their numbers."""
        numbers = np.arange(self.columns, self.columns + count)
        bounds = np.zeros(count), _spread(upper, count)
        self.highs.addCols(count, _spread(gain, count), *bounds, 0, [], [], [])
        if whole:
            self.highs.changeColsIntegrality(count, numbers, np.ones(count, dtype=np.uint8))
        return numbers

    def add_rows(self, lower: ArrayLike, upper: ArrayLike, *terms: tuple[Any, Ints]) -> None:
        """`lower <= sum of matrix @ variables <= upper`, for (matrix, variables) in `terms`."""
        blocks = [(csr_array(matrix), variables) for matrix, variables in terms]
        count = blocks[0][0].shape[0]
        shape = count, self.columns
        rows = csr_array(shape)
        for block, variables in blocks:
            rows += csr_array((block.data, variables[block.indices], block.indptr), shape=shape)
        bounds = _spread(lower, count), _spread(upper, count)
        self.highs.addRows(count, *bounds, rows.nnz, rows.indptr, rows.indices, rows.data)

    def bound_columns(self, numbers: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        count = len(numbers)
        self.highs.changeColsBounds(count, numbers, _spread(lower, count), _spread(upper, count))

    def cap_rows(self, upper: Floats) -> None:
        count = len(upper)
        self.highs.changeRowsBounds(count, np.arange(count), _spread(-math.inf, count), upper)

    def solve(self, deadline: Deadline | None = None) -> Floats | None:
        """The best feasible point found, if any."""
        if deadline is not None:
            self.highs.setOptionValue("time_limit", deadline.left_s())
        self.highs.run()
        found = self.highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        return np.array(self.highs.getSolution().col_value) if found else None

    def status_is(self, name: str) -> bool:
        return bool(self.highs.getModelStatus() == getattr(highspy.HighsModelStatus, name))

    def row_prices(self) -> Floats:
        prices: Floats = np.abs(self.highs.getSolution().row_dual)
        return prices

    def column_gains(self) -> Floats:
        """Reduced costs."""
        return np.array(self.highs.getSolution().col_dual)
