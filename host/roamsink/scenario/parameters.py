"""The table [policy]: new values for the class attributes of policies."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from roamsink_fw.core.policies import Policy

if TYPE_CHECKING:
    from .source import Source

# Attributes that every policy has. The sink depends on them, so a scenario may not set them.
_RESERVED = {*dir(Policy), "config", "rng"}
_MAX_EXACT = 2**53


def is_parameter_name(name: str) -> bool:
    return name.isidentifier() and not name.startswith("_") and name not in _RESERVED


def read_parameters(source: Source) -> dict[str, float | str]:
    """Whether a policy has each of them is checked once the policies are chosen."""
    parameters: dict[str, float | str] = {}
    for name, value in (source.settings.policy or {}).items():
        key = f"policy.{name}"
        if name in _RESERVED:
            raise source.error(key, f"{key} is no parameter: {name} is part of every policy.")
        if not is_parameter_name(name):
            cause = f"{key} is no parameter: name a class attribute that starts with a letter."
            raise source.error(key, cause)
        is_finite = not isinstance(value, float) or math.isfinite(value)
        if not (isinstance(value, int | float | str) and is_finite):
            cause = f"{key} should be a finite number, text, true or false, not {value!r:.60}."
            raise source.error(key, cause)
        # So that 5e4 will do where a policy counts in whole numbers.
        is_whole = isinstance(value, float) and value.is_integer() and abs(value) < _MAX_EXACT
        parameters[name] = int(value) if is_whole else value
    return parameters
