"""Reads a user's policy, routing or MAC, which is named as FILE.py:CLASS."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from roamsink_sim.plugins import PluginError
from roamsink_sim.world.network import Plugin

from .. import limits
from ..errors import InputError
from ..formats.files.text import read_text


def read_plugin(
    what: str, named: str | type, locate: Callable[[str], Path] = Path
) -> Plugin | None:
    """None if `named` is a plain name, and so meant for something built in."""
    if isinstance(named, type):
        return Plugin(f"{named.__module__}:{named.__name__}", named)
    if not isinstance(named, str):
        raise InputError(
            f"Give the {what} as a name, as FILE.py:CLASS or as a class, not {named!r}."
        )
    named = named.strip()
    if ".py:" in named.lower():
        return Plugin(named, read_text(locate(named.rpartition(":")[0]), limits.MAX_SCENARIO_BYTES))
    if named.lower().endswith(".py"):
        raise InputError(f"Name the {what}'s class too, as in {named}:MyClass.")
    return None


@contextmanager
def users_code() -> Iterator[None]:
    """A fault in a user's class is bad input."""
    try:
        yield
    except PluginError as error:
        raise InputError(str(error)) from None
