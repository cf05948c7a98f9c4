"""Puts firmware and provisioning on a fleet of boards."""

from .flash import export, flash, shut_out
from .job import Flashed
from .order import Order

__all__ = ["Flashed", "Order", "export", "flash", "shut_out"]
