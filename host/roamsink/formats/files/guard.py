"""Keeps a job's outputs off its inputs.

A job is one command, or one call of a function that writes. While it runs, the readers in
`text.py` note each file here, and the writers there ask before they write.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError

_TWICE = "two outputs have this name. Give each its own."


@dataclass
class _Job:
    # All paths are real ones, with no symbolic links.
    inputs: set[Path] = field(default_factory=set)
    # JSON files that were read. They are inputs too, but may be saved again as JSON.
    state: set[Path] = field(default_factory=set)
    # Folders of logs, where a new file would be taken for a log.
    folders: set[Path] = field(default_factory=set)
    # Outputs that `refuse_to_overwrite` has announced. Each may be written only once.
    announced: set[Path] = field(default_factory=set)
    written: set[Path] = field(default_factory=set)


_job: ContextVar[_Job | None] = ContextVar("job", default=None)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


@contextmanager
def _running(current: _Job | None) -> Iterator[None]:
    token = _job.set(current)
    try:
        yield
    finally:
        _job.reset(token)


@contextmanager
def job(*inputs: Path) -> Iterator[None]:
    """Protect `inputs`, and all that is read from here on. A job within a job is part of it."""
    with _running(_job.get() or _Job()):
        note_inputs(*inputs)
        yield


def unguarded() -> AbstractContextManager[None]:
    """For work that keeps its own files up to date, as `collect` does."""
    return _running(None)


def note_inputs(*paths: Path, state: bool = False) -> None:
    if (current := _job.get()) is None:
        return
    for path in map(_real, paths):
        if path in current.written:
            # A job that reads its own output back may write that file again.
            current.announced.discard(path)
        else:
            (current.state if state else current.inputs).add(path)


def note_log_folders(*folders: Path) -> None:
    if (current := _job.get()) is not None:
        current.folders.update(map(_real, folders))


def note_written(path: Path) -> None:
    if (current := _job.get()) is not None:
        current.written.add(_real(path))


def is_device(path: Path) -> bool:
    """Whether it is a device or a pipe, such as /dev/stdout, which must not be replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _is_among(path: Path, others: set[Path]) -> bool:
    """Whether it is one of these files, even by a hard link or in another letter case."""
    if path in others:
        return True
    return os.path.exists(path) and any(
        os.path.exists(other) and path.samefile(other) for other in others
    )


def check_output(path: Path, state: bool = False) -> None:
    """Raise InputError if the running job may not write `path`."""
    if (current := _job.get()) is None or is_device(path):
        return
    real = _real(path)
    if _is_among(real, current.inputs if state else current.inputs | current.state):
        raise InputError.at(path, None, "it is one of the inputs. Choose another file to write.")
    if real.parent in current.folders:
        raise InputError.at(path, None, "it would be among a trace's logs. Choose another folder.")
    if real in current.announced and real in current.written:
        raise InputError.at(path, None, _TWICE)


def check_outputs(*paths: Path | None) -> None:
    """Refuse now what the writers would refuse after long work, and outputs that clash."""
    seen: set[Path] = set()
    for path in paths:
        if path is None or is_device(path):
            continue
        check_output(path)
        real = _real(path)
        if os.path.isdir(real):
            raise InputError.at(path, None, "cannot write it: it is a folder. Name a file.")
        if any(map(os.path.isfile, real.parents)):
            raise InputError.at(path, None, "cannot write it: a file has the name of its folder.")
        if _is_among(real, seen) or any(
            real in other.parents or other in real.parents for other in seen
        ):
            raise InputError.at(path, None, _TWICE)
        seen.add(real)


def refuse_to_overwrite(out: Path | None, *inputs: Path) -> None:
    """Announce `out` as an output that is made from `inputs`."""
    with job(*inputs):
        check_outputs(out)
        if out is not None and (current := _job.get()) is not None:
            current.announced.add(_real(out))
