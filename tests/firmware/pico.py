"""A Pico with a TR1000, as its driver sees one. rp2040py steps the PIO; DMA is modelled here.

A waveform is a list of (time in seconds, level from then on).
"""

import importlib
import sys
from bisect import bisect_right
from math import inf
from types import SimpleNamespace
from unittest.mock import patch

from rp2040py.rp2040 import RP2040

from roamsink_fw.board.radios.pins import TR1000 as PINS

from .pio_assembler import asm_pio
from .scripts.sx1262.timeline import TICKS_PERIOD, ticks_add, ticks_diff

PIO = SimpleNamespace(OUT_LOW=2, OUT_HIGH=3, SHIFT_LEFT=0, SHIFT_RIGHT=1)
# Where the heap puts the ring: on no useful boundary.
ADDRESS = 0x2000_5A30
PAD_INPUT_ENABLE = 0x40


class StateMachine:
    def __init__(self, pico, index, program, freq, in_base=0, out_base=0, set_base=0):
        self.pico, self.index, self.program = pico, index, program
        self.cycle_s = 1 / (freq * (1 + pico.clock_error))
        self.due_s = inf
        self.dma = None
        pio, start = pico.pio, pico.loaded_instructions
        pico.loaded_instructions += len(program.codes)
        assert pico.loaded_instructions <= 32
        for at, code in enumerate(program.codes, start):
            is_jump = code >> 13 == 0
            pio.write_uint32(0x48 + 4 * at, code + start * is_jump)
        self.core = core = pio.machines[index]
        core.exec_ctrl = pico.loaded_instructions - 1 << 12 | start << 7
        core.shift_ctrl = program.shift_control
        core.pin_ctrl = in_base << 15 | set_base << 5 | out_base
        self.outputs = []
        for pin, init, count_at in (
            (out_base, program.out_init, 20),
            (set_base, program.set_init, 26),
        ):
            if init is not None:
                core.pin_ctrl |= 1 << count_at
                pio.pin_values_changed(init & 1, pin, 1)
                pico.drive(pin, init & 1, pico.now_s)
                self.outputs.append(pin)
        core.restart()
        core.pc = start
        pico.machines[index] = self

    def active(self, on):
        self.pico.catch_up()
        self.due_s = self.pico.now_s if on else inf

    def exec(self, code):
        self.pico.catch_up()
        self.core.execute_instruction(code)
        for pin in self.outputs:
            self.pico.drive(pin, self.pico.pio.pin_values >> pin & 1, self.pico.now_s)

    def rx_fifo(self):
        self.pico.catch_up()
        return self.core.rx_fifo.item_count

    def get(self):
        assert self.rx_fifo(), "a board would block here"
        return self.core.read_fifo()

    def run(self, until_s):
        core, pico = self.core, self.pico
        while self.due_s < until_s:
            if self.dma and (self.outputs or not core.rx_fifo.empty):
                self.dma.serve(self)
            if core.waiting:
                self.due_s = until_s
                return
            if not self.outputs:
                pico.present_input(self.due_s)
            cycles = core.cycles
            core.step()
            for pin in self.outputs:
                pico.drive(pin, pico.pio.pin_values >> pin & 1, self.due_s)
            self.due_s += (core.cycles - cycles) * self.cycle_s


class Dma:
    def __init__(self, pico):
        self.pico = pico
        self.left = 0

    @property
    def count(self):
        self.pico.catch_up()
        return self.left

    def pack_ctrl(self, **fields):
        defaults = {"size": 2, "inc_read": True, "inc_write": True, "ring_sel": False}
        return SimpleNamespace(**(defaults | {"ring_size": 0} | fields))

    def config(self, *, read, write, count, ctrl, trigger):
        self.pico.catch_up()
        assert trigger and not self.left
        self.read, self.write, self.left, self.ctrl = read, write, count, ctrl
        self.feeds = isinstance(write, StateMachine)
        machine = write if self.feeds else read
        assert ctrl.treq_sel == machine.index + (0 if self.feeds else 4)
        assert (ctrl.inc_read, ctrl.inc_write) == (self.feeds, not self.feeds)
        assert 1 << ctrl.size == (read.itemsize if self.feeds else 1)
        assert ctrl.ring_sel != self.feeds
        machine.dma = self

    def serve(self, machine):
        core = machine.core
        while self.left and self.feeds and not core.tx_fifo.full:
            # The bus repeats a halfword across the word.
            core.write_fifo(self.read[-self.left] * 0x10001)
            self.left -= 1
        while self.left and not self.feeds and not core.rx_fifo.empty:
            assert self.write >= ADDRESS
            self.pico.memory[self.write - ADDRESS] = core.read_fifo() & 0xFF
            mask = (1 << self.ctrl.ring_size) - 1
            self.write = self.write & ~mask | self.write + 1 & mask
            self.left -= 1


class Pico:
    clock_error = 0.0

    def __init__(self, clock_error=0.0, **options):
        self.clock_error = clock_error
        self.now_s = 0.0
        self.wire_up()
        self.hear([])
        self.radio = self._import_driver().open_radio(options)

    def wire_up(self):
        chip = RP2040()
        self.pio = chip.pio[0]
        self.loaded_instructions = 0
        self.machines = {}
        self.waveforms = {}
        self._rxdata = chip.gpio[PINS["RXDATA"]]
        self._rxdata.pad_value |= PAD_INPUT_ENABLE

    def catch_up(self):
        """The CPU is about to look at the hardware, which `run` has already stepped."""

    def pin(self, number, value):
        class Pin(int):
            def __call__(number, level):
                self.catch_up()
                self.drive(number, level, self.now_s)

        if value is not None:
            self.drive(number, value, self.now_s)
        return Pin(number)

    def new_dma(self):
        return Dma(self)

    def micropython(self):
        def addressof(memory):
            self.memory = memory
            return ADDRESS

        rp2 = SimpleNamespace(
            PIO=PIO,
            asm_pio=asm_pio,
            StateMachine=lambda *args, **kwargs: StateMachine(self, *args, **kwargs),
            DMA=self.new_dma,
        )
        return {"rp2": rp2, "uctypes": SimpleNamespace(addressof=addressof)}

    def _import_driver(self):
        def pin(number, mode, pull=None, value=None):
            return self.pin(number, value)

        pin.IN, pin.OUT = 0, 1
        utime = SimpleNamespace(
            ticks_us=lambda: round(self.now_s * 1e6) % TICKS_PERIOD,
            ticks_add=ticks_add,
            ticks_diff=ticks_diff,
            sleep_us=lambda duration_us: self.run(duration_us / 1e6),
        )
        modules = self.micropython() | {"machine": SimpleNamespace(Pin=pin), "utime": utime}
        # Undone on leaving, so each Pico gets a copy of the driver that is bound to it.
        with patch.dict(sys.modules, modules):
            self.ring_module = importlib.import_module("roamsink_fw.board.radios.dma_ring")
            return importlib.import_module("roamsink_fw.board.radios.tr1000")

    def drive(self, pin, level, time_s):
        waveform = self.waveforms.setdefault(pin, [])
        if not waveform or waveform[-1][1] != level:
            waveform.append((time_s, level))

    def waveform(self, name):
        return self.waveforms[PINS[name]]

    def hear(self, waveform):
        """Set what the air holds, past and future."""
        self._times_s = [time_s for time_s, _ in waveform]
        self._levels = [0] + [level for _, level in waveform]

    def present_input(self, time_s):
        level = self._levels[bisect_right(self._times_s, time_s)]
        self._rxdata.set_input_value(bool(level))

    def run(self, duration_s):
        """Let time pass with the CPU away."""
        self.now_s += duration_s
        for machine in self.machines.values():
            machine.run(self.now_s)

    def poll(self, duration_s, every_s=0.001):
        """Let time pass as the main loop does, and return the frames received."""
        frames = []
        for _ in range(round(duration_s / every_s)):
            self.run(every_s)
            if self.radio.pending():
                frames += iter(self.radio.receive, None)
        return frames
