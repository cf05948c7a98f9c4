"""A test double for the calls that our driver makes of micropython-lib's `lora.SX1262`.

It lets the driver's own logic be tested offline. It proves nothing about the real library.
"""

import time
from struct import pack


class SX1262:
    def __init__(
        self, spi, cs, busy, reset, dio3_tcxo_millivolts, dio3_tcxo_start_time_us, lora_cfg
    ):
        self.spi, self.cs, self.busy, self.config = spi, cs, busy, lora_cfg
        self.asleep = False
        reset(0)
        reset(1)
        volts = (1600, 1700, 1800).index(dio3_tcxo_millivolts)
        spreading_factor, bandwidth_khz = lora_cfg["sf"], lora_cfg["bw"]
        bandwidth = 4 + (125, 250, 500).index(bandwidth_khz)
        low_rate = 2**spreading_factor >= 16 * bandwidth_khz
        self._cmd("BB", 0x9D, 1)
        self._cmd(">BI", 0x97, volts << 24 | dio3_tcxo_start_time_us * 64 // 1000)
        self._cmd("BB", 0x8A, 1)
        self._cmd(">BI", 0x86, lora_cfg["freq_khz"] * 2**25 // 32_000)
        self._cmd("5B", 0x95, 4, 7, 0, 1)
        self._cmd("BbB", 0x8E, lora_cfg["output_power"], 2)
        self._cmd("5B", 0x8B, spreading_factor, bandwidth, lora_cfg["coding_rate"] - 4, low_rate)

    def _cmd(self, layout, *fields, tail=b""):
        if self.asleep:
            self.asleep = False
            self.cs(0)
            self.cs(1)
        while self.busy():
            time.sleep_us(10)
        data = bytearray(pack(layout, *fields) + tail)
        self.cs(0)
        self.spi.write_readinto(data, data)
        self.cs(1)
        return data

    def _get_irq(self):
        return int.from_bytes(self._cmd("4B", 0x12, 0, 0, 0)[2:], "big")

    def _clear_irq(self, flags):
        self._cmd(">BH", 0x02, flags)

    def _stand_by(self, frame_bytes):
        self._cmd("BB", 0x80, 1)
        self._clear_irq(0xFFFF)
        self._cmd("3B", 0x8F, 0, 0)
        self._cmd(">BH4B", 0x8C, self.config["preamble_len"], 0, frame_bytes, 1, 0)

    def standby(self):
        self._cmd("BB", 0x80, 1)

    def configure(self, changes):
        self.config.update(changes)

    def sleep(self):
        self.standby()
        self._cmd("BB", 0x84, 4)
        self.asleep = True

    def calibrate(self):
        self._cmd("BB", 0x89, 0x7F)

    def calibrate_image(self):
        if not 863_000 <= self.config["freq_khz"] <= 870_000:
            raise ValueError
        self._cmd("3B", 0x98, 0xD7, 0xDB)

    def start_recv(self, continuous):
        self._stand_by(255)
        self._cmd("B", 0x82, tail=(b"\xff" if continuous else b"\0") * 3)

    def poll_recv(self):
        flags = self._get_irq()
        self._clear_irq(flags)
        if flags & 0x62 != 0x02:
            return True
        size, start = self._cmd("4B", 0x13, 0, 0, 0)[2:]
        return self._cmd("3B", 0x1E, start, 0, tail=bytes(size))[3:]

    def prepare_send(self, frame):
        self._stand_by(len(frame))
        self._cmd("BB", 0x0E, 0, tail=frame)

    def start_send(self):
        self._cmd("4B", 0x83, 0, 0, 0)

    def poll_send(self):
        if not self._get_irq() & 0x01:
            return True
        self.start_recv(True)
        return time.ticks_ms()
