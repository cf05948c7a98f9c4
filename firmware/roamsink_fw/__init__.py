"""MicroPython firmware for Roamsink motes and for the mobile sink."""
