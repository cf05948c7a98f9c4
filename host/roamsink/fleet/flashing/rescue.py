"""Saves the records that a sink still holds, before it is flashed for another run."""

from __future__ import annotations

import logging
from pathlib import Path
from zlib import crc32

from roamsink_fw.board.spool import FOLDER
from roamsink_fw.core import trace

from ...formats.files.text import drafting
from ...traces.records import parse
from .remote import Remote

log = logging.getLogger(__name__)


def empty_backlog(remote: Remote, fleet_path: Path) -> None:
    """Save the sink's backlog to a file. Left on the board, it would end up in the new trace."""
    paths = remote.files_under(FOLDER)
    pages = sorted((int(name), path) for path in paths if (name := Path(path).name).isdigit())
    data = b"".join(remote.read(path) for _, path in pages)
    records = filter(None, map(parse, data.splitlines()))
    if readings := sum(record.kind == trace.GOT for record in records):
        saved = fleet_path.with_name(f"{fleet_path.stem}.unconfirmed-{crc32(data):08x}.log")
        with drafting(saved) as draft:
            draft.write_bytes(data)
        log.warning(
            "The sink held %d reading(s) of its last run that no collect had confirmed. They are "
            "now in %s, which `roamsink readings` reads.",
            readings,
            saved,
        )
    for path in paths:
        remote.remove(path)
