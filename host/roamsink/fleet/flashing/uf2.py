"""Installs MicroPython on Picos that were plugged in with BOOTSEL held, and so show as drives."""

from __future__ import annotations

import glob
import os
import struct
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from serial.tools import list_ports

from ...errors import InputError, RoamsinkError
from ...formats.files.text import explained

INFO = "INFO_UF2.TXT"

_BLOCK_BYTES = 512
_MAGIC = b"UF2\nWQ]\x9e"
_MAX_BYTES = 64 << 20
# The family ids that each chip's boot loader accepts, by the Board-ID on its drive.
_FAMILIES = {"RPI-RP2": {0xE48BFF56}, "RP2350": {0xE48BFF59, 0xE48BFF5A, 0xE48BFF5B}}
_MOUNTS = ("/media/*", "/media/*/*", "/run/media/*/*", "/mnt/*", "/Volumes/*")
_REBOOT_S = 20
_RASPBERRY_PI_USB_ID = 0x2E8A


def find_picos() -> list[str]:
    """The ports of Picos only, so that a rover's telemetry radio is never sent anything."""
    return sorted(port.device for port in list_ports.comports() if port.vid == _RASPBERRY_PI_USB_ID)


def read_uf2(path: Path) -> tuple[bytes, set[int]]:
    with explained(path, "read it"), path.open("rb") as file:
        data = file.read(_MAX_BYTES)
    starts = range(0, len(data), _BLOCK_BYTES)
    if not data or len(data) % _BLOCK_BYTES or any(data[at : at + 8] != _MAGIC for at in starts):
        raise InputError.at(path, None, "this is not a whole UF2 file. Download it again.")
    number, blocks = struct.unpack_from("<II", data, starts[-1] + 20)
    if number + 1 != blocks:
        raise InputError.at(path, None, "this UF2 file is cut short. Download it again.")
    return data, {struct.unpack_from("<I", data, at + 28)[0] for at in starts}


def _chip(drive: Path) -> str | None:
    with suppress(OSError):
        info = (drive / INFO).read_text(errors="replace")
        return next((chip for chip in _FAMILIES if f"Board-ID: {chip}" in info), None)
    return None


def _mounted() -> list[Path]:
    if os.name == "nt":
        return [Path(f"{letter}:/") for letter in "DEFGHIJKLMNOPQRSTUVWXYZ"]
    return [Path(mount) for pattern in _MOUNTS for mount in sorted(glob.glob(pattern))]


def install(path: Path, drives: Sequence[Path], dry_run: bool) -> list[Path]:
    """Copy the UF2 to each waiting Pico, and return their drives."""
    data, families = read_uf2(path)
    chips = {drive: _chip(drive) for drive in drives or _mounted()}
    for drive, chip in chips.items():
        if chip is None and drives:
            raise InputError.at(drive, None, f"this is no Pico's boot drive: see its {INFO}.")
        if chip is not None and not families & _FAMILIES[chip]:
            cause = f"it is not built for the {chip} at {drive}. Download the one for that board."
            raise InputError.at(path, None, cause)
    waiting = [drive for drive, chip in chips.items() if chip is not None]
    for drive in () if dry_run else waiting:
        try:
            with (drive / "micropython.uf2").open("wb") as file:
                file.write(data)
                file.flush()
                # The Pico reboots at the last block, taking its drive away.
                with suppress(OSError):
                    os.fsync(file.fileno())
        except OSError as error:
            if (drive / INFO).exists():
                raise RoamsinkError(f"{drive}: cannot copy the UF2: {error.strerror}.") from None
    return waiting


def await_ports(count: int) -> None:
    """Give rebooting boards a while to show up as that many serial ports."""
    deadline_s = time.monotonic() + _REBOOT_S
    while len(find_picos()) < count and time.monotonic() < deadline_s:
        time.sleep(0.25)
