"""Scenario keys, policies and seeds, crossed into one tidy table."""

from .run import Swept, sweep

__all__ = ["Swept", "sweep"]
