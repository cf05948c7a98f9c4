"""The two PIO programs that time the TR1000's bits.

The receiver is a phase-locked loop. It samples each bit in the middle, and again where the next
should begin. If the level has changed by then, the edge came early and this bit is cut short by
3/32. If it changes only afterwards, the next is stretched as much. So one bad edge moves the clock
only a little, and bits keep coming at about the right rate through silence and noise.
"""

import rp2

TYPE_CHECKING = False
if TYPE_CHECKING:
    # The assembler supplies these, and hides this module's own names, while it runs a program.
    from rp2 import (
        in_,
        jmp,
        label,
        mov,
        noblock,
        nop,
        null,
        osr,
        out,
        pins,
        push,
        set,
        x,
        x_dec,
        x_not_y,
        y,
    )

TRANSMIT_CYCLES_PER_BIT = 8
RECEIVE_CYCLES_PER_BIT = 32


def _transmit() -> None:
    """Takes 12-bit words: the number of bits less one, then the bits. Pushes a word when done.

    `out` drives TXMOD. `set` drives CNTRL1, so the radio listens again even if the CPU is away.
    """
    out(x, 12)
    set(pins, 0)[7]  # The transmitter needs 12 us; the shortest bit lasts 33.
    label("bit")
    out(pins, 1)[6]
    jmp(x_dec, "bit")
    mov(pins, null)[3]  # The carrier dies away in 6 us.
    set(pins, 1)[7]  # The receiver needs 200 us. Above 5 kbit/s, a preamble covers the rest.
    push(noblock)


def _receive() -> None:
    """Pushes eight bits at a time, oldest highest. y is a bit's middle and x is its end."""
    label("bit")
    in_(y, 1)[11]
    mov(osr, pins)
    out(x, 1)
    jmp(x_not_y, "early")
    nop()[12]
    mov(osr, pins)
    out(y, 1)
    jmp(x_not_y, "late")
    jmp("bit")
    label("late")
    jmp("bit")[3]
    label("early")
    nop()[9]
    mov(osr, pins)
    out(y, 1)[1]
    jmp("bit")


TRANSMIT = rp2.asm_pio(
    out_init=rp2.PIO.OUT_LOW,
    set_init=rp2.PIO.OUT_HIGH,
    out_shiftdir=rp2.PIO.SHIFT_RIGHT,
    autopull=True,
    pull_thresh=12,
)(_transmit)

RECEIVE = rp2.asm_pio(
    in_shiftdir=rp2.PIO.SHIFT_LEFT,
    out_shiftdir=rp2.PIO.SHIFT_RIGHT,
    autopush=True,
    push_thresh=8,
)(_receive)
