"""The sink: logs every reading once, and leaves the moving to its pilot."""

from . import dedupe, frames, trace, varints
from .node import Node
from .pilot import Pilot

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .policies import Policy
    from .ports import Radio, Store, Vehicle
    from .rng import Rng
    from .sink_config import SinkConfig


class Sink(Node):
    def __init__(
        self,
        config: "SinkConfig",
        radio: "Radio",
        rng: "Rng",
        store: "Store",
        log: trace.Trace,
        policy: "Policy",
        vehicle: "Vehicle",
    ) -> None:
        super().__init__(config, radio, rng, store, log)
        # Set by the board while it has no room for more records. Packets then wait in the motes.
        self.refusing = False
        self._dedupe = dedupe.Dedupe(config.most_motes())
        self._pilot = Pilot(self, config, policy, vehicle)

    def on_moving(self, departure: int) -> None:
        """The vehicle may have left its site."""
        self._pilot.on_moving(departure)

    def on_arrived(self, now_us: int, departure: int, site: int) -> int:
        """The vehicle has stopped, at NO_SITE if between sites. Returns the next wake time."""
        self.now_us = now_us
        self._pilot.on_arrived(now_us, departure, site)
        self._chores_us = self._next_chore_us()
        return self._next_wake(now_us)

    def _on_data(self, now_us: int, fields: "tuple[int, ...]", frame: bytes, air_us: int) -> int:
        first, _, _, _, epoch, _, age_ms, origin, number, hops = fields
        self._pilot.deserted = False
        if epoch != self.state.epoch & 0xFF:
            self.announcer.repair(now_us)
        if self.refusing:
            return frames.FULL
        payload = frame[frames.PAYLOAD_AT : -frames.CRC_BYTES]
        kind, atlas = first & frames.KIND_MASK, self._pilot.atlas
        if kind == frames.REPORT:
            # Totals are the same however often they are logged, so copies do no harm.
            self.trace.write(now_us, trace.REPORT, origin, *varints.decode(payload))
            return frames.ACCEPTED
        if atlas is not None:
            atlas.learn(origin, payload, kind == frames.DATA)
            payload = payload[frames.NEWS_BYTES :]
        if kind == frames.NEWS:
            return frames.ACCEPTED
        boot, sequence = number >> frames.SEQUENCE_BITS, number & frames.SEQUENCE_MASK
        verdict = self._dedupe.admit(origin, boot, sequence, now_us // 1_000_000, age_ms // 1000)
        if verdict == dedupe.NEW:
            age_ms += (air_us + 500) // 1000
            self.trace.write(
                now_us, trace.GOT, origin, boot, sequence, hops + 1, age_ms, len(payload), payload
            )
        elif verdict != dedupe.DUPLICATE:
            self.trace.write(now_us, trace.DROP, verdict, origin, boot, sequence)
        return frames.ACCEPTED

    def _on_control(self, now_us: int, kind: int, fields: "tuple[int, ...]") -> None:
        self._pilot.deserted = False
        if kind == frames.FLOOD or kind == frames.REPAIR:
            self._pilot.on_beacon(now_us, fields)
        else:
            self._pilot.survey.on_frame(now_us, kind, fields)

    def _do_chores(self, now_us: int) -> None:
        self._pilot.on_timer(now_us)

    def _next_chore_us(self) -> int:
        return self._pilot.due_us()
