"""Chooses between the compiled engines and the same sources interpreted: the slow path."""

from __future__ import annotations

import hashlib
import os
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import roamsink_fw

if TYPE_CHECKING:
    from .emulator.emulation import Emulation, Serial
    from .world.network import Mission, Network

_PACKAGE = "roamsink_native"


@cache
def slow_reason() -> str | None:
    """Why the compiled code is not used; None if it is."""
    if os.environ.get("ROAMSINK_PURE"):
        return "ROAMSINK_PURE is set"
    try:
        digests: dict[str, str] = import_module(_PACKAGE).SOURCES
    except ImportError:
        return "it was installed without a C compiler or Python's headers"
    folders = {"roamsink_fw": Path(roamsink_fw.__file__), "roamsink_sim": Path(__file__)}
    for name, digest in digests.items():
        source = folders[name.partition("/")[0]].parent.parent / name
        if not source.is_file() or hashlib.sha256(source.read_bytes()).hexdigest() != digest:
            return f"{name} has changed since it was compiled (`make native` does that again)"
    return None


def compiled(module: str) -> Any:
    """That part of the compiled package, or None on the slow path."""
    return None if slow_reason() else import_module(f"{_PACKAGE}.{module}")


def emulation(
    network: Network, mission: Mission, seed: int = 1, serial: Serial | None = None, **options: bool
) -> Emulation:
    """As `Emulation`, and with the same results, but compiled if possible."""
    # A user's layer extends the interpreted classes, which compiled code cannot call.
    has_own_layer = mission.routing_source is not None or network.mac is not None
    module = None if has_own_layer else compiled("emulator")
    kind: type[Emulation] = (module or import_module(".emulator", __package__)).Emulation
    return kind(network, mission, seed, serial, **options)
