"""The few integers that outlive a reboot, in two files that are written in turn.

Each holds a sealed line: the format's version, a count of saves, and `name value` pairs. A power
cut can tear only the one being written, and then the other is used.
"""

from ..core.trace import seal, unseal

VERSION = 1
SLOTS = ("roamsink.state0", "roamsink.state1")


class FlashStore:
    def __init__(self) -> None:
        self._saves = 0
        self._values: dict[str, int] = {}
        for name in SLOTS:
            try:
                with open(name, "rb") as file:
                    words = unseal(file.read())
            except OSError:
                continue
            if words is None:
                continue
            if int(words[0]) > VERSION:
                raise ValueError(name + " is from a later release: flash that one again")
            if int(words[1]) > self._saves:
                self._saves = int(words[1])
                pairs = range(2, len(words), 2)
                self._values = {words[at].decode(): int(words[at + 1]) for at in pairs}

    def load(self) -> "dict[str, int]":
        return dict(self._values)

    def save(self, values: "dict[str, int]") -> None:
        pairs = ["%s %d" % pair for pair in sorted(values.items())]
        line = seal(" ".join([str(VERSION), str(self._saves + 1)] + pairs))
        with open(SLOTS[(self._saves + 1) % 2], "wb") as file:
            file.write(line)
        self._saves += 1
        self._values = dict(values)
