"""Results to standard output; progress, warnings and errors to standard error."""

from __future__ import annotations

import json
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from ..errors import RoamsinkError

_PLAIN_PROGRESS_S = 5


class Outlet:
    """A standard stream whose reader may leave, as `head` does. The work goes on without it."""

    def __init__(self, stream: TextIO | None) -> None:
        # Python gives None for a stream that was closed from the start, as by `2>&-`.
        self._stream = stream or open(os.devnull, "w", errors="replace")  # noqa: SIM115

    def write(self, text: str) -> int:
        with self._surviving():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._surviving():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Send the rest to the null device, or the buffer would fail again when Python exits.
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            # Failing to write results is an error, unless the reader has only left. Failing to
            # write progress is not.
            if not isinstance(error, BrokenPipeError) and self._stream is sys.__stdout__:
                raise RoamsinkError(f"Cannot write the output: {error.strerror}.") from None


def say_error(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)


class Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"warning: {record.getMessage()}", file=sys.stderr, flush=True)


def print_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """Aligned columns, the first `left` of them flush left. Cells are never cut or wrapped."""
    lines = [header, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = [
            cell.ljust(width) if column < left else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        ]
        print("  ".join(cells).rstrip())


@contextmanager
def showing_progress() -> Iterator[Callable[[str, float], None]]:
    """Bars on a terminal; elsewhere a line now and then, which suits a log file."""
    if not sys.stderr.isatty():
        yield _PlainProgress().update
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.percentage:3.0f} %"),
        TimeElapsedColumn(),
    )
    tasks: dict[str, TaskID] = {}
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bars:

        def update(label: str, share: float) -> None:
            if label not in tasks:
                tasks[label] = bars.add_task(label, total=1)
            bars.update(tasks[label], completed=share)

        yield update


@contextmanager
def showing_time(label: str, limit_s: float) -> Iterator[None]:
    """For work that cannot say how far it is: show how much of its time limit has gone."""
    done, started_s = threading.Event(), time.monotonic()
    with showing_progress() as progress:

        def tick() -> None:
            while not done.wait(0.25):
                progress(label, min(1, (time.monotonic() - started_s) / limit_s))

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            done.set()
            ticker.join()


class _PlainProgress:
    def __init__(self) -> None:
        self._shares: dict[str, float] = {}
        self._started_s = time.monotonic()
        self._next_s: float = _PLAIN_PROGRESS_S

    def update(self, label: str, share: float) -> None:
        self._shares[label] = share
        elapsed_s = time.monotonic() - self._started_s
        if elapsed_s >= self._next_s:
            self._next_s = elapsed_s + max(_PLAIN_PROGRESS_S, elapsed_s / 10)
            shares = ", ".join(f"{name} {done:.0%}" for name, done in self._shares.items())
            print(f"[{elapsed_s:.0f} s] {shares}", file=sys.stderr, flush=True)
