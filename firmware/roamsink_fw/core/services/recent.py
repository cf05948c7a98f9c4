"""The duplicate cache: frames that were accepted lately, and may come again if an ACK was lost."""

SIZE = 32


class Recent:
    def __init__(self) -> None:
        self.keys = [-1] * SIZE
        self._next = 0

    def add(self, key: int) -> None:
        self.keys[self._next] = key
        self._next = (self._next + 1) % SIZE
