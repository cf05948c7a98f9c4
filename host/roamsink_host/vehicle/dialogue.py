"""The host's half of the exchange with the sink, with no I/O. See docs/drive.md."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from roamsink_fw.core import trace
from roamsink_fw.core.announcer import newer

from ..traces.records import Record

_REPEAT_S = 0.5


class Request(NamedTuple):
    epoch: int
    site: int
    next_site: int


class Dialogue:
    def __init__(self, fingerprint: str, send: Callable[[str], None]) -> None:
        # The move that the sink has asked for, until `end` is called.
        self.request: Request | None = None
        # The site that the sink has been told of, until it announces itself there.
        self.unconfirmed: int | None = None
        # The sink's fingerprint, if it is not ours.
        self.foreign: str | None = None
        self._fingerprint = fingerprint
        self._send = send
        self._epoch = 0
        self._moving = False
        self._repeat_s = 0.0

    def hear(self, record: Record) -> None:
        words = [field.decode(errors="replace") for field in record.fields]
        numbers = [int(field) for field in record.fields[:3] if field.isdigit() and len(field) < 11]
        if record.kind == trace.BOOT and len(words) >= 2:
            self._check(words[1])
        elif record.kind == trace.GO and len(numbers) == 3:
            self._check(words[3] if len(words) > 3 else "none")
            self._on_go(Request(*numbers))
        elif record.kind == trace.ARRIVE and len(numbers) >= 2:
            epoch, site = numbers[:2]
            if site == self.unconfirmed and newer(epoch, self._epoch):
                self.unconfirmed = None

    def poll(self, now_s: float) -> None:
        if self.unconfirmed is not None and now_s >= self._repeat_s:
            self._repeat_s = now_s + _REPEAT_S
            self._send(f"at {self._epoch} {self.unconfirmed}")

    def set_off(self) -> None:
        self._moving = True
        self._send(f"moving {self._epoch}")

    def end(self, site: int) -> None:
        self.unconfirmed, self.request, self._moving, self._repeat_s = site, None, False, 0.0

    def _check(self, fingerprint: str) -> None:
        if fingerprint != self._fingerprint:
            self.foreign = fingerprint

    def _on_go(self, request: Request) -> None:
        if self.unconfirmed is not None:
            if request.epoch == self._epoch:
                return
            # The sink may never have heard where the last move ended.
            request, self.unconfirmed = request._replace(site=self.unconfirmed), None
        # A sink that tired of waiting asks anew. The move under way answers its latest request.
        self._epoch = request.epoch
        self.request = self.request or request
        if self._moving:
            self.set_off()
