"""A digest of what a user's class does, for a class that may have no file to take one from."""

from __future__ import annotations

import hashlib
import inspect
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

_OF_A_CLASS_ONLY = {"__dict__", "__weakref__", "__doc__", "__firstlineno__", "__slotnames__"}


def class_digest(kind: type) -> str:
    """It changes with the class's code and attributes, its bases, and the globals that it uses.

    It stays the same when a notebook's cell is run again, or the notebook is restarted.
    """
    return hashlib.sha256("\n".join(_facts(kind, {})).encode(errors="replace")).hexdigest()


def _facts(value: object, seen: dict[int, object]) -> Iterator[str]:
    if value is None or isinstance(value, int | float | str | bytes):
        yield repr(value)
    elif isinstance(value, tuple):
        yield f"tuple of {len(value)}"
        for each in value:
            yield from _facts(each, seen)
    elif isinstance(value, set | frozenset):
        yield from sorted("\n".join(_facts(each, dict(seen))) for each in value)
    elif id(value) in seen:
        yield "as above"
    else:
        seen[id(value)] = value
        yield type(value).__name__
        yield from _facts(_parts(value), seen)


def _parts(value: object) -> object:
    if isinstance(value, list):
        return tuple(value)
    if isinstance(value, dict):
        return tuple(value.items())
    if isinstance(value, ModuleType):
        return value.__name__, _file_text(value.__name__)
    if isinstance(value, staticmethod | classmethod):
        return value.__func__
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, type | FunctionType):
        return _definition(value)
    try:
        return pickle.dumps(value)
    except Exception:
        # The repr usually holds a memory address, so no earlier result is mistaken for this one.
        return repr(value)


def _definition(value: type | FunctionType) -> object:
    module = value.__module__ or ""
    top = module.partition(".")[0]
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    if top in {"roamsink_fw", "roamsink_sim", *sys.stdlib_module_names} or "site-packages" in file:
        return module, value.__qualname__, _file_text(module)
    if isinstance(value, type):
        members = sorted(each for each in vars(value).items() if each[0] not in _OF_A_CLASS_ONLY)
        return _file_text(module), value.__bases__, tuple(members)
    names = sorted(_names(value.__code__) & value.__globals__.keys())
    used = tuple((name, value.__globals__[name]) for name in names)
    closure = tuple(cell.cell_contents for cell in value.__closure__ or ())
    return value.__code__, value.__defaults__, value.__kwdefaults__, closure, used


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*map(_names, filter(inspect.iscode, code.co_consts)))


def _file_text(module: str) -> bytes:
    """Workers import a module anew, so they run what its file holds now."""
    file = None if module == "__main__" else getattr(sys.modules.get(module), "__file__", None)
    with suppress(OSError):
        return Path(file).read_bytes() if file and file.endswith(".py") else b""
    return b""
