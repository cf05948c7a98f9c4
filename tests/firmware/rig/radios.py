"""The two radios, wired to a board's pins. Each lists what it sent, as (start, airtime, frame)."""

from bisect import bisect_right
from itertools import pairwise
from math import ceil, inf
from types import SimpleNamespace

from roamsink_fw.board.radios import ask
from roamsink_fw.board.radios.pins import SX1262, TR1000

from ..pico import Dma, Pico
from ..scripts.sx1262 import chip


class Sx1262:
    def __init__(self, board):
        self._cpu = board.cpu
        self.chip = chip.Chip(board.time)
        self.transmissions = self.chip.transmissions
        self.modules = {}

    def link(self, other):
        self.chip.audience.append(other.chip)

    def pin(self, number, value):
        def pin(level=None):
            self._cpu.work()
            return self.chip.level(number) if level is None else self.chip.drive(number, level)

        def irq(handler, trigger, hard=False):
            assert number == SX1262["DIO1"] and hard, "only hard handlers are modelled"
            self.chip.on_dio1 = lambda: self._cpu.interrupt(lambda: handler(pin))

        pin.irq = irq
        if value is not None:
            pin(value)
        return pin

    def spi(self, bus, baudrate, sck, mosi, miso):
        def write_readinto(written, read):
            read[:] = bytes(map(self.chip.exchange, written))
            self._cpu.work(ceil(len(written) * 8e6 / baudrate))

        return SimpleNamespace(
            write_readinto=write_readinto,
            write=lambda written: write_readinto(written, bytearray()),
            readinto=lambda read: write_readinto(bytes(len(read)), read),
        )

    def check_light_sleep(self):
        """It has its own clocks."""

    def receiving_and_sending_us(self):
        self.chip.count_time()
        return self.chip.spent_us[chip.RX], self.chip.spent_us[chip.TX]


class Tr1000(Pico):
    """Its state machines are stepped only when the CPU looks at them. The air has no noise."""

    spi = None

    def __init__(self, board):
        self._board = board
        self._speakers = []
        self._steady_until_s = 0.0
        self.transmissions = []
        self.wire_up()
        self.modules = self.micropython()

    @property
    def now_s(self):
        return self._board.time.now_us / 1e6

    def link(self, other):
        other._speakers.append(self)

    def catch_up(self):
        self._board.cpu.work()
        for each in (*self._speakers, self):
            if 0 in each.machines:
                each.machines[0].run(self.now_s)
        receiver = self.machines.get(1)
        if receiver and receiver.due_s < self.now_s and not self._skip_silence(receiver):
            receiver.run(self.now_s)

    def _skip_silence(self, receiver):
        """In silence the receiver is as it was a byte before, and has only added a zero."""
        byte_s = 256 * receiver.cycle_s
        edges = [each.waveform("TXMOD")[-1] for each in self._speakers if each.machines]
        if all(time_s < receiver.due_s - 2 * byte_s and not level for time_s, level in edges):
            while receiver.due_s + byte_s < self.now_s:
                receiver.core.rx_fifo.push(0)
                receiver.dma.serve(receiver)
                receiver.due_s += byte_s
            # Less than a byte is left, which can wait.
            return True
        return False

    def present_input(self, time_s):
        if time_s < self._steady_until_s:
            return
        # It takes 200 us to begin receiving.
        inputs = [(self, "CNTRL0", 200e-6), (self, "CNTRL1", 200e-6)]
        inputs += [(each, "TXMOD", 0) for each in self._speakers]
        levels, self._steady_until_s = [], self.now_s
        for radio, name, delay_s in inputs:
            waveform = radio.waveforms.get(TR1000[name], ())
            at = bisect_right(waveform, (time_s - delay_s, inf))
            levels.append(at and waveform[at - 1][1])
            if at < len(waveform):
                self._steady_until_s = min(self._steady_until_s, waveform[at][0] + delay_s)
        self._rxdata.set_input_value(all(levels[:2]) and any(levels[2:]))

    def new_dma(self):
        return _WatchedDma(self)

    def check_light_sleep(self):
        assert self.machines[1].due_s == inf, "light sleep stops PIO"

    def _high_us(self, name):
        waveform = [*self.waveform(name), (self.now_s, 0)]
        return 1e6 * sum(b[0] - a[0] for a, b in pairwise(waveform) if a[1])

    def receiving_and_sending_us(self):
        self.machines[0].run(self.now_s)
        return self._high_us("CNTRL1"), self._high_us("CNTRL0") - self._high_us("CNTRL1")


class _WatchedDma(Dma):
    def config(self, **fields):
        super().config(**fields)
        if not self.feeds:
            return
        bits, decoder = "".join(f"{word:012b}"[::-1] for word in self.read), ask.Decoder()
        for at in range(0, len(bits), 8):
            decoder.feed(int(bits[at : at + 8].ljust(8, "0"), 2))
        airtime_us = round((len(bits) - 12) * 8e6 * self.write.cycle_s)
        self.pico.transmissions.append((round(self.pico.now_s * 1e6), airtime_us, *decoder.frames))
