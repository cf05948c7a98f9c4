"""The duplicate cache: frames that were accepted lately, and may come again if an ACK was lost."""

SIZE = 32


class Recent:
    """Each key comes with a tag, a byte made from it, so that most keys need no search."""

    def __init__(self) -> None:
        self._keys = [-1] * SIZE
        self._tags = bytearray(SIZE)
        # How many of the keys have each tag. The empty places have tag 0.
        self._counts = bytearray(256)
        self._counts[0] = SIZE
        self._next = 0

    def has(self, key: int, tag: int) -> bool:
        return self._counts[tag] > 0 and key in self._keys

    def add(self, key: int, tag: int) -> None:
        at = self._next
        self._counts[self._tags[at]] -= 1
        self._counts[tag] += 1
        self._keys[at], self._tags[at] = key, tag
        self._next = (at + 1) % SIZE
