"""The few integers that outlive a reboot, in two slots that are written in turn.

Each holds a sealed line: the format's version, a count of saves, and `name value` pairs. A power
cut can tear only the one being written, and then the other is used.
"""

from .trace import seal, unseal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

VERSION = 1


class Slots:
    def __init__(
        self, read: "Callable[[int], bytes]", write: "Callable[[int, bytes], None]"
    ) -> None:
        self._write = write
        self._saves = 0
        self._values: dict[str, int] = {}
        for slot in (0, 1):
            words = unseal(read(slot))
            if words is None:
                continue
            if int(words[0]) > VERSION:
                raise ValueError("the saved state is from a later release: flash that one again")
            if int(words[1]) > self._saves:
                self._saves = int(words[1])
                pairs = range(2, len(words), 2)
                self._values = {words[at].decode(): int(words[at + 1]) for at in pairs}

    def load(self) -> "dict[str, int]":
        return dict(self._values)

    def save(self, values: "dict[str, int]") -> None:
        pairs = ["%s %d" % pair for pair in sorted(values.items())]
        line = seal(" ".join([str(VERSION), str(self._saves + 1)] + pairs))
        self._write((self._saves + 1) % 2, line)
        self._saves += 1
        self._values = dict(values)
