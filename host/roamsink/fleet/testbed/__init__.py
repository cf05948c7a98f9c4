"""A virtual testbed: real MicroPython processes on ptys, sharing the emulator's medium."""

from .testbed import VirtualTestbed

__all__ = ["VirtualTestbed"]
