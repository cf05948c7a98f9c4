"""Runs the firmware, unchanged, over an emulated radio medium."""

from .emulation import Emulation

__all__ = ["Emulation"]
