"""Lets the sink log each reading once, although copies may come by different paths.

Per origin it keeps the highest sequence seen and a bit mask of those just below. It does so for the
origin's last two boots, since readings from before a reboot may still be on their way.
One from an earlier boot still is refused, if it was made before that boot was forgotten.
"""

from .frames import SEQUENCE_MASK

NEW = "new"
DUPLICATE = "duplicate"
TOO_OLD = "too_old"
UNKNOWN_ORIGIN = "too_many_motes"

WINDOW = 128
_FULL_WINDOW = (1 << WINDOW) - 1


class Dedupe:
    def __init__(self, max_origins: int) -> None:
        self._max_origins = max_origins
        # [boot, highest sequence, mask of those not seen], the same for the boot before, and the
        # second at which a boot was last forgotten.
        # The mask is of the missing ones so that it is usually 0, which takes no heap.
        self._origins: dict[int, list[int]] = {}

    def admit(self, origin: int, boot: int, sequence: int, now_s: int = 0, age_s: int = 0) -> str:
        seen = self._origins.get(origin)
        if seen is None:
            if len(self._origins) >= self._max_origins:
                return UNKNOWN_ORIGIN
            seen = self._origins[origin] = [-1, 0, 0, -1, 0, 0, -1]
        if boot != seen[0] and boot != seen[3]:
            if seen[6] >= max(0, now_s - age_s) and (seen[0] - boot) & 0xFF < 0x80:
                return TOO_OLD
            forgot_s = seen[6] if seen[3] < 0 else now_s
            seen[:] = [boot, sequence, _FULL_WINDOW - 1] + seen[:3] + [forgot_s]
            return NEW
        at = 0 if boot == seen[0] else 3
        ahead = (sequence - seen[at + 1]) & SEQUENCE_MASK
        if 0 < ahead <= SEQUENCE_MASK >> 1:
            shift = min(ahead, WINDOW)
            seen[at + 1] = sequence
            seen[at + 2] = (seen[at + 2] << shift | (1 << shift) - 2) & _FULL_WINDOW
            return NEW
        behind = -ahead & SEQUENCE_MASK
        if behind >= WINDOW:
            return TOO_OLD
        if not seen[at + 2] >> behind & 1:
            return DUPLICATE
        seen[at + 2] ^= 1 << behind
        return NEW
