"""Measured links: k7 traces, and plain tables of src, dst and pdr."""

from __future__ import annotations

import logging
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from roamsink_sim.geometry import Floats, Ints

from . import limits
from .errors import InputError
from .files.lines import Lines
from .files.tables import Columns, Row, Table, write_csv
from .files.text import read_text

log = logging.getLogger(__name__)

_RATIO = ("pdr", "prr", "delivery", "deliveryratio")
_COLUMNS = Columns(
    aliases={
        "src": ["source", "from", "sender", "tx", "srcid"],
        "dst": ["dest", "destination", "to", "receiver", "rx", "dstid", "target"],
        "pdr": [stem + unit for stem in _RATIO for unit in ("", "percent", "pct")],
        "channel": [],
        "datetime": [],
    },
    required=("src", "dst", "pdr"),
    numeric=("pdr",),
    bare=("src", "dst", "pdr"),
    least_bare=3,
)
_K7_HEAD = re.compile(r'\A\s*"?\{.*')
_HEADER_LINES = 50


@dataclass(frozen=True, eq=False)
class Links:
    """A row per directed link. `src` and `dst` index `ids`."""

    format: str
    ids: tuple[str, ...]
    src: Ints
    dst: Ints
    # In a k7 trace, a round of the sender's that has no row for the link counts as 0.
    pdr: Floats
    rows: Ints
    row_mean_pdr: Floats
    row_pdr_range: tuple[float, float]
    # Rows that name no link, or give no pdr.
    skipped: int

    @property
    def one_way(self) -> int:
        """How many links have no reverse."""
        count = len(self.ids)
        return int((~np.isin(self.dst * count + self.src, self.src * count + self.dst)).sum())

    def to_json(self) -> dict[str, Any]:
        return {
            "format": self.format,
            "motes": len(self.ids),
            "skipped": self.skipped,
            "connects_at_m": None,
            "rows": int(self.rows.sum()),
            "links": len(self.src),
            "one_way": self.one_way,
            "row_pdr_range": list(self.row_pdr_range),
            "row_mean_pdr": float(np.average(self.row_mean_pdr, weights=self.rows)),
            "mean_pdr": float(self.pdr.mean()),
        }

    def write(self, path: Path) -> None:
        """Save a plain table with a row per link."""
        columns = (self.src, self.dst, self.pdr.round(6), self.rows, self.row_mean_pdr.round(6))
        rows = (
            (self.ids[src], self.ids[dst], *rest)
            for src, dst, *rest in zip(*(each.tolist() for each in columns), strict=True)
        )
        write_csv(Path(path), ("src", "dst", "pdr", "rows", "row_mean_pdr"), rows)


def holds_links(path: Path) -> bool:
    """Whether a header near the top names a link table's columns."""
    if not path.is_file():
        return False
    try:
        for number, line in Lines(path):
            names = {_COLUMNS.name_of(cell) for cell in re.split(r"[\s,;|]", line[:1000])}
            if {"src", "dst"} <= names and ("pdr" in names or len(line.split()) < 4):
                return True
            if number >= _HEADER_LINES:
                break
    except InputError:
        # Such as one long line, which JSON may be. The layout's reader has the last word.
        return False
    return False


def read_links(path: Path) -> Links:
    """Raises InputError, naming the line at fault."""
    path = Path(path)
    text = read_text(path, limits.MAX_LINKS_BYTES)
    text, k7 = _K7_HEAD.subn(lambda head: "\n" * head[0].count("\n"), text)
    table = Table(path, _COLUMNS, limits.MAX_LINKS_BYTES, text)
    is_k7 = bool(k7) or {"datetime", "channel"} <= set(table.names)
    heading = "".join(cell for cell in table.header if _COLUMNS.name_of(cell) == "pdr")
    percent = re.search("%|percent|pct", heading.lower()) is not None
    ids: dict[str, int] = {}
    sums: dict[tuple[int, int], float] = defaultdict(float)
    counts: Counter[tuple[int, int, str]] = Counter()
    least, most, skipped = 1.0, 0.0, 0
    for row in table:
        src, dst, pdr = row.text("src"), row.text("dst"), _pdr(row, percent)
        if not src or not dst or src == dst or pdr is None:
            skipped += 1
            continue
        link = ids.setdefault(src, len(ids)), ids.setdefault(dst, len(ids))
        sums[link] += pdr
        counts[(*link, row.cells.get("channel", ""))] += 1
        least, most = min(least, pdr), max(most, pdr)
        if len(ids) > limits.MAX_MOTES or len(sums) > 2 * limits.MAX_LINKS:
            cause = f"{limits.MAX_MOTES:,} motes or {limits.MAX_LINKS:,} links."
            raise row.error(f"it is past the limit of {cause}")
    if not most:
        raise InputError.at(path, None, "it has no link with a pdr above 0.")
    if skipped:
        log.warning("%s: skipped %d row(s) that lack two motes or a pdr.", path, skipped)

    rows: Counter[tuple[int, int]] = Counter()
    rounds: dict[int, Counter[str]] = defaultdict(Counter)
    for (sender, receiver, channel), count in counts.items():
        rows[sender, receiver] += count
        # The sender had at least as many rounds on a channel as its best link has rows.
        rounds[sender][channel] = max(rounds[sender][channel], count)
    total, seen = np.array(list(sums.values())), np.array([rows[link] for link in sums])
    tried = np.array([rounds[sender].total() for sender, _ in sums]) if is_k7 else seen
    names = sorted(ids, key=lambda name: (len(name), name))
    ends = np.argsort([ids[name] for name in names])[np.array(list(sums))]
    src_rows, dst_rows = ends.T
    format, pdr_range = "k7" if is_k7 else "links", (least, most)
    return Links(
        format,
        tuple(names),
        src_rows,
        dst_rows,
        total / tried,
        seen,
        total / seen,
        pdr_range,
        skipped,
    )


def _pdr(row: Row, percent: bool) -> float | None:
    cell = row.cells.get("pdr", "")
    if cell.endswith("%"):
        row, percent = replace(row, cells={"pdr": cell[:-1].strip()}), True
    pdr = row.number("pdr")
    if pdr is None:
        return None
    if not 0 <= pdr <= (100 if percent else 1):
        hint = "" if percent else " If these are percentages, name the column pdr_percent."
        raise row.error(f"pdr must be from 0 to {100 if percent else 1}, not {cell}.{hint}")
    return pdr / 100 if percent else pdr
