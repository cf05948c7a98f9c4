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
        reset(0)
        reset(1)
        spreading_factor, bandwidth_khz = lora_cfg["sf"], lora_cfg["bw"]
        bandwidth = 4 + (125, 250, 500).index(bandwidth_khz)
        low_rate = 2**spreading_factor >= 16 * bandwidth_khz
        self._cmd("BB", 0x9D, 1)
        if dio3_tcxo_millivolts:
            volts = (1600, 1700, 1800).index(dio3_tcxo_millivolts)
            self._cmd(">BI", 0x97, volts << 24 | dio3_tcxo_start_time_us * 64 // 1000)
        self._cmd("BB", 0x8A, 1)
        self._cmd(">BI", 0x86, lora_cfg["freq_khz"] * 2**25 // 32_000)
        self._cmd("5B", 0x95, 4, 7, 0, 1)
        self._cmd("BbB", 0x8E, lora_cfg["output_power"], 2)
        self._cmd("5B", 0x8B, spreading_factor, bandwidth, lora_cfg["coding_rate"] - 4, low_rate)

    def _cmd(self, layout, *fields):
        while self.busy():
            time.sleep_us(10)
        self.cs(0)
        self.spi.write(pack(layout, *fields))
        self.cs(1)

    def calibrate(self):
        self._cmd("BB", 0x89, 0x7F)

    def calibrate_image(self):
        if not 863_000 <= self.config["freq_khz"] <= 870_000:
            raise ValueError
        self._cmd("3B", 0x98, 0xD7, 0xDB)
