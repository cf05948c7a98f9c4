"""Reads a user's policy, routing or MAC, which is named as FILE.py:CLASS."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from roamsink_sim.plugins import PluginError
from roamsink_sim.world.network import Plugin

from .. import limits
from ..errors import InputError
from ..formats.files.text import read_text

_NO_FILE = "__main__"


def file_of(kind: type) -> Path | None:
    """The file that FILE.py:CLASS would find the class in. A notebook's or a script's has none."""
    module = sys.modules.get(kind.__module__)
    file = getattr(module, "__file__", None)
    if file is None or kind.__module__ == "__main__":
        return None
    return Path(file) if getattr(module, kind.__name__, None) is kind else None


def name_of(named: str | type) -> str:
    """What results call a class: FILE.py:CLASS where that will find it again."""
    if not isinstance(named, type):
        return named
    file = file_of(named)
    if file is None:
        return f"{_NO_FILE}:{named.__name__}"
    if file.is_relative_to(Path.cwd()):
        file = file.relative_to(Path.cwd())
    return f"{file}:{named.__name__}"


def read_plugin(
    what: str, named: str | type, locate: Callable[[str], Path] = Path
) -> Plugin | None:
    """None if `named` is a plain name, and so meant for something built in."""
    if isinstance(named, type):
        return Plugin(name_of(named), named)
    if not isinstance(named, str):
        raise InputError(
            f"Give the {what} as a name, as FILE.py:CLASS or as a class, not {named!r}."
        )
    named = named.strip()
    if ".py:" in named.lower():
        return Plugin(named, read_text(locate(named.rpartition(":")[0]), limits.MAX_SCENARIO_BYTES))
    if named.startswith(f"{_NO_FILE}:"):
        cure = "Pass the class itself in Python, or save it in a file and name it as FILE.py:CLASS."
        raise InputError(f"The {what} {named} was defined in a notebook or script. {cure}")
    if named.lower().endswith(".py"):
        raise InputError(f"Name the {what}'s class too, as in {named}:MyClass.")
    return None


@contextmanager
def users_code() -> Iterator[None]:
    """Turn an error in a user's class into an InputError."""
    try:
        yield
    except PluginError as error:
        raise InputError(str(error)) from None
