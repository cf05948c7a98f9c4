"""A mote: takes readings on a timer, relays its neighbours', and meters what that costs."""

from . import const, frames, trace
from .forwarder import Forwarder
from .gradient import Gradient
from .node import Node
from .timing import NEVER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .config import MoteConfig
    from .ports import Radio, Sensor, Store
    from .priced import PricedGradient
    from .rng import Rng
    from .sentinel import Sentinel

# What has been spent is saved this share of the battery ahead, which a reboot then forfeits.
_METER_STEPS = const(256)


class Mote(Node):
    def __init__(
        self,
        config: "MoteConfig",
        radio: "Radio",
        rng: "Rng",
        store: "Store",
        log: trace.Trace,
        sensor: "Sensor",
    ) -> None:
        super().__init__(config, radio, rng, store, log)
        self._config = config
        self._sensor = sensor
        self._priced: PricedGradient | None = None
        if config.priced:
            from . import priced

            self._priced = priced.PricedGradient(self, config)
        self.gradient = self._priced or Gradient(self, config)
        self.outbox.gradient = self.gradient
        self.forwarder = Forwarder(self, config, self.gradient)
        self._senders.append(self.forwarder)
        self._sentinel = None if config.priced else self._load_sentinel()
        self._battery_uj = config.battery_uj - self.saved.get("used_uj", 0)
        # Readings and reports are numbered apart, so that a gap in readings is a lost reading.
        self.sequences = {frames.DATA: 0, frames.REPORT: 0, frames.NEWS: 0}
        # A random phase, or motes that were switched on together would always collide.
        self._reading_us = rng.below(config.period_us) if config.period_us else NEVER
        self._meter_us = config.meter_period_us
        self._frame_nw = max(1, config.tx_nw, config.rx_nw)
        longest_us = 2 * (self.timing.packet_us + config.wake_us)
        self._step_uj = max(
            config.battery_uj // _METER_STEPS, 6 * longest_us * self._frame_nw // 1_000_000_000
        )
        self._save_us = NEVER
        self._told_drops = 0
        self._save_meter(0)

    def _load_sentinel(self) -> "Sentinel":
        from . import sentinel

        return sentinel.Sentinel(self, self._config, self.residual_uj)

    def residual_uj(self) -> int:
        return max(0, self._battery_uj - self.meter.used_uj(self.now_us))

    def _save_meter(self, now_us: int) -> None:
        """Stay half a step ahead: frames, idling and one more exchange may each take a sixth."""
        config = self._config
        used_uj = config.battery_uj - self.residual_uj()
        if self.saved.get("used_uj", 0) < min(used_uj + self._step_uj // 2, config.battery_uj):
            self.save({"used_uj": used_uj + self._step_uj})
        allowed_fj = self._step_uj * 1_000_000_000 // 6
        self.meter.credit_us = allowed_fj // self._frame_nw
        if config.idle_nw and (self._save_us == NEVER or self._save_us <= now_us):
            # Neighbours' preambles can keep a radio listening all the time.
            quiet_nw = config.idle_nw + config.rx_nw
            self._save_us = now_us + max(1_000_000, allowed_fj // quiet_nw)

    def log_meter(self, now_us: int, new_epoch: bool = False) -> None:
        """Write the meter's running totals, with the sink state that holds from now on."""
        state, meter = self.state, self.meter
        # This brings the time spent listening up to date.
        meter.used_uj(now_us)
        marks = (trace.HERE if state.here() else 0) | (trace.NEW_EPOCH if new_epoch else 0)
        fields = [state.epoch, state.site, marks] + meter.tx_us + meter.rx_us
        self.trace.write(now_us, trace.METER, *fields)
        if self._config.report_meters:
            from . import varints

            # Most motes have no cable, so their troubles must reach the sink's log too.
            troubles = [self.forwarder.own_readings_dropped, self.unverified_frames]
            report = [self.boot, now_us // 1000] + fields + (troubles if any(troubles) else [])
            self._send(now_us, frames.REPORT, varints.encode(report))
        self._meter_us = now_us + self._config.meter_period_us

    def _on_data(self, now_us: int, fields: "tuple[int, ...]", frame: bytes, air_us: int) -> int:
        status = self.forwarder.on_data(now_us, fields, frame, air_us)
        if status == frames.STALE:
            self.announcer.repair(now_us)
        return status

    def _on_control(self, now_us: int, kind: int, fields: "tuple[int, ...]") -> None:
        if kind != frames.FLOOD and kind != frames.REPAIR:
            if self._sentinel is not None:
                self._sentinel.on_frame(now_us, kind, fields)
        elif self.gradient.on_beacon(now_us, fields):
            self.outbox.clear()
            if self._sentinel is None and self.state.flags & frames.WANTS_SENTINELS:
                self._sentinel = self._load_sentinel()
            if self._sentinel is not None:
                self._sentinel.on_epoch(now_us)
            self.log_meter(now_us, True)
            if self._priced is not None and self._priced.has_untold_news():
                self._send(now_us, frames.NEWS, self._priced.news())

    def _do_chores(self, now_us: int) -> None:
        if self._reading_us <= now_us:
            self._reading_us += self._config.period_us
            self._take_reading(now_us)
        if self._meter_us <= now_us:
            self.log_meter(now_us)
        if self._save_us <= now_us:
            self._save_meter(now_us)
        if self._sentinel is not None:
            self._sentinel.on_timer(now_us)

    def _next_chore_us(self) -> int:
        sentinel_us = NEVER if self._sentinel is None else self._sentinel.due_us()
        return min(self._reading_us, self._meter_us, self._save_us, sentinel_us)

    def _take_reading(self, now_us: int) -> None:
        dropped = self.forwarder.own_readings_dropped
        if self._config.report_meters and dropped > self._told_drops and not self.forwarder.queue:
            # The way is clear again, so tell the sink at once why readings are missing.
            self._told_drops = dropped
            self.log_meter(now_us)
        size = self._config.payload_bytes
        payload = self._sensor()[:size]
        self.trace.write(now_us, trace.MADE, self.sequences[frames.DATA])
        news = b"" if self._priced is None else self._priced.news()
        self._send(now_us, frames.DATA, news + payload + bytes(size - len(payload)))

    def _send(self, now_us: int, kind: int, payload: bytes) -> None:
        sequence = self.sequences[kind]
        self.sequences[kind] = (sequence + 1) & frames.SEQUENCE_MASK
        number = (self.boot & 0xFF) << frames.SEQUENCE_BITS | sequence
        self.forwarder.originate(now_us, kind, number, payload)
