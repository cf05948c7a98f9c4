"""One SX1262 on a CPU that takes no time. Importing this replaces `machine`, `time` and `utime`."""

import sys
from math import ceil

from chip import Chip
from timeline import TICKS_PERIOD, Timeline, ticks_add, ticks_diff

# Ten minutes before ticks_ms wraps.
time = Timeline((TICKS_PERIOD - 600_000) * 1000)
chip = Chip(time)


class Machine:
    class Pin:
        IN, OUT, IRQ_RISING = 0, 1, 8

        def __init__(self, number, mode=None, value=None):
            self.number = number
            self.init(mode, value)

        def init(self, mode, value=None):
            if value is not None:
                self(value)

        def irq(self, handler, trigger, hard):
            chip.on_dio1 = lambda: handler(self)

        def __call__(self, level=None):
            if level is not None:
                return chip.drive(self.number, level)
            # A program that waits for BUSY takes time to do so.
            if chip.busy_until_us > time.now_us:
                time.run(10)
            return chip.level(self.number)

    class SPI:
        def __init__(self, bus, baudrate, sck, mosi, miso):
            assert (bus, sck.number, mosi.number, miso.number) == (1, 10, 11, 12)
            assert baudrate <= 16_000_000
            self.byte_us = ceil(8_000_000 / baudrate)

        def write_readinto(self, written, read):
            for at, byte in enumerate(written):
                read[at] = chip.exchange(byte)
            time.run(len(written) * self.byte_us)

        def write(self, written):
            self.write_readinto(written, bytearray(len(written)))

        def readinto(self, read, filler):
            self.write_readinto(bytes([filler]) * len(read), read)


class Time:
    ticks_add = staticmethod(ticks_add)
    ticks_diff = staticmethod(ticks_diff)

    def sleep_us(self, duration_us):
        time.run(duration_us)

    def sleep_ms(self, duration_ms):
        time.run(1000 * duration_ms)

    def ticks_us(self):
        return time.now_us % TICKS_PERIOD

    def ticks_ms(self):
        return time.now_us // 1000 % TICKS_PERIOD


sys.modules["machine"] = Machine
sys.modules["time"] = sys.modules["utime"] = Time()
