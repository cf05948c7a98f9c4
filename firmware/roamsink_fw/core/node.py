"""What motes and the sink share: the three entry points, and turns at the link.

The node is tickless. Its runner calls `on_frame`, `on_sent` and `on_timer` with the time since
boot, and each call returns the time at which `on_timer` is next wanted.
"""

from . import const, frames, trace
from .announcer import Announcer, SinkState
from .link import Link
from .meter import CLASS_OF, Meter
from .outbox import Outbox
from .recent import Recent
from .timing import NEVER, Timing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .config import Config
    from .ports import Radio, Sender, Store
    from .rng import Rng

# A stranger must not be able to fill the log.
_UNVERIFIED_EVERY_US = const(60_000_000)


class Node:
    def __init__(
        self, config: "Config", radio: "Radio", rng: "Rng", store: "Store", log: trace.Trace
    ) -> None:
        self.address = config.address
        self.rng = rng
        self.trace = log
        self.now_us = 0
        self.damaged_frames = 0
        self.unverified_frames = 0
        self._log_unverified_us = 0
        self._store = store
        self.saved = store.load()
        self.boot = self.saved.get("boot", 0) + 1
        self.save({"boot": self.boot})
        log.open(self.address, self.boot)
        log.write(0, trace.BOOT, config.role, config.field, *config.conditions)

        self._radio = radio
        self.timing = Timing(
            radio.airtime_us,
            config.payload_bytes,
            config.turnaround_us,
            config.wake_us,
            bool(config.key),
        )
        self.meter = Meter(config, radio)
        self.state = SinkState()
        self.link: Link
        if config.wake_us:
            # Loaded on demand, like all that only some boards need, to spare their heap.
            from . import dozer

            self.link = dozer.DozingLink(self, config, radio)
        else:
            self.link = Link(self.address, radio, self.timing, rng, self.meter)
        self.announcer = Announcer(self.state, self.link, self.timing, rng)
        self.outbox = Outbox(self)
        self._recent = Recent()
        # In order of priority.
        self._senders: list[Sender] = [self.announcer, self.outbox]
        self._chores_us = 0
        if config.key:
            from . import guard

            self.link.guard = guard.Guard(self, config)
            self._senders.insert(0, self.link.guard)

    def save(self, values: "dict[str, int]") -> None:
        self.saved.update(values)
        self._store.save(self.saved)

    def on_frame(self, now_us: int, frame: bytes) -> int:
        """The radio has received these bytes, sound or not, for this node or another."""
        self.now_us = now_us
        guard = self.link.guard
        plain = frame if guard is None else guard.verify(frame)
        fields = frames.decode(plain)
        if fields is None:
            self.damaged_frames += 1
            if frames.failed_authentication(frame, self.address, guard is not None):
                self._note_unverified(now_us, frame)
        elif fields[2] == self.address or fields[2] == frames.BROADCAST:
            airtime_us = self._radio.airtime_us(len(frame))
            if guard is None or guard.admit(now_us, fields, frame, airtime_us):
                self._take(now_us, fields, plain, airtime_us)
        return self._next_wake(now_us)

    def _note_unverified(self, now_us: int, frame: bytes) -> None:
        self.unverified_frames += 1
        if self._log_unverified_us <= now_us:
            self._log_unverified_us = now_us + _UNVERIFIED_EVERY_US
            source = frame[4] | frame[5] << 8
            self.trace.write(now_us, trace.UNVERIFIED, self.unverified_frames, source)

    def _take(self, now_us: int, fields: "tuple[int, ...]", frame: bytes, airtime_us: int) -> None:
        kind, link = fields[0] & frames.KIND_MASK, self.link
        if kind == frames.ACK:
            self.meter.received(CLASS_OF[fields[4] >> 4], airtime_us)
            link.on_ack(now_us, fields, frame, airtime_us)
            return
        self.meter.received(CLASS_OF[kind], airtime_us)
        if frames.IS_PACKET[kind]:
            status = self._on_data(now_us, fields, frame, airtime_us)
        else:
            status = self._take_control(now_us, kind, fields, frame)
        if fields[2] == self.address:
            link.acknowledge(fields, status, self.state.epoch, self.state.rank)

    def on_sent(self, now_us: int) -> int:
        """The radio has finished sending."""
        self.now_us = now_us
        self.link.on_sent(now_us)
        return self._next_wake(now_us)

    def on_timer(self, now_us: int) -> int:
        """The time asked for has come. Call this once after construction, too."""
        self.now_us = now_us
        if self.link.due_us <= now_us:
            self.link.on_timer(now_us)
        if self._chores_us <= now_us:
            self._do_chores(now_us)
            self._chores_us = self._next_chore_us()
        return self._next_wake(now_us)

    def _take_control(self, now_us: int, kind: int, fields: "tuple[int, ...]", frame: bytes) -> int:
        if fields[2] == self.address:
            # Retries of a control frame are identical, so the CRC can stand for the frame.
            key = int.from_bytes(frame[-frames.CRC_BYTES :], "little")
            if key in self._recent.keys:
                return frames.ACCEPTED
            if not self.outbox.has_room():
                return frames.FULL
            self._recent.add(key)
        self._on_control(now_us, kind, fields)
        self._chores_us = self._next_chore_us()
        return frames.ACCEPTED

    def _next_wake(self, now_us: int) -> int:
        if self.meter.credit_us < 0:
            self._save_meter(now_us)
        link = self.link
        while link.sender is None and not link.acking:
            wake_us = NEVER
            for sender in self._senders:
                ready_us = sender.ready_us
                if ready_us <= now_us:
                    sender.start(now_us)
                    break
                if ready_us < wake_us:
                    wake_us = ready_us
            else:
                return wake_us if wake_us < self._chores_us else self._chores_us
        return link.due_us if link.due_us < self._chores_us else self._chores_us

    def _save_meter(self, now_us: int) -> None:
        """Only a mote has a battery."""
        self.meter.credit_us = 1 << 29

    def _on_data(self, now_us: int, fields: "tuple[int, ...]", frame: bytes, air_us: int) -> int:
        raise NotImplementedError

    def _on_control(self, now_us: int, kind: int, fields: "tuple[int, ...]") -> None:
        raise NotImplementedError

    def _do_chores(self, now_us: int) -> None:
        raise NotImplementedError

    def _next_chore_us(self) -> int:
        raise NotImplementedError
