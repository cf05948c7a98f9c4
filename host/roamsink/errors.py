"""Errors that are the user's to read: the command line prints them without a traceback."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class RoamsinkError(Exception):
    """A failure with a message that says what to do. Exit status 1."""

    exit_status = 1


class InputError(RoamsinkError):
    """Bad input. Exit status 2."""

    exit_status = 2

    @classmethod
    def at(cls, source: object, line: int | None, cause: str) -> InputError:
        return cls(f"{source}: {cause}" if line is None else f"{source}, line {line}: {cause}")


class StorageError(InputError):
    """A full or failing disk. Exit status 1.

    It is an InputError so that one `except` catches every file that cannot be read or written.
    """

    exit_status = 1


class DisconnectedFieldError(InputError):
    """No site reaches every mote."""

    # A range at which one would.
    connects_at_m = 0.0


class WorkerError(RoamsinkError):
    """A worker process died."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or all of them if none is near."""
    known = list(known)
    nearest = get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(known)}."


def some(names: Sequence[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def known(kind: str, name: str, names: tuple[str, ...]) -> str:
    """`name` as it is spelt in `names`, or an InputError that suggests the nearest."""
    if name.strip().lower() not in names:
        raise InputError(f"Unknown {kind} {name!r}. {suggest(name, names)}")
    return name.strip().lower()
