"""Roamsink's host tools. Each command is a thin shell over one function: see docs/python.md."""
