"""The sink's controller: stay, survey, decide, announce the departure, move, announce the arrival.

Every arrival and departure begins a new epoch, which is saved before it is announced, so that a
sink that reboots does not count from zero and get ignored.
"""

from . import frames, trace
from .announcer import after, newer
from .policies import Situation
from .survey import Survey
from .timing import NEVER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .config import SinkConfig
    from .node import Node
    from .policies import Policy
    from .ports import Vehicle

_BOOTING = 0
_STAYING = 1
_SURVEYING = 2
_LEAVING = 3
_MOVING = 4


class Pilot:
    def __init__(
        self, node: "Node", config: "SinkConfig", policy: "Policy", vehicle: "Vehicle"
    ) -> None:
        self._node = node
        self._config = config
        self._policy = policy
        self._vehicle = vehicle
        self.survey = Survey(node, config, self._decide)
        self._phase = _BOOTING
        self._due_us = 0
        self._moves = node.saved.get("moves", 0)
        self._target = frames.NO_SITE
        node.state.epoch = node.saved.get("epoch", 0)
        node.state.site = node.saved.get("site", config.start_site)

    def due_us(self) -> int:
        return min(self._due_us, self.survey.due_us())

    def on_timer(self, now_us: int) -> None:
        self.survey.on_timer(now_us)
        if self._due_us > now_us:
            return
        self._due_us = NEVER
        if self._phase == _BOOTING:
            self._announce(now_us, True)
            self._stay(now_us)
        elif self._phase == _LEAVING:
            self._phase = _MOVING
            self._vehicle.go(self._target)
        elif self._policy.needs_energy:
            self._phase = _SURVEYING
            self.survey.begin(now_us)
        else:
            self._decide(now_us, {})

    def on_arrived(self, now_us: int, site: int) -> None:
        if self._phase != _MOVING:
            return
        self._moves += site == self._target
        self._node.state.site = site
        self._announce(now_us, True)
        self._stay(now_us)

    def on_beacon(self, now_us: int, beacon: "tuple[int, ...]") -> None:
        epoch, site, flags, rank = beacon[4:]
        node = self._node
        state = node.state
        differs = site != state.site or flags != state.flags
        if newer(epoch, state.epoch) or (epoch == state.epoch and differs):
            # The motes remember epochs that this sink has forgotten: jump past them.
            state.epoch = epoch
            self._announce(now_us, state.here())
            if self._phase == _SURVEYING:
                self._stay(now_us)
        elif epoch != state.epoch or (state.here() and rank > 1):
            node.announcer.repair(now_us)

    def _situation(self) -> Situation:
        site = self._node.state.site
        return Situation(site, self._config.adjacent(site), self._moves, self._node.rng)

    def _announce(self, now_us: int, here: bool) -> None:
        node = self._node
        state = node.state
        state.epoch = after(state.epoch)
        state.rank = 0 if here else frames.NO_RANK
        wants = frames.WANTS_SENTINELS if self._policy.needs_energy else 0
        state.flags = frames.HERE | wants if here else 0
        node.save({"epoch": state.epoch, "site": state.site, "moves": self._moves})
        if here:
            node.trace.write(now_us, trace.ARRIVE, state.epoch, state.site)
        else:
            node.trace.write(now_us, trace.LEAVE, state.epoch, state.site, self._target)
        node.outbox.clear()
        self.survey.on_epoch()
        node.announcer.flood(now_us)

    def _stay(self, now_us: int) -> None:
        self._phase = _STAYING
        stay_us = self._policy.stay_us(self._situation())
        if stay_us is None:
            self._due_us = NEVER
            return
        ready_us = self._node.timing.arrival_us
        if self._policy.needs_energy:
            ready_us = self.survey.offers_us()
        self._due_us = now_us + max(stay_us, self._config.t_min_us, ready_us)

    def _decide(self, now_us: int, energy_uj: "dict[int, int]") -> None:
        situation = self._situation()
        situation.energy_uj = energy_uj
        self._target = self._policy.next_site(situation)
        if self._target != situation.site:
            self._phase = _LEAVING
            self._due_us = now_us + self._node.timing.departure_us
            self._announce(now_us, False)
            return
        if self._policy.needs_energy and self.survey.missed_a_site():
            # A new epoch brings new offers, over routes that work now.
            self._announce(now_us, True)
        self._stay(now_us)
