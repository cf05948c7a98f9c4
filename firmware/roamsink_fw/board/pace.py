"""How the main loop tells the time, and sleeps until there is something to do."""

import utime

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .console import Console
    from .driver import Driver

# Well inside the watchdog's timeout.
_LONGEST_SLEEP_MS = 1000


class Pace:
    """Real time. The CPU halts between looks; deeper sleep would stop the radio's PIO and USB."""

    def __init__(self, driver: "Driver") -> None:
        self._driver = driver

    def ticks_us(self) -> int:
        ticks: int = utime.ticks_us()
        return ticks

    def sleep(self, duration_us: int, console: "Console") -> None:
        """Return after `duration_us` at the latest, or once the radio or the host has news."""
        start = utime.ticks_us()
        duration_us = min(duration_us, 1000 * _LONGEST_SLEEP_MS)
        while utime.ticks_diff(utime.ticks_us(), start) < duration_us:
            if self._driver.pending() or console.has_input():
                return
            console.pump()
            utime.sleep_ms(1)

    def close(self) -> None:
        """The main loop has ended."""
