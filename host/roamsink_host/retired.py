"""What the first release offered, and Roamsink itself no longer uses."""

_BOOTS_KEPT = 128
_BLOCK_BITS = 4096


class Seen:
    """One mote's readings, at a bit each. A sink that reboots forgets, and logs some again."""

    def __init__(self) -> None:
        self._boots: dict[int, dict[int, int]] = {}

    def admit(self, boot: int, sequence: int) -> bool:
        blocks = self._boots.setdefault(boot, {})
        if len(self._boots) > _BOOTS_KEPT:
            del self._boots[next(iter(self._boots))]
        block, bit = divmod(sequence, _BLOCK_BITS)
        before = blocks.get(block, 0)
        blocks[block] = before | 1 << bit
        return blocks[block] != before
