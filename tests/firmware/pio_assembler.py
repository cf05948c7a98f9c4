"""Stands in for `rp2.asm_pio`, for the instructions that the firmware uses."""

from dataclasses import dataclass
from types import FunctionType

OPERANDS = {
    **{"pins": 0, "x": 1, "y": 2, "null": 3, "osr": 7},
    **{"x_dec": 2, "x_not_y": 5, "noblock": 0},
}


@dataclass
class Instruction:
    code: int
    target: str | None = None

    def __getitem__(self, delay_cycles):
        assert 0 <= delay_cycles < 32
        self.code |= delay_cycles << 8


@dataclass
class Program:
    codes: list[int]
    shift_control: int
    out_init: int | None
    set_init: int | None


def _assemble(source):
    listing, labels = [], {None: 0}

    def emit(opcode, operand, low_bits, target=None):
        listing.append(Instruction(opcode << 13 | operand << 5 | low_bits, target))
        return listing[-1]

    names = {
        "label": lambda name: labels.update({name: len(listing)}),
        "jmp": lambda *args: emit(0, args[0] if len(args) == 2 else 0, 0, args[-1]),
        "in_": lambda origin, bits: emit(2, origin, bits),
        "out": lambda destination, bits: emit(3, destination, bits),
        "push": lambda blocking: emit(4, blocking, 0),
        "mov": lambda destination, origin: emit(5, destination, origin),
        "nop": lambda: emit(5, OPERANDS["y"], OPERANDS["y"]),
        "set": lambda destination, value: emit(7, destination, value),
    }
    FunctionType(source.__code__, OPERANDS | names)()
    return [instruction.code | labels[instruction.target] for instruction in listing]


def asm_pio(
    out_init=None,
    set_init=None,
    in_shiftdir=0,
    out_shiftdir=0,
    autopush=False,
    autopull=False,
    push_thresh=32,
    pull_thresh=32,
):
    control = pull_thresh % 32 << 25 | push_thresh % 32 << 20
    control |= out_shiftdir << 19 | in_shiftdir << 18 | autopull << 17 | autopush << 16
    return lambda source: Program(_assemble(source), control, out_init, set_init)
