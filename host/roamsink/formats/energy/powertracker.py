"""Cooja's PowerTracker: how long each radio has been on since tracking began."""

from __future__ import annotations

import logging
import re
from collections import defaultdict

import numpy as np

from ...errors import InputError
from ..files.lines import NumberedLines
from .log import MoteEnergy, Reading

log = logging.getLogger(__name__)

# "Sky_3 ON 1200000 us". The lines of the average, "AVG ON", name no mote.
_LINE = re.compile(
    r"[_ ](\d{1,9})[\s,;\"]+(MONITORED|ON|TX)[\s,;\"]+(\d{1,18})[\s,;\"]+us\b", re.IGNORECASE
)


def read(lines: NumberedLines, reading: Reading) -> list[MoteEnergy]:
    reports: dict[str, list[dict[str, int]]] = defaultdict(list)
    for number, line in lines:
        if match := _LINE.search(line.replace("\N{NO-BREAK SPACE}", " ")):
            own, state = reports[match[1]], match[2].upper()
            if state == "MONITORED":
                own.append({"line": number})
            if own and state not in own[-1]:
                own[-1][state] = int(match[3])
            else:
                reading.skip(lines.path, number)
    motes = []
    for mote, own in reports.items():
        totals_us = []
        for report in own:
            if report.get("TX", 0) <= report.get("ON", -1) <= report["MONITORED"]:
                totals_us.append([report.get(state, 0) for state in ("MONITORED", "ON", "TX")])
            else:
                reading.skip(lines.path, report["line"])
        if totals_us:
            motes.append(_energy(mote, totals_us, reading))
    if reports and not motes:
        raise InputError.at(lines.path, None, "no PowerTracker report has a sound ON line.")
    if motes:
        log.warning("PowerTracker sees only the radio, so these joules leave out the CPU.")
    return motes


def _energy(mote: str, totals_us: list[list[int]], reading: Reading) -> MoteEnergy:
    totals_s = np.array(totals_us) / 1e6
    spans_s = np.diff(totals_s, axis=0, prepend=0)
    # Totals that fall have been reset.
    reset = (spans_s < 0).any(axis=1)
    spans_s[reset] = totals_s[reset]
    length_s, on_s, tx_s = spans_s[spans_s[:, 0] > 0].T
    details = {"reports": len(length_s)}
    if not on_s.any():
        return MoteEnergy(mote, details=details)
    # A radio that is on and not sending is listening.
    charge_mc = tx_s * reading.value("tx_ma") + (on_s - tx_s) * reading.value("rx_ma")
    span_j, end_s = charge_mc / 1000 * reading.value("voltage_v"), length_s.cumsum()
    mean_w, on_percent = float(span_j.sum() / end_s[-1]), float(100 * on_s.sum() / end_s[-1])
    return MoteEnergy(mote, end_s - length_s, end_s, span_j, mean_w, on_percent, details)
