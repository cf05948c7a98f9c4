"""The MILP's data, c_ik and f_ik, and the CSV file that holds them."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from roamsink_sim.field import CENTRE_ID, Field
from roamsink_sim.geometry import Floats
from roamsink_sim.model import power
from roamsink_sim.model.loads import ROUTES

from . import limits
from .errors import InputError, known
from .files.ids import Ids
from .files.tables import Columns, Table, write_csv
from .scenario import Scenario

log = logging.getLogger(__name__)

VERSION = 1

_HEADER = (
    *("mote", "site", "c_w", "f_j"),
    *("source", "f_source", "c_ci95_w", "f_ci95_j", "observed_s", "visits", "version"),
)
_COLUMNS = Columns(
    aliases={
        "mote": ["moteid", "node"],
        "site": ["siteid"],
        "c_w": [],
        "f_j": [],
        "version": [],
    },
    required=("mote", "site", "c_w", "f_j"),
    numeric=("c_w", "f_j"),
    bare=("mote", "site", "c_w", "f_j"),
    least_bare=4,
)


@dataclass(frozen=True, eq=False)
class Estimates:
    """One quantity, with a row per mote and a column per place."""

    value: Floats
    # False where the value is the analytic model's.
    measured: NDArray[np.bool_]
    # Half the width of the 95 % interval; NaN where nothing was measured.
    ci95: Floats
    # How much was observed: seconds for c, visits for f.
    exposure: Floats

    @classmethod
    def analytic(cls, value: Floats) -> Estimates:
        shape = value.shape
        return cls(value, np.zeros(shape, dtype=bool), np.full(shape, np.nan), np.zeros(shape))


@dataclass(frozen=True, eq=False)
class Costs:
    field: Field
    # Each mote's power while the sink is at each place.
    c_w: Estimates
    # Each mote's energy for building and releasing routes, per visit.
    f_j: Estimates

    def write(self, path: Path) -> None:
        write_csv(Path(path), _HEADER, self._rows())

    def _rows(self) -> Iterator[list[object]]:
        c_w, f_j, field = self.c_w, self.f_j, self.field
        # The centre is no candidate site, and is listed only if a static sink was measured there.
        places = [
            place
            for place in range(len(field.places))
            if place < len(field.sites) or c_w.measured[:, place].any()
        ]
        for row, mote in enumerate(field.motes.ids):
            for place in places:
                at = row, place
                yield [
                    mote,
                    field.places.ids[place],
                    *(f"{each.value[at]:.9g}" for each in (c_w, f_j)),
                    *("measured" if each.measured[at] else "analytic" for each in (c_w, f_j)),
                    *(
                        "" if np.isnan(each.ci95[at]) else f"{each.ci95[at]:.3g}"
                        for each in (c_w, f_j)
                    ),
                    *(f"{each.exposure[at]:.12g}" for each in (c_w, f_j)),
                    VERSION,
                ]


def analytic_costs(scenario: Scenario, routing: str = "uniform") -> Costs:
    """Costs worked out from the layout, for "uniform" parents or for "geographic" routing."""
    network, routing = scenario.network, known("routing", routing, tuple(ROUTES))
    c_w, f_j = power.data_power_w(network, routing), power.visit_energy_j(network)
    return Costs(network.field, Estimates.analytic(c_w), Estimates.analytic(f_j))


def read_costs(scenario: Scenario, path: Path, routing: str = "uniform") -> Costs:
    """Read a cost file. What it leaves out is unknown, and is filled from the analytic model."""
    costs = analytic_costs(scenario, routing)
    field = costs.field
    motes, places = Ids(field.motes.ids), Ids(field.places.ids)
    unused = Ids((*field.left_out.ids, CENTRE_ID))
    lines = np.zeros(costs.c_w.value.shape, dtype=int)
    given = np.zeros(lines.shape, dtype=int)
    for row in Table(Path(path), _COLUMNS, limits.MAX_COSTS_BYTES):
        if (row.number("version") or VERSION) > VERSION:
            raise row.error(f"this file's version is newer than this Roamsink reads ({VERSION}).")
        mote, site = row.text("mote"), row.text("site")
        mote_row, place = motes.find(mote), places.find(site)
        if place is None and unused.find(site) is not None:
            continue
        if mote_row is None or place is None:
            what = f"mote {mote!r}" if mote_row is None else f"site {site!r}"
            raise row.error(f"{scenario.name} has no {what}.")
        at = mote_row, place
        if lines[at]:
            raise row.error(f"mote {mote} at site {site} is on line {lines[at]} too.")
        lines[at] = row.line
        for column, estimates in (("c_w", costs.c_w), ("f_j", costs.f_j)):
            value = row.number(column)
            if value is not None and value < 0:
                raise row.error(f"{column} must not be negative, and is {value:g}.")
            if value is not None:
                estimates.value[at] = value
                given[at] += 1

    sites = len(field.sites)
    if not given.any():
        raise InputError.at(path, None, "it holds no costs.")
    free = np.flatnonzero(~costs.c_w.value[:, :sites].any(axis=0))
    if free.size:
        cause = f"every c_w at site {field.sites.ids[free[0]]} is 0. Leave unknown values blank."
        raise InputError.at(path, None, cause)
    if unknown := int((given[:, :sites] < 2).sum()):
        message = "%s lacks values for %d of %d mote and site pairs; the analytic model fills them."
        log.warning(message, path, unknown, len(field.motes) * sites)
    return costs
