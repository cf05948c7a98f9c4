"""Puts firmware and provisioning on a fleet of boards."""

from .deployment import Deployment
from .flash import export, flash, shut_out
from .job import Flashed

__all__ = ["Deployment", "Flashed", "export", "flash", "shut_out"]
