"""Draws a scenario's random field again and again, with successive values of `motes.seed`."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median_high

from .. import limits
from ..errors import DisconnectedFieldError, InputError, some
from ..scenario import Scenario, build, load_scenario, places, source
from ..scenario.schema import Settings

log = logging.getLogger(__name__)

# Give up if fewer than one draw in this many is connected: such fields would not be typical.
_DRAWS_PER_FIELD = 20
_LEAST_DRAWS = 100


@dataclass(frozen=True)
class Topologies:
    fields: list[Scenario]
    # The `motes.seed` of each draw that was passed over, since no site reached all its motes.
    skipped: list[int]

    def seeds_on(self, field: Scenario, seeds: Sequence[int]) -> list[int]:
        """Each field has run seeds of its own, or RM would take the same walk on all of them."""
        later = field.settings.motes.seed - self.fields[0].settings.motes.seed
        return [each + later * limits.MAX_SEEDS for each in seeds]


def load_fields(name: str | Path, overrides: Sequence[str], count: int) -> Topologies:
    """The first `count` connected fields, from the scenario's `motes.seed` on."""
    if _checked(count) == 1:
        return Topologies([load_scenario(name, overrides)], [])
    with _said_once():
        return _warned(_draw(name, overrides, count))


def first_field(name: str | Path, overrides: Sequence[str], count: int) -> Scenario:
    """The scenario to give to `draw_fields`, even if its own `motes.seed` draws no usable field."""
    if _checked(count) == 1:
        return load_scenario(name, overrides)
    with _said_once():
        # With the overrides as they were given, `draw_fields` starts at the same seed.
        return replace(_draw(name, overrides, 1).fields[0], overrides=tuple(overrides))


def draw_fields(scenario: Scenario, count: int) -> Topologies:
    """The scenario's own field and the next connected ones, `count` in all."""
    if _checked(count) == 1:
        return Topologies([scenario], [])
    with _said_once(at_all=False):
        drawn = _draw(scenario.name, scenario.overrides, count)
    first, *others = drawn.fields
    if (first.settings, first.inputs) != (scenario.settings, scenario.inputs):
        cause = "other fields are drawn from its file, and it has changed since it was loaded."
        raise InputError.at(scenario.name, None, cause)
    # What was given as objects is not in the file.
    mac, parameters = scenario.network.mac, scenario.network.policy_parameters
    others = [
        replace(each, network=replace(each.network, mac=mac, policy_parameters=parameters))
        for each in others
    ]
    return _warned(Topologies([scenario, *others], drawn.skipped))


def _draw(name: str | Path, overrides: Sequence[str], count: int) -> Topologies:
    settings = source.Source(name, overrides).settings
    _check_random(str(name), settings)
    first, draws = settings.motes.seed, max(_LEAST_DRAWS, _DRAWS_PER_FIELD * count)
    fields, skipped, ranges_m = [], [], []
    for seed in range(first, first + draws):
        try:
            fields.append(load_scenario(name, [*overrides, f"motes.seed={seed}"]))
        except DisconnectedFieldError as error:
            skipped.append(seed)
            ranges_m.append(error.connects_at_m)
        if len(fields) == count:
            return Topologies(fields, skipped)
    cause = (
        f"{len(fields)} of {draws} random fields are connected at a range of "
        f"{settings.motes.range_m:g} m, which is too few. A range_m of {median_high(ranges_m):g} "
        "would connect about half. More motes or a smaller side_m would help too."
    )
    raise InputError.at(name, None, cause)


def _checked(count: int) -> int:
    if not 1 <= count <= limits.MAX_TOPOLOGIES:
        most = f"{limits.MAX_TOPOLOGIES:,}"
        raise InputError(f"The number of topologies must be from 1 to {most}, not {count}.")
    return count


def _check_random(name: str, settings: Settings) -> None:
    if settings.radio.links is not None:
        cause = "--topologies draws new fields, but radio.links holds the links of one."
        raise InputError.at(name, None, cause)
    if settings.motes.random is None:
        fixed = "a layout file" if settings.motes.layout else "a grid"
        cause = (
            f"--topologies draws random fields, but these motes stand where {fixed} puts them. "
            "Add --set motes.random=COUNT, or use --seeds for more runs on this field."
        )
        raise InputError.at(name, None, cause)


def _warned(drawn: Topologies) -> Topologies:
    fields, skipped = drawn.fields, drawn.skipped
    if skipped:
        log.warning(
            "Passed over %d of %d fields, in which no site reaches every mote (motes.seed %s). "
            "The results hold for connected fields only.",
            *(len(skipped), len(skipped) + len(fields), some([str(seed) for seed in skipped])),
        )
    if lacking := sum(bool(each.network.field.left_out) for each in fields):
        message = "In %d of %d fields, sites that do not reach every mote are left out."
        log.warning(message, lacking, len(fields))
    return drawn


@contextmanager
def _said_once(at_all: bool = True) -> Iterator[None]:
    """Let each kind of warning about a scenario through once, if `at_all`."""
    said: set[object] = set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.msg not in said
        said.add(record.msg)
        # Sites are left out field by field, and `_warned` sums that up.
        return new and at_all and not str(record.msg).startswith("Left out")

    loggers = build.log, places.log, source.log
    for logger in loggers:
        logger.addFilter(is_new)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_new)
