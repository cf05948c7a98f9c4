"""Makes any driver one that sleeps and samples the air, as `core/ports.py` describes one."""

import utime

from ..clock import Clock
from .driver import Driver

# The longest ACK.
_ACK_BYTES = 20


class SamplingRadio(Driver):
    def __init__(self, driver: Driver, sample_us: int, turnaround_us: int) -> None:
        self._driver = driver
        self._clock = Clock(utime.ticks_us)
        self._sample_us = sample_us
        self._linger_us = turnaround_us + driver.airtime_us(_ACK_BYTES)
        # 0 until `doze`, which the sink never calls.
        self._period_us = 0
        self._sample_at_us = 0
        self._on = True
        self._on_until_us = 0
        self._sending = False
        self._counted_us = 0
        self._listened_us = 0

    def doze(self, period_us: int, first_in_us: int) -> None:
        self._period_us = period_us
        self._sample_at_us = self._now_us() + first_in_us
        self._listened_us = 0

    def listened_us(self) -> int:
        self._now_us()
        return self._listened_us

    def _now_us(self) -> int:
        now_us = self._clock.now_us()
        if self._on and not self._sending:
            self._listened_us += now_us - self._counted_us
        self._counted_us = now_us
        return now_us

    def _stay_on(self, duration_us: int) -> None:
        self._on_until_us = max(self._on_until_us, self._now_us() + duration_us)
        if not self._on:
            self._on = True
            self._driver.listen()

    def _tend(self) -> bool:
        """Turn the radio on or off as is due. True if it is on."""
        now_us = self._now_us()
        if not self._period_us or self._sending:
            return True
        if now_us >= self._sample_at_us:
            self._sample_at_us = now_us + 1 + (self._sample_at_us - now_us - 1) % self._period_us
            self._stay_on(self._sample_us)
        elif self._on and self._driver.carrier():
            self._stay_on(self._sample_us)
        elif self._on and now_us >= self._on_until_us and not self._driver.pending():
            self._on = False
            self._driver.sleep()
        return self._on

    def asleep_us(self) -> int:
        return 0 if self._on else self._sample_at_us - self._now_us()

    def airtime_us(self, frame_bytes: int) -> int:
        return self._driver.airtime_us(frame_bytes)

    def busy(self) -> bool:
        if not self._on:
            self._stay_on(self._sample_us)
            utime.sleep_us(self._sample_us)
        return self._driver.busy()

    def send(self, frame: bytes) -> None:
        self.send_long(frame, 0)

    def send_long(self, frame: bytes, preamble_us: int) -> None:
        self._stay_on(0)
        self._sending = True
        self._driver.send_long(frame, preamble_us)

    def sent(self) -> bool:
        if not self._sending or not self._driver.sent():
            return False
        self._stay_on(self._linger_us)
        self._sending = False
        return True

    def receive(self) -> "bytes | None":
        return self._driver.receive() if self._tend() else None

    def pending(self) -> bool:
        return self._tend() and self._driver.pending()
