"""Keeps programs working that use the names of the first release. New code uses `roamsink`.

`names.py` says where each module and name has gone. An old module is a stand-in that reads and
writes the attributes of today's.
"""

from __future__ import annotations

import logging
import pkgutil
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from .names import MODULES, NAMES


def _today(module: str) -> str | None:
    parts = module.split(".")
    for count in range(len(parts), 0, -1):
        if (found := MODULES.get(".".join(parts[:count]))) is not None:
            return ".".join([found, *parts[count:]])
    return None


class _OldModule(ModuleType):
    def _home(self, name: str) -> tuple[Any, str]:
        """Today's module for that name, and what it is called there."""
        moved = NAMES.get(self.__name__, {}).get(name, name)
        module, _, name = moved.rpartition(":")
        return import_module(module or str(_today(self.__name__))), name

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            module = self._home(name)[0]
            public = getattr(module, name, [each for each in vars(module) if each[0] != "_"])
            return [*public, *NAMES.get(self.__name__, ())]
        if name == "__path__":
            raise AttributeError(name)
        return getattr(*self._home(name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("__"):
            super().__setattr__(name, value)
        elif not isinstance(value, _OldModule):
            setattr(*self._home(name), value)
        elif not callable(getattr(self, name, None)):
            # Python binds a submodule in its package, where it must not hide a function.
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return list(self.__all__)


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        today = None if name in _OWN_FILES else _today(name)
        spec = None if today is None else find_spec(today)
        if spec is None:
            return None
        is_package = spec.submodule_search_locations is not None
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        import_module(str(_today(module.__name__)))


_OWN_FILES = {f"{__name__}.{each.name}" for each in pkgutil.iter_modules(__path__)}
sys.meta_path.insert(0, _Finder())
# Handlers and levels that a program sets on the old logger go on applying.
logging.getLogger("roamsink").parent = logging.getLogger(__name__)
