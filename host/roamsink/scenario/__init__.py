"""Scenario files and the built-in scenarios."""

from pathlib import Path

from .build import Scenario, load_scenario, name_and_overrides
from .source import Digests

__all__ = ["Scenario", "files_of", "load_scenario", "name_and_overrides"]


def files_of(scenario: Scenario) -> tuple[Path, ...]:
    """The scenario's own file, and those that it names."""
    return scenario.inputs.paths if isinstance(scenario.inputs, Digests) else ()
