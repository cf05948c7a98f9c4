"""Picos emulated instruction by instruction, which run MicroPython's own image."""
