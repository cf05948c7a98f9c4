"""A trace is a folder: `trace.json` describes it, and `raw/` has each board's serial bytes."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from roamsink_fw.core import frames

from ..errors import InputError
from ..files.text import explained, make_folder, write_json

VERSION = 1
MANIFEST = "trace.json"

_BUFFER_BYTES = 4 << 20
_BOARD_LOG = re.compile(r"(?:sink|mote-(0|[1-9]\d{0,4}))(?:\.part\d+)?\.log")


def board_name(address: int) -> str:
    return "sink" if address == frames.SINK else f"mote-{address}"


def log_name(stem: str, part: int) -> str:
    """Later parts sort after earlier ones, so that none is ever renamed."""
    return f"{stem}.log" if part == 1 else f"{stem}.part{part:06d}.log"


def address_of(log: Path) -> int | None:
    """The board that a log is named after, if any."""
    match = _BOARD_LOG.fullmatch(log.name)
    return None if match is None else int(match[1] or frames.SINK)


def size_bytes(log: Path) -> int:
    try:
        return log.stat().st_size
    except FileNotFoundError:
        return 0


def read_manifest(folder: Path) -> dict[str, Any]:
    """The trace's description; empty if there is none. The records do not depend on it."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError):
        return {}
    return manifest if isinstance(manifest, dict) else {}


def write_manifest(folder: Path, source: str, **details: Any) -> None:
    write_json(folder / MANIFEST, {"version": VERSION, "source": source, **details})


def raw_files(path: Path) -> list[Path]:
    """The logs of a trace folder, of a plain folder of logs, or the one log named."""
    if not path.exists():
        raise InputError.at(path, None, "no such trace folder or file.")
    if not path.is_dir():
        return [path]
    version = read_manifest(path).get("version", VERSION)
    if not isinstance(version, int) or version > VERSION:
        cause = f"trace version {version} is newer than this Roamsink reads ({VERSION})."
        raise InputError.at(path / MANIFEST, None, cause)
    raw = path / "raw" if (path / "raw").is_dir() else path
    with explained(raw, "list it"):
        return sorted(file for file in raw.iterdir() if file.is_file() and file.suffix != ".json")


class EmulatedPorts:
    """Writes emulated boards' output, without holding a file open for each of thousands."""

    def __init__(self, folder: Path) -> None:
        self._raw = folder / "raw"
        self._buffers: dict[int, bytearray] = defaultdict(bytearray)
        self._buffered_bytes = 0
        make_folder(self._raw)
        # An emulated trace can be made again; one from the field cannot.
        if any(self._raw.iterdir()) and read_manifest(folder).get("source") != "emulator":
            cause = "it holds logs that the emulator did not write. Choose another folder."
            raise InputError.at(self._raw, None, cause)
        write_manifest(folder, "emulator")
        with explained(self._raw, "clear it"):
            for old in [*self._raw.glob("mote-*.log"), *self._raw.glob("sink.log")]:
                old.unlink()

    def write(self, address: int, line: bytes) -> None:
        self._buffers[address] += line
        self._buffered_bytes += len(line)
        if self._buffered_bytes > _BUFFER_BYTES:
            self.flush()

    def flush(self) -> None:
        for address, data in self._buffers.items():
            with (self._raw / f"{board_name(address)}.log").open("ab") as file:
                file.write(data)
        self._buffers.clear()
        self._buffered_bytes = 0
