"""The Raspberry Pi Pico: its watchdog, its thermometer, and how it senses USB power."""

import sys

import machine

TIMEOUT_MS = 8000

# MicroPython has no call that stops the watchdog, which would then reset the board in mid-flash.
_CONTROL_REGISTERS = {"RP2040": 0x40058000, "RP2350": 0x400D8000}
_ENABLE = 1 << 30
_VBUS_GPIO = 24


def chip_temperature() -> bytes:
    """Degrees Celsius as text. The RP2040's diode reads 0.706 V at 27, less 1.721 mV a degree."""
    microvolts = machine.ADC(machine.ADC.CORE_TEMP).read_u16() * 3_300_000 // 65_535
    tenths = 270 - (microvolts - 706_000) * 10 // 1721
    return ("%s%d.%d" % ("-" if tenths < 0 else "", abs(tenths) // 10, abs(tenths) % 10)).encode()


def usb_power_pin() -> "machine.Pin":
    """High while USB has power. A Pico W senses that through its wireless chip."""
    wireless = " W with " in getattr(sys.implementation, "_machine", "")
    return machine.Pin("WL_GPIO2" if wireless else _VBUS_GPIO, machine.Pin.IN)


class Watchdog:
    """Resets a board whose main loop has stopped."""

    def __init__(self) -> None:
        self.feed = machine.WDT(timeout=TIMEOUT_MS).feed

    def stop(self) -> None:
        for chip, register in _CONTROL_REGISTERS.items():
            if chip in getattr(sys.implementation, "_machine", ""):
                machine.mem32[register] &= ~_ENABLE
