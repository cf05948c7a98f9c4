"""Puts firmware and provisioning on a fleet of boards."""

from .flash import Flashed, export, flash
from .order import Order

__all__ = ["Flashed", "Order", "export", "flash"]
