"""Scenario files and the built-in scenarios."""

from .build import Scenario, load_scenario

__all__ = ["Scenario", "load_scenario"]
