"""A small seeded generator that gives the same numbers under CPython and MicroPython.

It is L'Ecuyer's combination of three 16-bit congruential generators (period about 8e12). Its
products stay below 2**30, so a draw allocates nothing on a board.
"""

from hashlib import sha256
from struct import unpack_from

from . import const

_SPAN = const(32362)
# Up to this bound, the bias from taking a remainder of one draw is under 0.1 %.
_ONE_DRAW_BOUND = const(32)


class Rng:
    def __init__(self, seed: bytes) -> None:
        a, b, c = unpack_from("<HHH", sha256(seed).digest())
        self._a: int = 1 + a % 32362
        self._b: int = 1 + b % 31726
        self._c: int = 1 + c % 31656

    def _draw(self) -> int:
        a = self._a = self._a * 157 % 32363
        b = self._b = self._b * 146 % 31727
        c = self._c = self._c * 142 % 31657
        return (a - b + c) % _SPAN

    def below(self, bound: int) -> int:
        """A uniform integer from 0 up to, but not including, `bound`."""
        if bound <= _ONE_DRAW_BOUND:
            return self._draw() % bound
        return (self._draw() * _SPAN + self._draw()) * bound // (_SPAN * _SPAN)

    def choice(self, items: "list[int]") -> int:
        return items[0] if len(items) == 1 else items[self.below(len(items))]
