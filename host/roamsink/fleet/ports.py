"""Finds and opens serial ports, and says what to do about one that will not open."""

from __future__ import annotations

import errno
import os
import re
import sys

import serial
from serial.tools import list_ports

from ..errors import RoamsinkError, some

_BUSY = (errno.EBUSY, errno.EAGAIN)
_DENIED = (errno.EACCES, errno.EPERM)
_ABSENT = (errno.ENOENT, errno.ENODEV, errno.ENXIO)
_URL_CURE = "Give a path, socket://HOST:PORT or rfc2217://HOST:PORT."


class PortError(RoamsinkError):
    """A port that cannot be used. The message names it and the cure."""


def find_ports() -> list[str]:
    """USB serial ports. Any may be a MicroPython board: many sit behind a generic bridge chip."""
    return sorted(port.device for port in list_ports.comports() if port.vid is not None)


def open_port(
    url: str, *, baud: int = 115200, timeout_s: float = 0.1, keep_input: bool = False
) -> serial.SerialBase:
    """Open a path or a pyserial URL, locked against others who ask for the same lock.

    DTR and RTS end up set. A Pico's USB sends only while DTR is set, and an ESP32 resets only
    while RTS is set without it. pyserial passes over a pty's refusal to set either.
    What the board had already sent is thrown away, unless `keep_input` is set.
    """
    if re.match(r"(socket|rfc2217)://(?![^/?]+:\d+([/?]|$))", url, re.IGNORECASE):
        raise PortError(f"{url}: bad URL: it needs a host and a port number. {_URL_CURE}")
    try:
        port = serial.serial_for_url(
            url, baudrate=baud, timeout=timeout_s, exclusive=True, do_not_open=True
        )
    except (OSError, ValueError, ImportError, re.error) as error:
        raise PortError(f"{url}: bad URL: {error}. {_URL_CURE}") from None
    # pyserial has no setting for this: it calls one of these as it opens.
    flushes = ("reset_input_buffer", "_reset_input_buffer") if keep_input else ()
    for name in flushes:
        setattr(port, name, lambda: None)
    try:
        port.open()
    # pyserial lets termios.error through, which is no OSError and which Windows lacks.
    except Exception as error:
        raise PortError(f"{url}: {_diagnosis(url, baud, error)}") from None
    for name in flushes:
        delattr(port, name)
    return port


def _diagnosis(url: str, baud: int, error: Exception) -> str:
    cause = error.__context__ or error
    code = getattr(cause, "errno", None) or next(iter(cause.args), None)
    if "://" in url:
        if not isinstance(cause, OSError) or isinstance(cause, serial.SerialException):
            return f"bad URL. {_URL_CURE}"
        return (
            f"cannot connect: {cause.strerror or cause}. "
            "Check the host and port number, and that the server is running."
        )
    # Windows has no error number here, and denies access to a port that is in use.
    if code in _BUSY or (os.name == "nt" and "PermissionError" in str(error)):
        return (
            "the port is busy. Close the program that holds it, such as another roamsink, "
            "mpremote, Thonny or ModemManager."
        )
    if code in _DENIED:
        cure = "Run `sudo usermod -aG dialout $USER` (uucp on Arch) and log in again."
        return f"no permission. {cure if sys.platform == 'linux' else 'Ask for access to it.'}"
    if code in _ABSENT or "FileNotFoundError" in str(error):
        found = find_ports()
        others = f"USB serial ports here: {some(found)}." if found else "No USB port has a board."
        return f"no such port. Plug the board in, with a cable that carries data. {others}"
    if code in (errno.ENOTTY, errno.EISDIR):
        return "not a serial port. Name one such as /dev/ttyACM0."
    return f"cannot open it at {baud} baud: {error}. Unplug the board and plug it in again."
