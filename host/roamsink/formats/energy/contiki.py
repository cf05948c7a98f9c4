"""Contiki's Energest lines, powertrace and simple-energest, from any number of motes."""

from __future__ import annotations

import logging
import math
import re
from collections import defaultdict

import numpy as np

from roamsink_sim.world.geometry import Floats

from ... import limits
from ...errors import InputError, some
from ..files.lines import NumberedLines
from .counters import STATES, Counters
from .log import MoteEnergy, Reading
from .wrappers import Wrapper, unwrap

log = logging.getLogger(__name__)

_N = r"\d{1,19}"
_END = r"(?!\w|\s+\d)"
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_CUE = re.compile(r"energest\s*[:\]]|\d\sP\s\d", re.IGNORECASE)
_LINE = re.compile(rf"Energest:((?:\s+{_N}){{5}}){_END}", re.IGNORECASE)
_POWERTRACE = re.compile(rf"\d\sP\s(\d+\.\d+)((?:\s+-?{_N}){{13}}){_END}", re.IGNORECASE)
_SUMMARY = re.compile(rf"Period summary #({_N}) \(({_N}) seconds", re.IGNORECASE)
_STATE = re.compile(
    rf"\]\s*(?:(Total time)\s*:\s*({_N})|(CPU|LPM|Deep LPM|Radio [TR]x)\s*:\s*({_N})\s*/)",
    re.IGNORECASE,
)
# Lines of a sound log that hold no counters of their own.
_PASSED = re.compile(r"radio total|Energest:\s*[a-z]", re.IGNORECASE)
_TICK_RATES = (32_768, 62_500, 65_536, 1_000_000)


def read(lines: NumberedLines, reading: Reading) -> tuple[str, list[MoteEnergy]]:
    found: dict[tuple[bool, str], dict[str, Counters]] = defaultdict(dict)
    in_seconds = True
    for number, raw in lines:
        line = _COLOUR.sub("", raw).replace("\N{NO-BREAK SPACE}", " ")
        if not _CUE.search(line) or _PASSED.search(line):
            continue
        wrapper = unwrap(line)
        format, match = _report(line)
        if match is None:
            reading.skip(lines.path, number)
            continue
        motes = found[wrapper is not None, format]
        if wrapper is None:
            wrapper = Wrapper(
                match[1] if format == "powertrace" else lines.path.stem, math.nan, True
            )
        in_seconds &= wrapper.in_seconds
        if wrapper.mote not in motes:
            motes[wrapper.mote] = Counters(reading.given.skip_reports)
        if len(motes) > limits.MAX_MOTES:
            raise InputError.at(lines.path, number, f"it has over {limits.MAX_MOTES:,} motes.")
        if not _take(motes[wrapper.mote], wrapper.time, match):
            reading.skip(lines.path, number)
    if not found:
        return "", []
    # Use one kind of report only, since two formats would count the same energy twice. Prefer those
    # with a prefix, which says whose they are.
    wrapped, format = max(found, key=lambda kind: (kind[0], _count(found[kind])))
    motes = {name: each for name, each in found[wrapped, format].items() if len(each.periods())}
    if len(found) > 1:
        log.warning("%s: only its %s reports that name their mote are used.", lines.path, format)
    if not wrapped and any(3 * each.reboots > len(each.periods()) > 5 for each in motes.values()):
        cause = "it seems to mix several motes, but no prefix such as ID:7 tells them apart."
        raise InputError.at(lines.path, None, cause)
    if not motes:
        return format, []
    ticks_per_s = _ticks_per_s(motes, reading)
    unit_s = _wrapper_unit_s(lines, motes, ticks_per_s, in_seconds)
    return format, [_energy(*each, ticks_per_s, unit_s, reading) for each in motes.items()]


def warn_of_busy_cpus(motes: list[MoteEnergy]) -> None:
    """Cooja's own motes count all time as the CPU's, which swamps the radio's energy."""
    busy = [
        mote
        for mote in motes
        if mote.details.get("cpu_j")
        and mote.details["ticks"]["cpu"] >= 0.99 * mote.details["ticks"]["total"]
    ]
    if busy:
        log.warning(
            "The CPU never sleeps on mote %s, and is %.3f of the %.3f J. Cooja's own motes always "
            "report this; --cpu-ma 0 counts only the radio.",
            some([mote.mote for mote in busy]),
            sum(mote.details["cpu_j"] for mote in busy),
            sum(mote.joules or 0 for mote in busy),
        )


def _count(motes: dict[str, Counters]) -> int:
    return sum(len(each.periods()) for each in motes.values())


def _report(line: str) -> tuple[str, re.Match[str] | None]:
    if match := _LINE.search(line):
        return "energest", match
    if match := _POWERTRACE.search(line):
        return "powertrace", match
    return "simple-energest", _STATE.search(line) or _SUMMARY.search(line)


def _take(counters: Counters, time: float, match: re.Match[str]) -> bool:
    if match.re is _LINE:
        count, cpu, lpm, tx, rx = map(int, match[1].split())
        return counters.period(time, count, (cpu, lpm, 0, tx, rx))
    if match.re is _POWERTRACE:
        # Some ports print the counters as signed.
        count, *ticks = (int(word) % (1 << 32) for word in match[2].split())
        totals, latest = ((*ticks[at : at + 2], 0, *ticks[at + 2 : at + 4]) for at in (0, 6))
        return counters.totals(time, count, totals, latest)
    if match.re is _SUMMARY:
        return counters.begin(int(match[1]), int(match[2]))
    return counters.line(time, (match[1] or match[3]).lower(), int(match[2] or match[4]))


def _ticks_per_s(motes: dict[str, Counters], reading: Reading) -> float:
    rates = [rate for each in motes.values() for rate in each.rates]
    if reading.given.ticks_per_s or not rates:
        return reading.value("ticks_per_s")
    # The log rounds its seconds down, which makes rates too high. So take a low percentile.
    stated = float(np.percentile(rates, 10))
    known = min(_TICK_RATES, key=lambda rate: abs(rate - stated))
    return known if abs(known / stated - 1) < 0.02 else round(stated, 3)


def _wrapper_unit_s(
    lines: NumberedLines, motes: dict[str, Counters], ticks_per_s: float, in_seconds: bool
) -> float:
    """The unit of the times in the lines' prefixes, found from the tick counts; NaN if unknown."""
    tables = [each.periods() for each in motes.values()]
    steps = np.concatenate([np.diff(table[:, 0]) for table in tables])
    ticks = np.concatenate([table[1:, 1] for table in tables])
    sound = (steps > 0) & (ticks > 0)
    if not sound.any():
        return 1.0 if in_seconds else math.nan
    ticks_per_step = float(np.median(ticks[sound] / steps[sound]))
    unit_s = 1.0 if in_seconds else 1000.0 ** round(math.log(ticks_per_step / ticks_per_s, 1000))
    if abs(ticks_per_step / unit_s / ticks_per_s - 1) > 0.02:
        log.warning(
            "%s: at %.0f ticks/s its counters and its times disagree. Check --ticks-per-s%s.",
            *(lines.path, ticks_per_s, _hint(ticks_per_step, in_seconds)),
        )
    return unit_s


def _hint(ticks_per_step: float, in_seconds: bool) -> str:
    for rate in _TICK_RATES:
        for unit_s in (1.0,) if in_seconds else (1e-3, 1e-6):
            if abs(ticks_per_step / unit_s / rate - 1) < 0.02:
                return f": {rate} would fit"
    return ""


def _ends_s(logged_s: Floats, length_s: Floats) -> Floats:
    """When each period ended.

    The times in the lines' prefixes are used if they are sound, since they include the time for
    which a mote was off. Otherwise the periods' lengths are added up.
    """
    counted_s, known = np.cumsum(length_s), ~np.isnan(logged_s)
    if not known.any() or (np.diff(logged_s) < 0).any():
        return counted_s
    ends_s: Floats = counted_s + np.interp(
        counted_s, counted_s[known], (logged_s - counted_s)[known]
    )
    return ends_s


def _energy(
    mote: str, counters: Counters, ticks_per_s: float, unit_s: float, reading: Reading
) -> MoteEnergy:
    periods = counters.periods()
    length_s, ticks = periods[:, 1] / ticks_per_s, periods[:, 2:]
    total, sums = (
        int(periods[:, 1].sum()),
        dict(zip(STATES, map(int, ticks.sum(axis=0)), strict=True)),
    )
    details = {
        "reports": len(periods),
        "reboots": counters.reboots,
        "wraps": counters.wraps,
        "ticks_per_s": ticks_per_s,
        "ticks": {"total": total, **sums},
    }
    if not total or not ticks.any():
        return MoteEnergy(mote, details=details)
    currents_ma = [reading.value(f"{state}_ma") if sums[state] else 0 for state in STATES]
    span_j = ticks @ np.array(currents_ma) / ticks_per_s / 1000 * reading.value("voltage_v")
    details["cpu_j"] = (
        sums["cpu"] / ticks_per_s * currents_ma[0] / 1000 * reading.value("voltage_v")
    )
    end_s = _ends_s(periods[:, 0] * unit_s, length_s)
    radio_on_percent = 100 * (sums["tx"] + sums["rx"]) / total
    mean_w = float(span_j.sum() / length_s.sum())
    return MoteEnergy(mote, end_s - length_s, end_s, span_j, mean_w, radio_on_percent, details)
