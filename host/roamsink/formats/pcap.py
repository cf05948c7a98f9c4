"""Frames as a pcap file, for Wireshark and tcpdump."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from struct import pack

from .files.text import drafting

# The frames are Roamsink's own, and no standard's.
_LINKTYPE_USER0 = 147
_MAGIC_MICROSECONDS = 0xA1B2C3D4


@contextmanager
def capturing(path: Path) -> Iterator[Callable[[int, int, bytes], None]]:
    """A tap for the emulator's medium. Times count from the start of the run."""
    with drafting(path) as draft, draft.open("wb") as file:
        file.write(pack("<IHHiIII", _MAGIC_MICROSECONDS, 2, 4, 0, 0, 0xFFFF, _LINKTYPE_USER0))

        def tap(now_us: int, sender: int, frame: bytes) -> None:
            seconds, micros = divmod(now_us, 1_000_000)
            file.write(pack("<IIII", seconds & 0xFFFFFFFF, micros, len(frame), len(frame)) + frame)

        yield tap
