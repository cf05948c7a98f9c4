"""Puts a UF2 image into the file that stands for a Pico's flash."""

from __future__ import annotations

import struct
from pathlib import Path

from ....errors import InputError
from ....formats.files.text import explained
from ...flashing.uf2 import read_uf2

FLASH_BYTES = 2 << 20

_FLASH_ADDRESS = 0x1000_0000
_RP2040_FAMILY = 0xE48BFF56
_BLOCK = struct.Struct("<8xIII8xI476s4x")
_NOT_FOR_FLASH = 1
_SECTOR_BYTES = 4096
_CURE = "Download MicroPython for the board RPI_PICO from micropython.org."


class Image:
    def __init__(self, path: Path) -> None:
        self.path = path = Path(path)
        self._sectors: dict[int, bytearray] = {}
        for flags, address, size, family, data in _BLOCK.iter_unpack(read_uf2(path)[0]):
            if family == _RP2040_FAMILY and not flags & _NOT_FOR_FLASH:
                self._add(address - _FLASH_ADDRESS, data[:size])
        if 0 not in self._sectors:
            raise InputError.at(path, None, f"this is no image for an RP2040's flash. {_CURE}")
        if b"MicroPython" not in b"".join(self._sectors.values()):
            raise InputError.at(path, None, f"this image is not MicroPython. {_CURE}")

    def _add(self, offset: int, data: bytes) -> None:
        within = offset % _SECTOR_BYTES
        if not 0 <= offset < FLASH_BYTES or within + len(data) > _SECTOR_BYTES:
            raise InputError.at(self.path, None, f"it does not fit a Pico's flash. {_CURE}")
        sector = self._sectors.setdefault(offset - within, bytearray(b"\xff" * _SECTOR_BYTES))
        sector[within : within + len(data)] = data

    def install(self, flash: Path) -> None:
        """As on a real Pico, the files that are in the flash stay."""
        with explained(flash, "write there"):
            flash.touch()
            with flash.open("r+b") as file:
                file.write(b"\xff" * (FLASH_BYTES - len(file.read(FLASH_BYTES))))
                for offset, sector in self._sectors.items():
                    file.seek(offset)
                    file.write(sector)
