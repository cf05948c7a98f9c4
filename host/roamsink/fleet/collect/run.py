"""Starts the parts of `collect`, watches over them and stops them."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from roamsink_fw.core.wire import frames

from ...errors import InputError, RoamsinkError
from ...formats.files.text import replacing
from .logbook import Logbook, claimed
from .port_reader import Connection, PortReader
from .relay import Relay
from .sorter import Sorter
from .status import Collection

log = logging.getLogger(__name__)

SINK_URL = "sink.url"
ROTATE_BYTES = 64 << 20

_TICK_S = 0.25
_SAVE_S = 10
_MOST_NEWS = 50


def collect(
    ports: Sequence[str],
    out: Path,
    *,
    duration_s: float | None = None,
    baud: int = 115200,
    rotate_bytes: int = ROTATE_BYTES,
    progress: Callable[[Collection], None] | None = None,
    should_stop: Callable[[], bool] = lambda: False,
) -> Collection:
    """Log `ports` into the trace folder `out`, after whatever earlier runs left there.

    It ends after `duration_s`, when `should_stop` says so, or on KeyboardInterrupt. `progress` is
    called a few times a second, and may take its time: the ports are read in other threads.
    """
    out, urls = Path(out), list(dict.fromkeys(map(str, ports)))
    if not urls:
        raise InputError("Name at least one port.")
    if duration_s is not None and not 0 < duration_s < math.inf:
        raise InputError(f"The duration must be a positive number of seconds, not {duration_s:g}.")
    if baud <= 0 or rotate_bytes <= 0:
        raise InputError("The baud rate and the size at which logs rotate must be positive.")

    run = _Run(out, progress)
    with ExitStack() as stack:
        stack.enter_context(claimed(out))
        run.start(stack, urls, baud, rotate_bytes)
        with suppress(KeyboardInterrupt):
            run.watch(duration_s or math.inf, should_stop)
    return run.summary()


class _News:
    """Holds warnings for the main thread: a terminal that blocks must not stall a port."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._held: list[str] = []
        self._left_out = 0

    def tell(self, message: str) -> None:
        with self._lock:
            if len(self._held) < _MOST_NEWS:
                self._held.append(message)
            else:
                self._left_out += 1

    def warn(self) -> None:
        with self._lock:
            held, left_out = self._held, self._left_out
            self._held, self._left_out = [], 0
        for message in held:
            log.warning("%s", message)
        if left_out:
            log.warning("Left out %d more warnings. The summary has the counts.", left_out)


class _Run:
    _logbook: Logbook

    def __init__(self, out: Path, progress: Callable[[Collection], None] | None) -> None:
        self._out = out
        self._progress = progress
        self._news = _News()
        self._stopping = threading.Event()
        self._readers: dict[str, PortReader] = {}
        self._started_s = time.monotonic()

    def start(self, stack: ExitStack, urls: list[str], baud: int, rotate_bytes: int) -> None:
        tell, url_file = self._news.tell, self._out / SINK_URL
        # A file left by a crash names a TCP port that may belong to another program by now.
        url_file.unlink(missing_ok=True)
        self._logbook = Logbook(self._out, rotate_bytes, tell)
        relay = Relay(self._to_sink, tell)
        stack.callback(relay.close)
        stack.callback(self._stop)
        for url in urls:
            sorter = Sorter(url, self._logbook, relay.publish)
            # Start reading each port at once, since opening the next may take seconds.
            connection = Connection(url, baud)
            reader = PortReader(url, baud, connection, sorter, self._logbook, self._stopping, tell)
            reader.start()
            self._readers[url] = reader
        self._started_s = time.monotonic()
        stack.callback(url_file.unlink, missing_ok=True)
        with replacing(url_file) as file:
            file.write(relay.url + "\n")

    def watch(self, duration_s: float, should_stop: Callable[[], bool]) -> None:
        end_s, save_s = self._started_s + duration_s, self._started_s + _SAVE_S
        while (now_s := time.monotonic()) < end_s and not should_stop():
            self._news.warn()
            if self._progress is not None:
                self._progress(self.summary())
            if now_s >= save_s:
                self._save()
                save_s = now_s + _SAVE_S
            if self._stopping.wait(min(_TICK_S, end_s - now_s)):
                return

    def summary(self) -> Collection:
        elapsed_s = round(time.monotonic() - self._started_s, 3)
        ports = [reader.status() for reader in self._readers.values()]
        return Collection(self._out, elapsed_s, self._logbook.statuses(), ports)

    def _to_sink(self, line: bytes) -> None:
        reader = self._readers.get(self._logbook.port_of(frames.SINK) or "")
        if reader is None or not reader.write_to(frames.SINK, line):
            self._news.tell("A line for the sink was not sent: it is on no port, or not reading.")

    def _save(self) -> None:
        try:
            self._logbook.save()
        except InputError as error:
            # No reason to stop logging: the next run counts from the logs instead.
            log.warning("%s", error)

    def _stop(self) -> None:
        self._stopping.set()
        for reader in self._readers.values():
            reader.join()
        self._news.warn()
        for reader in self._readers.values():
            if isinstance(error := reader.failure, OSError):
                raise RoamsinkError(
                    f"{error.filename or self._out}: cannot write: {error.strerror or error}. "
                    "What was logged is kept. Put that right and run collect again to carry on."
                )
            if error is not None:
                raise error
        self._save()
