"""Resets a board whose main loop has stopped."""

import sys

import machine

TIMEOUT_MS = 8000

# MicroPython has no call that stops the watchdog, which would then reset the board in mid-flash.
_CONTROL_REGISTERS = {"RP2040": 0x40058000, "RP2350": 0x400D8000}
_ENABLE = 1 << 30


class Watchdog:
    def __init__(self) -> None:
        self.feed = machine.WDT(timeout=TIMEOUT_MS).feed

    def stop(self) -> None:
        for chip, register in _CONTROL_REGISTERS.items():
            if chip in getattr(sys.implementation, "_machine", ""):
                machine.mem32[register] &= ~_ENABLE
