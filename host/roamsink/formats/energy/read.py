"""Tells an energy log's format from its content, and reads a file or a folder of them."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path

from ...errors import InputError, some
from ..files.columns import Chosen
from ..files.lines import NumberedLines
from ..files.text import explained
from . import contiki, flocklab, meter, oml, powertracker
from .log import Assumptions, EnergyLog, MoteEnergy, Reading, flag

log = logging.getLogger(__name__)

_HEAD_LINES = 50


def read_energy(
    path: Path,
    given: Assumptions | None = None,
    progress: Callable[[float], None] | None = None,
    columns: Chosen | None = None,
) -> EnergyLog:
    """Each mote's energy, from one log or from a folder with a log per mote.

    `columns` names those of a meter's table, with a unit if it has none: {"time": "Stamp:ms"}.
    """
    path, reading = Path(path), Reading(given or Assumptions(), columns)
    with explained(path, "list it"):
        files = sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]

    def report(done: int, share: float) -> None:
        if progress is not None:
            progress((done + share) / len(files))

    found = [
        _read(NumberedLines(file, partial(report, done)), reading)
        for done, file in enumerate(files)
    ]
    formats = sorted({format for format, motes in found if motes})
    motes = [mote for _, each in found for mote in each]
    if not motes:
        damaged = f" ({reading.first_damaged} is damaged)" if reading.damaged_lines else ""
        cause = "it holds no Energest, powertrace, PowerTracker, OML or FlockLab measurement"
        hint = "For a meter's table, give --column time=HEADING --column current=HEADING."
        raise InputError.at(path, None, f"{cause}{damaged}. {hint}")
    if twice := [name for name, count in Counter(m.mote for m in motes).items() if count > 1]:
        raise InputError.at(path, None, f"several files have mote {some(twice)}. Name one file.")
    if all(mote.mean_w is None for mote in motes):
        cause = "every value is zero, so nothing was measured. Is Energest, or profiling, on?"
        raise InputError.at(path, None, cause)
    if silent := [mote.mote for mote in motes if mote.mean_w is None]:
        log.warning("Mote %s read zero throughout: taken as not measured.", some(silent))
    if reading.damaged_lines:
        message = "Skipped %d damaged line(s) or report(s), the first at %s."
        log.warning(message, reading.damaged_lines, reading.first_damaged)
    if reading.assumed:
        flags = " ".join(f"{flag(name)} {value:g}" for name, value in reading.assumed.items())
        log.warning("The log leaves these unsaid, so a Tmote Sky's are assumed: %s", flags)
    motes.sort(key=lambda each: (len(each.mote), each.mote))
    contiki.warn_of_busy_cpus(motes)
    if columns and not reading.columns:
        log.warning("%s is no meter's table, so the columns named are ignored.", path)
    return EnergyLog(
        "+".join(formats), motes, reading.assumed, reading.damaged_lines, reading.columns
    )


def _read(lines: NumberedLines, reading: Reading) -> tuple[str, list[MoteEnergy]]:
    lines.measure()
    head = [line for _, line in islice(lines, _HEAD_LINES)]
    if any(map(oml.SCHEMA.match, head)):
        return "oml", oml.read(lines, reading)
    if any(map(flocklab.columns_of, head)):
        return "flocklab", flocklab.read(lines, reading)
    if (header := meter.find_header(head, reading.chosen)) and (
        motes := meter.read(lines, reading, header)
    ):
        return "meter", motes
    format, motes = contiki.read(lines, reading)
    return (format, motes) if motes else ("powertracker", powertracker.read(lines, reading))
