"""The SX1262 as its pins and SPI commands show it, in virtual time. Runs under MicroPython.

Importing this replaces `machine`, `time` and `utime`. A command that the chip would refuse or
misread fails an assertion.
"""

import sys
from math import ceil
from struct import pack, unpack

from roamsink_fw.board.radios.pins import SX1262 as PINS

ASLEEP, STDBY_RC, STDBY_XOSC, RX, TX = 0, 2, 3, 5, 6
TX_DONE, RX_DONE, PREAMBLE, HEADER_VALID, HEADER_ERR, CRC_ERR = 1, 2, 4, 0x10, 0x20, 0x40
XOSC_START_ERR = 0x20
TICKS_PERIOD = 1 << 30
# The model's guess at how much preamble the chip needs.
DETECT_SYMBOLS = 4

# Commands that only store their arguments: name and layout.
SETTINGS = {
    0x08: ("irq", ">HHHH"),
    0x86: ("frequency", ">I"),
    0x8A: ("packet_type", "B"),
    0x8B: ("modulation", "BBBB"),
    0x8C: ("packet", ">HBBBB"),
    0x8E: ("tx_params", "bB"),
    0x8F: ("bases", "BB"),
    0x93: ("fallback", "B"),
    0x95: ("pa", "BBBB"),
    0x97: ("tcxo", ">I"),
    0x98: ("image", "BB"),
    0x9D: ("rf_switch", "B"),
}
READS = (0x12, 0x13, 0x14, 0x17, 0x1D, 0x1E)


class Chip:
    def __init__(self):
        # Ten minutes before ticks_ms wraps.
        self.now_us = (TICKS_PERIOD - 600_000) * 1000
        self.transmissions = []
        self.resets = 0
        self.command = None
        self.reset()

    def reset(self):
        self.mode = STDBY_RC
        self.settings = {"irq": (0, 0, 0, 0), "fallback": (0x20,)}
        self.registers = {0x0889: 0x04, 0x08D8: 0xC8}
        self.buffer = bytearray(256)
        self.flags = 0
        self.errors = XOSC_START_ERR
        self.calibrated = False
        self.received = (0, 0)
        self.events = []
        self.busy_until_us = self.now_us + 3500

    def run(self, duration_us):
        end_us = self.now_us + duration_us
        while self.events and self.events[0][0] <= end_us:
            self.now_us, flags, frame = self.events.pop(0)
            self.flags |= flags & self.settings["irq"][0]
            if flags & TX_DONE:
                self.mode = self.settings["fallback"][0] >> 4
            if flags & RX_DONE:
                # In continuous mode, each frame is stored after the last.
                start = sum(self.received) % 256
                self.received = (len(frame), start)
                for at, byte in enumerate(frame):
                    self.buffer[(start + at) % 256] = byte
        self.now_us = end_us

    def symbol_us(self):
        spreading_factor, bandwidth = self.settings["modulation"][:2]
        return 2**spreading_factor * 1000 // {4: 125, 5: 250, 6: 500}[bandwidth]

    def airtime_us(self, frame_bytes):
        spreading_factor, _, coding, low_rate = self.settings["modulation"]
        preamble, implicit, _, crc, _ = self.settings["packet"]
        bits = 8 * frame_bytes + 16 * crc - 4 * spreading_factor + 28 - 20 * implicit
        blocks = ceil(max(bits, 0) / (4 * (spreading_factor - 2 * low_rate)))
        return round((preamble + 4.25 + 8 + blocks * (4 + coding)) * self.symbol_us())

    def hear(self, frame, fault=None):
        """A frame begins now. It may fail after its "preamble", or in its "header" or "crc"."""
        assert self.mode == RX, "not listening"
        header_us = self.now_us + int((self.settings["packet"][0] + 12.25) * self.symbol_us())
        end_us = self.now_us + self.airtime_us(len(frame))
        self.events.append((self.now_us + DETECT_SYMBOLS * self.symbol_us(), PREAMBLE, None))
        if fault == "header":
            self.events.append((header_us, HEADER_ERR, None))
        elif fault != "preamble":
            self.events.append((header_us, HEADER_VALID, None))
            self.events.append((end_us, RX_DONE | (CRC_ERR if fault else 0), frame))

    def level(self, pin):
        if pin == PINS["BUSY"]:
            return self.mode == ASLEEP or self.now_us < self.busy_until_us
        assert pin == PINS["DIO1"]
        return bool(self.flags & self.settings["irq"][1])

    def drive(self, pin, level):
        if pin == PINS["NRESET"]:
            self.resets += not level
            self.reset()
            return
        assert pin == PINS["NSS"]
        if self.mode == ASLEEP and not level:
            self.mode, self.busy_until_us = STDBY_RC, self.now_us + 340
        if level and self.command:
            self.execute(self.command[0], bytes(self.command[1:]))
        self.command = None if level else bytearray()

    def exchange(self, byte):
        assert self.command is not None, "NSS is high"
        assert self.now_us >= self.busy_until_us, "BUSY is high"
        self.command.append(byte)
        opcode, at = self.command[0], len(self.command) - 3
        if opcode == 0x1D and at >= 2:
            return self.registers.get((self.command[1] << 8 | self.command[2]) + at - 2, 0)
        if opcode == 0x1E and at >= 1:
            return self.buffer[(self.command[1] + at - 1) % 256]
        if opcode in (0x12, 0x17) and at >= 0:
            return pack(">H", self.flags if opcode == 0x12 else self.errors)[at]
        if opcode in (0x13, 0x14) and at >= 0:
            return (self.received if opcode == 0x13 else (160, 32, 160))[at]
        return self.mode << 4 | 2

    def execute(self, opcode, data):
        busy_us = 2
        if opcode in SETTINGS:
            name, layout = SETTINGS[opcode]
            assert self.mode in (STDBY_RC, STDBY_XOSC), name
            assert self.mode == STDBY_RC or name not in ("packet_type", "tcxo", "image"), name
            self.settings[name] = unpack(layout, data)
            assert pack(layout, *self.settings[name]) == data, name
        elif opcode == 0x02:
            self.flags &= ~unpack(">H", data)[0]
        elif opcode == 0x07:
            self.errors = 0
        elif opcode == 0x0D:
            self.registers[data[0] << 8 | data[1]] = data[2]
        elif opcode == 0x0E:
            self.buffer[data[0] : data[0] + len(data) - 1] = data[1:]
        elif opcode == 0x84:
            assert self.mode in (STDBY_RC, STDBY_XOSC) and data[0] & 4, "only a warm start"
            self.mode, self.events = ASLEEP, []
        elif opcode == 0x89:
            assert self.mode == STDBY_RC and "tcxo" in self.settings
            self.calibrated = True
            self.settings.pop("image", None)
            busy_us = 3500
        elif opcode in (0x80, 0x82, 0x83):
            busy_us = self.enter({0x80: STDBY_RC + data[0], 0x82: RX, 0x83: TX}[opcode], data)
        else:
            assert opcode in READS, hex(opcode)
        self.busy_until_us = self.now_us + busy_us

    def enter(self, mode, timeout):
        busy_us = 100
        if self.mode == STDBY_RC and mode != STDBY_RC:
            busy_us += int((self.settings["tcxo"][0] & 0xFFFFFF) * 15.625)
        self.mode, self.events = mode, []
        if mode in (RX, TX):
            assert self.calibrated and "image" in self.settings
            assert self.settings["packet_type"] == self.settings["rf_switch"] == (1,)
        if mode == RX:
            assert timeout == b"\xff\xff\xff", "only continuous reception is modelled"
            self.received = (0, self.settings["bases"][1])
        if mode == TX:
            start = self.settings["bases"][0]
            frame = bytes(self.buffer[start : start + self.settings["packet"][2]])
            start_us, airtime_us = self.now_us + busy_us, self.airtime_us(len(frame))
            self.transmissions.append((start_us, airtime_us, frame))
            self.events.append((start_us + airtime_us, TX_DONE, None))
        return busy_us


chip = Chip()


class Machine:
    class Pin:
        IN, OUT, IRQ_RISING = 0, 1, 8

        def __init__(self, number, mode=None):
            self.number = number

        def init(self, mode, value=None):
            if value is not None:
                self(value)

        def __call__(self, level=None):
            return chip.level(self.number) if level is None else chip.drive(self.number, level)

    class SPI:
        def __init__(self, bus, baudrate, sck, mosi, miso):
            assert (bus, sck.number, mosi.number, miso.number) == (1, 10, 11, 12)
            assert baudrate <= 16_000_000
            self.byte_us = ceil(8_000_000 / baudrate)

        def write_readinto(self, written, read):
            for at, byte in enumerate(written):
                read[at] = chip.exchange(byte)
            chip.run(len(written) * self.byte_us)

        def write(self, written):
            self.write_readinto(written, bytearray(len(written)))

        def readinto(self, read, filler):
            self.write_readinto(bytes([filler]) * len(read), read)


class Time:
    def sleep_us(self, duration_us):
        chip.run(duration_us)

    def sleep_ms(self, duration_ms):
        chip.run(1000 * duration_ms)

    def ticks_us(self):
        return chip.now_us % TICKS_PERIOD

    def ticks_ms(self):
        return chip.now_us // 1000 % TICKS_PERIOD

    def ticks_add(self, ticks, delta):
        return (ticks + delta) % TICKS_PERIOD

    def ticks_diff(self, later, earlier):
        return (later - earlier + TICKS_PERIOD // 2) % TICKS_PERIOD - TICKS_PERIOD // 2


sys.modules["machine"] = Machine
sys.modules["time"] = sys.modules["utime"] = Time()
