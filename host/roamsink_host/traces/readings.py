"""Exports the readings that reached the sink as CSV."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from roamsink_fw.core import trace

from ..errors import InputError, some
from ..files.tables import write_csv
from .records import Reader, Record

if TYPE_CHECKING:
    from ..scenario import Scenario

log = logging.getLogger(__name__)

VERSION = 1
HEADER = (
    *("mote", "boot", "sequence", "host_time_utc", "sink_uptime_s", "latency_s", "hops"),
    *("payload_bytes", "payload_hex", "value", "version"),
)

# Boot counters travel in one byte. Forgetting old boots lets their numbers come round again.
_BOOTS_KEPT = 128
_BLOCK_BITS = 4096


@dataclass(frozen=True)
class Exported:
    readings: int
    motes: int
    duplicates: int
    records: int
    damaged_lines: int


def export_readings(
    path: Path,
    out: Path,
    scenario: Scenario | None = None,
    progress: Callable[[float], None] | None = None,
) -> Exported:
    """Write a row per reading, in order of arrival. With a scenario, motes get their layout ids."""
    reader, out = Reader(Path(path), progress), Path(out)
    if out.resolve() in [file.resolve() for file in reader.files]:
        raise InputError.at(out, None, "it is one of the trace's logs. Choose another file.")
    rows = _Rows(reader, scenario)
    write_csv(out, HEADER, rows)
    if reader.damaged:
        log.warning("Skipped %d damaged line(s).", reader.damaged)
    if not rows.readings:
        log.warning("%s holds no readings. They are in the sink's log.", path)
    if scenario is not None and (strangers := sorted(rows.seen.keys() - rows.ids.keys())):
        names = some([str(address) for address in strangers])
        log.warning("Motes that are not in %s keep their addresses: %s.", scenario.name, names)
    return Exported(rows.readings, len(rows.seen), rows.duplicates, reader.records, reader.damaged)


class Seen:
    """One mote's readings, at a bit each. A sink that reboots forgets, and logs some again."""

    def __init__(self) -> None:
        self._boots: dict[int, dict[int, int]] = {}

    def admit(self, boot: int, sequence: int) -> bool:
        blocks = self._boots.setdefault(boot, {})
        if len(self._boots) > _BOOTS_KEPT:
            del self._boots[next(iter(self._boots))]
        block, bit = divmod(sequence, _BLOCK_BITS)
        before = blocks.get(block, 0)
        blocks[block] = before | 1 << bit
        return blocks[block] != before


class _Rows:
    def __init__(self, reader: Reader, scenario: Scenario | None) -> None:
        self._reader = reader
        self._field: bytes | None = None
        self.ids: dict[int, str] = {}
        self.seen: dict[int, Seen] = defaultdict(Seen)
        self.readings = 0
        self.duplicates = 0
        if scenario is not None:
            # Without a scenario there is no need to wait for NumPy.
            from roamsink_sim import provision

            field = scenario.network.field
            self._field = provision.fingerprint(field).encode()
            self.ids = dict(zip(provision.addresses(field), field.motes.ids, strict=True))

    def __iter__(self) -> Iterator[tuple[object, ...]]:
        reader = self._reader
        for record, time_utc in reader.timed():
            if record.kind == trace.GOT and (row := self._row(record, time_utc)):
                yield row
            elif record.kind == trace.BOOT and self._field and record.fields[1:2] != [self._field]:
                cause = (
                    "its boards were provisioned for other motes or sites than the scenario has. "
                    "Give the scenario, and any --set, that the trace was made with."
                )
                raise InputError.at(reader.path, None, cause)
        if not reader.records:
            cause = f"it holds no sound record ({reader.damaged:,} lines are damaged)."
            raise InputError.at(reader.path, None, cause)

    def _row(self, record: Record, time_utc: str | None) -> tuple[object, ...] | None:
        try:
            origin, boot, sequence, hops, age_ms, size_bytes = map(int, record.fields[:6])
            payload = bytes.fromhex(record.fields[6].decode().strip("-"))
        except (ValueError, IndexError):
            self._reader.note_damage()
            return None
        if not self.seen[origin].admit(boot, sequence):
            self.duplicates += 1
            return None
        self.readings += 1
        return (
            *(self.ids.get(origin, origin), boot, sequence, time_utc),
            *(f"{record.uptime_ms / 1000:.3f}", f"{age_ms / 1000:.3f}", hops),
            *(size_bytes, payload.hex(), _text(payload), VERSION),
        )


def _text(payload: bytes) -> str:
    try:
        text = payload.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return ""
    return text if text.isprintable() else ""
