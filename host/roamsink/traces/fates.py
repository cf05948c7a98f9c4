"""Follows each mote's readings through a trace: which arrived, and what became of the others.

A reading is named by its mote, boot and sequence. That name can come twice, because boot numbers
wrap and a wiped board starts again. As on the sink, a copy is told from a new reading by its age.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from roamsink_fw.core.services.dedupe import age_error_s
from roamsink_fw.core.wire.frames import SEQUENCE_MASK

# Made after the last one that arrived, by a mote that is still in that boot.
QUEUED = "queued"
# The same, but the mote has since been rebooted or replaced.
POWER_LOST = "power_lost"
QUEUE_FULL = "queue_full"
# Among the records that a full sink forgot.
BACKLOG_FULL = "backlog_full"
NO_RECORD = "no_record"

_UNKNOWN, _ARRIVED, _FORGOTTEN = 0, 1, 2
_MOST_REASONS = 255
# Boot counters travel in one byte. Forgetting old boots lets their numbers come round again.
_BOOTS_KEPT = 128
# A sequence further than this from the others is damage, and not a run of missing readings.
_LONGEST_JUMP = 1 << 20

# (how many of the sink's boots came before in the trace, its uptime in seconds)
SinkTime = tuple[int, int]


class _Boot:
    """One boot of one board: a byte per reading, for what became of it."""

    def __init__(self) -> None:
        self.first = 0
        self.fates = bytearray()
        self.highest_arrived = -1
        self.reported_drops = 0
        # Whether the sink has forgotten records since the highest arrived.
        self.in_forgotten_stretch = False
        self.ended = False

    def index_of(self, sequence: int) -> int:
        if not self.fates:
            self.first = sequence
        half = SEQUENCE_MASK >> 1
        index = ((sequence - self.first - len(self.fates) + half) & SEQUENCE_MASK) - half
        if abs(index) > _LONGEST_JUMP:
            raise OverflowError(sequence)
        index += len(self.fates)
        if index < 0:
            self.fates[:0] = bytes(-index)
            self.first = sequence
            if self.highest_arrived >= 0:
                self.highest_arrived -= index
            return 0
        self.fates.extend(bytes(max(0, index + 1 - len(self.fates))))
        return index


class _View:
    """Which life a boot number means, to one observer: the mote's own log, or the sink's."""

    def __init__(self, lives: dict[int, list[_Boot]]) -> None:
        self._lives = lives
        self._current: dict[int, _Boot] = {}
        self._begun: Counter[int] = Counter()
        self._latest: _Boot | None = None

    def life(self, boot: int, anew: bool = False) -> _Boot:
        if anew or boot not in self._current:
            lives = self._lives.setdefault(boot, [])
            if self._begun[boot] == len(lives):
                lives.append(_Boot())
            self._current.pop(boot, None)
            self._current[boot] = life = lives[self._begun[boot]]
            self._begun[boot] += 1
            if len(self._current) > _BOOTS_KEPT:
                del self._current[next(iter(self._current))]
            if self._latest is not None:
                self._latest.ended = True
            self._latest = life
        return self._current[boot]


class MoteReadings:
    def __init__(self) -> None:
        self._lives: dict[int, list[_Boot]] = {}
        self._own, self._sinks = _View(self._lives), _View(self._lives)
        self._reasons = ["", "", BACKLOG_FULL]
        # The newest reading that has arrived was made by then.
        self._newest: SinkTime = (-1, 0)
        self.arrived = 0

    def on_boot(self, boot: int) -> None:
        self._own.life(boot & 0xFF, anew=True)

    def on_made(self, boot: int, sequence: int) -> None:
        self._own.life(boot & 0xFF).index_of(sequence)

    def on_dropped(self, boot: int, sequence: int, reason: str, in_own_log: bool) -> None:
        life = self._own.life(boot & 0xFF) if in_own_log else self._latest_life(boot)
        if reason not in self._reasons and len(self._reasons) < _MOST_REASONS:
            self._reasons.append(reason)
        index = life.index_of(sequence)
        if life.fates[index] == _UNKNOWN and reason in self._reasons:
            life.fates[index] = self._reasons.index(reason)

    def _latest_life(self, boot: int) -> _Boot:
        """A relay's log is read out of turn, so it cannot say which boot came after which."""
        if boot not in self._lives:
            self._lives[boot] = [_Boot()]
        return self._lives[boot][-1]

    def on_own_total(self, boot: int, dropped: int) -> None:
        life = self._own.life(boot & 0xFF)
        life.reported_drops = max(life.reported_drops, dropped)

    def on_report(self, boot: int, dropped: int) -> None:
        life = self._sinks.life(boot & 0xFF)
        life.reported_drops = max(life.reported_drops, dropped)

    def on_sink_forgot(self) -> None:
        for lives in self._lives.values():
            lives[-1].in_forgotten_stretch = True

    def on_arrived(self, boot: int, sequence: int, at: SinkTime, age_s: int) -> bool:
        """False if this is a copy of one that has arrived before."""
        made_s, error_s = at[1] - age_s, age_error_s(age_s)
        is_youngest = made_s > error_s and (at[0], made_s - error_s) > self._newest
        self._newest = max(self._newest, (at[0], max(0, made_s + error_s)))
        life = self._sinks.life(boot)
        behind = (life.first + life.highest_arrived - sequence) & SEQUENCE_MASK
        if is_youngest and life.highest_arrived >= 0 and behind <= SEQUENCE_MASK >> 1:
            life = self._sinks.life(boot, anew=True)
        try:
            index = life.index_of(sequence)
        except OverflowError:
            life = self._sinks.life(boot, anew=True)
            life.fates.clear()
            life.highest_arrived = -1
            index = life.index_of(sequence)
        if life.fates[index] == _ARRIVED:
            return False
        life.fates[index] = _ARRIVED
        if life.in_forgotten_stretch:
            life.in_forgotten_stretch, skipped = False, slice(life.highest_arrived + 1, index)
            life.fates[skipped] = bytes(fate or _FORGOTTEN for fate in life.fates[skipped])
        life.highest_arrived = max(life.highest_arrived, index)
        self.arrived += 1
        return True

    def absent(self) -> Iterator[tuple[int, int, str]]:
        """(boot, sequence, reason) for each reading that was made and has not arrived."""
        for boot, lives in self._lives.items():
            for life in lives:
                if life.fates.count(_ARRIVED) < len(life.fates):
                    for index, reason in self._absent_in(life):
                        yield boot, (life.first + index) & SEQUENCE_MASK, reason

    def _absent_in(self, life: _Boot) -> Iterator[tuple[int, str]]:
        # The mote's report says how many it dropped, but not which.
        reported = life.reported_drops
        if QUEUE_FULL in self._reasons:
            reported -= life.fates.count(self._reasons.index(QUEUE_FULL))
        for index, fate in enumerate(life.fates):
            if fate == _ARRIVED:
                continue
            if fate != _UNKNOWN:
                yield index, self._reasons[fate]
            elif index > life.highest_arrived:
                yield index, POWER_LOST if life.ended else QUEUED
            else:
                yield index, QUEUE_FULL if reported > 0 else NO_RECORD
                reported -= 1
