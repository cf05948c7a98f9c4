"""How the main loop tells the time, and sleeps until there is something to do."""

import machine
import utime

from .platforms.pico import usb_power_pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .console import Console
    from .radios.driver import Driver

# Well inside the watchdog's timeout.
_LONGEST_SLEEP_MS = 1000
# An allowance for the clocks to start again.
_WAKING_MS = 2


class Pace:
    """Real time. The CPU halts between looks, and may sleep lightly while the radio sleeps too."""

    def __init__(self, driver: "Driver", light_sleep: bool = False) -> None:
        self._driver = driver
        # Light sleep stops USB, so a board that slept with its cable in could not be flashed.
        self._usb_power = usb_power_pin() if light_sleep else None

    def ticks_us(self) -> int:
        ticks: int = utime.ticks_us()
        return ticks

    def sleep(self, duration_us: int, console: "Console") -> None:
        """Return after `duration_us` at the latest, or once the radio or the host has news."""
        start = utime.ticks_us()
        duration_us = min(duration_us, 1000 * _LONGEST_SLEEP_MS)
        while (left_us := duration_us - utime.ticks_diff(utime.ticks_us(), start)) > 0:
            if self._driver.pending() or console.has_input():
                return
            console.pump()
            nap_ms = min(left_us, self._driver.asleep_us()) // 1000 - _WAKING_MS
            if nap_ms > 0 and self._usb_power is not None and not self._usb_power.value():
                machine.lightsleep(nap_ms)
            else:
                utime.sleep_ms(1)

    def close(self) -> None:
        """The main loop has ended."""
