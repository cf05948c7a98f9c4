"""Loads a user's class, and reports an error in it with its file and line."""

from __future__ import annotations

import inspect
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from .world.network import Plugin


class PluginError(Exception):
    """A user's policy, routing or MAC is at fault. The message names its file."""


def _files_of(plugin: Plugin) -> set[str]:
    """The file names under which the user's code shows in a traceback."""
    if isinstance(plugin.source, str):
        return {plugin.file}
    methods = filter(inspect.isfunction, vars(plugin.source).values())
    return {method.__code__.co_filename for method in methods}


def _blame(plugin: Plugin, error: BaseException) -> tuple[PluginError, bool]:
    """The error to show, and whether the user's own code was running."""
    files, steps = _files_of(plugin), traceback.extract_tb(error.__traceback__)
    lines = [step.lineno for step in steps if step.filename in files]
    if isinstance(error, SyntaxError):
        lines.append(error.lineno)
    where = f"{plugin.file}, line {lines[-1]}" if lines else plugin.file
    cause = error.msg if isinstance(error, SyntaxError) else error
    return PluginError(f"{where}: {type(error).__name__}: {cause}"), bool(lines)


@contextmanager
def blaming(*plugins: Plugin) -> Iterator[None]:
    """Turn any error in the block into a PluginError that names one of these classes.

    An error in Roamsink's own code counts too, as it may come from a value that the class returned.
    """
    try:
        yield
    except (Exception, SystemExit) as error:
        if not plugins or isinstance(error, PluginError | OSError):
            raise
        blamed = [_blame(plugin, error) for plugin in plugins]
        raise max(blamed, key=lambda each: each[1])[0] from None


@cache
def load_class(plugin: Plugin, base: type) -> Any:
    found: Any = plugin.source
    if isinstance(plugin.source, str):
        names: dict[str, Any] = {"__name__": "plugin"}
        with blaming(plugin):
            exec(compile(plugin.source, plugin.file, "exec"), names)
        found = names.get(plugin.class_name)
    if not (isinstance(found, type) and issubclass(found, base)):
        wanted = f"{base.__module__.replace('.mobility', '')}.{base.__name__}"
        raise PluginError(
            f"{plugin.file}: it has no class {plugin.class_name} that extends {wanted}."
        )
    return found
