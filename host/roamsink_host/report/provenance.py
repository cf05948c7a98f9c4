"""What it takes to get a result again."""

from __future__ import annotations

import platform
import shlex
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from ..scenario import Scenario


def versions() -> dict[str, str]:
    names = ("roamsink", "numpy", "scipy", "highspy")
    return {name: version(name) for name in names} | {"python": platform.python_version()}


def provenance(command: str, scenario: Scenario, flags: Mapping[str, object]) -> dict[str, Any]:
    words = ["roamsink", command, scenario.name]
    for name, value in [*flags.items(), *(("set", each) for each in scenario.overrides)]:
        if value is True:
            words.append(f"--{name}")
        elif value is not None and value is not False:
            words += [f"--{name}", str(value)]
    return {"command": shlex.join(words), "sha256": dict(scenario.inputs), "versions": versions()}
