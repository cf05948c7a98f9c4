"""MAVLink messages over TCP, UDP or a serial port, reopened whenever the line goes away.

Addresses are spelt as for pymavlink, whose codec this uses. Its own connections are not used: they
print to standard output, hide a closed TCP stream, and run an address that names a program.
"""

from __future__ import annotations

import logging
import re
import socket
import time
from contextlib import suppress
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from ...errors import InputError
from ..ports import PortError, open_port

log = logging.getLogger(__name__)

# The system id that autopilots expect of a ground station, but not the usual station's component.
SYSTEM = 255
COMPONENT = 191

_NETWORK = re.compile(r"(tcp|udp|udpin|udpout):([\w.-]+):(\d{1,5})", re.ASCII)
_SERIAL = re.compile(r"([^:,]*/[^,]+|COM\d+)(?:,([1-9]\d{0,7}))?", re.ASCII | re.IGNORECASE)
_TELEMETRY_BAUD = 57_600
_BLOCK_S = 2.0
_RETRY_S = 1.0
_READ_BYTES = 65_535
_MOST_READS = 200


class _Socket:
    def __init__(self, kind: str, host: str, port: int) -> None:
        self._stream = kind == "tcp"
        self._listening = kind in ("udp", "udpin")
        self._peers: dict[Any, None] = {}
        self._socket = socket.socket(type=socket.SOCK_STREAM if self._stream else socket.SOCK_DGRAM)
        try:
            self._socket.settimeout(_BLOCK_S)
            (self._socket.bind if self._listening else self._socket.connect)((host, port))
            if self._stream:
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._socket.setblocking(False)
        except BaseException:
            self._socket.close()
            raise

    def read(self, size: int) -> bytes:
        try:
            data, peer = self._socket.recvfrom(size)
        except BlockingIOError:
            return b""
        if self._stream and not data:
            raise ConnectionResetError("it hung up")
        if self._listening:
            # The latest few, since a vehicle that restarts comes back from another port.
            self._peers.pop(peer, None)
            self._peers = dict.fromkeys([*self._peers, peer][-4:])
        return data

    def write(self, data: bytes) -> None:
        if not self._listening:
            self._socket.sendall(data)
        for peer in self._peers:
            self._socket.sendto(data, peer)

    def close(self) -> None:
        self._socket.close()


class MavlinkLink:
    """Raises InputError for a bad address, and PortError if it will not open at first."""

    def __init__(self, url: str) -> None:
        self.url = url
        self._network = _NETWORK.fullmatch(url)
        self._serial = _SERIAL.fullmatch(url)
        if not (0 < int(self._network[3]) < 65_536 if self._network else self._serial):
            raise InputError(
                f"Unknown vehicle {url!r}. Give person, tcp:HOST:PORT, udpin:HOST:PORT, "
                "udpout:HOST:PORT, or a serial port such as /dev/ttyUSB0,57600."
            )
        self._retry_s = 0.0
        self._warned = False
        self._line: Any = None
        self._open()

    def read(self) -> list[Any]:
        """The messages that have come. Does not wait."""
        messages: list[Any] = []
        try:
            if self._line is None and time.monotonic() >= self._retry_s:
                self._open()
            for _ in range(_MOST_READS):
                if self._line is None or not (data := self._line.read(_READ_BYTES)):
                    break
                self._warned = False
                messages += self._codec.parse_buffer(data) or ()
        except (OSError, PortError) as error:
            self._lose(error)
        return messages

    def send(self, message: Any) -> None:
        """A message may be lost, as on any telemetry link."""
        if self._line is not None:
            try:
                self._codec.send(message)
            except OSError as error:
                self._lose(error)

    def close(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            with suppress(OSError):
                line.close()

    def _open(self) -> None:
        if self._network:
            kind, host, port = self._network.groups()
            try:
                self._line = _Socket(kind, host, int(port))
            except (OSError, UnicodeError, TypeError) as error:
                cause = getattr(error, "strerror", None) or error
                cure = "Check the address, and that the vehicle is on."
                raise PortError(f"{self.url}: cannot reach the vehicle: {cause}. {cure}") from None
        elif self._serial:
            path, baud = self._serial.groups()
            self._line = open_port(path, baud=int(baud or _TELEMETRY_BAUD), timeout_s=0)
            self._line.write_timeout = _BLOCK_S
        self._codec = mavlink.MAVLink(self._line, SYSTEM, COMPONENT)
        self._codec.robust_parsing = True

    def _lose(self, error: Exception) -> None:
        self.close()
        self._retry_s = time.monotonic() + _RETRY_S
        if not self._warned:
            self._warned = True
            log.warning("%s: lost the vehicle: %s. Still trying.", self.url, error)
