"""Keeps the core's two slots of saved state in two files."""

from ..core.slots import Slots

SLOTS = ("roamsink.state0", "roamsink.state1")


def _read(slot: int) -> bytes:
    try:
        with open(SLOTS[slot], "rb") as file:
            return file.read()
    except OSError:
        return b""


def _write(slot: int, line: bytes) -> None:
    with open(SLOTS[slot], "wb") as file:
        file.write(line)


class FlashStore(Slots):
    def __init__(self) -> None:
        super().__init__(_read, _write)
