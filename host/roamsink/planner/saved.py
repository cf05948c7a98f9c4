"""Reads a plan that `plan --out` or `plan --json` saved."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from roamsink_sim.world.conditions import from_words

from .. import limits
from ..errors import InputError
from ..formats.files.guard import note_inputs
from ..formats.files.text import read_json
from ..scenario import Scenario
from ..scenario.made_for import differences, for_plan, warn_of_differences
from .plan import VERSION, Plan

log = logging.getLogger(__name__)

_MAX_STAY_S = 1e12
# A plan for other conditions of these kinds is refused. Trying it under any others is fair.
_BINDING = ("field", "radio", "ledger")


def read_plan(scenario: Scenario, path: Path) -> Plan:
    """The saved plan, checked against the scenario."""
    note_inputs(Path(path))
    values = read_json(Path(path), limits.MAX_LAYOUT_BYTES, VERSION)
    try:
        plan = TypeAdapter(Plan).validate_python(values | {"files": ()})
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"]))
        cause = f"this is not a plan from `roamsink plan --out`: {where}: {fault['msg']}."
        raise InputError.at(path, None, cause) from None
    if not plan.route:
        raise InputError.at(path, None, "the plan has no route.")
    field = scenario.network.field
    rows = {site: row for row, site in enumerate(field.sites.ids)}
    for number, stop in enumerate(plan.route, 1):
        at_m = field.sites.xyz_m[rows[stop.site], :2] if stop.site in rows else (math.inf,) * 2
        if not math.dist(at_m, (stop.x_m, stop.y_m)) < 0.1:
            cause = f"stop {number}: {scenario.name} has no site {stop.site!r} at that position."
            raise InputError.at(path, None, cause)
        if not 0 <= stop.stay_s <= _MAX_STAY_S:
            raise InputError.at(path, None, f"stop {number}: stay_s cannot be {stop.stay_s:g}.")
    for before, after in pairwise(plan.route):
        if before.site == after.site:
            raise InputError.at(path, None, f"site {after.site} follows itself: join the stays.")
        if rows[after.site] not in field.adjacent(rows[before.site]):
            log.warning("%s: from site %s to %s is beyond d_max_m.", path, before.site, after.site)
    made, now = from_words(plan.made_for or ""), for_plan(scenario.network)
    if changed := differences(made, now, _BINDING):
        cause = (
            f"this plan does not fit {scenario.name}: it was made for {changed}. "
            "Run `plan` again, or delete its made_for to follow it all the same."
        )
        raise InputError.at(path, None, cause)
    warn_of_differences(path, scenario, made, now)
    if not made:
        log.warning("%s does not say what it was planned for: only its sites are checked.", path)
    return replace(plan, files=(str(Path(path).absolute()),))
