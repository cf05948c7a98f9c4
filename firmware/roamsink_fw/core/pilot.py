"""The sink's controller: stay, survey, decide, announce the departure, move, announce the arrival.

Every arrival and departure begins a new epoch, which is saved before it is announced, so that a
sink that reboots does not count from zero and get ignored. However a move ends (refused,
failed, overdue, or cut off by a reboot) the sink announces itself again. If it cannot tell where it
is, it does so at NO_SITE, and asks to be taken back to its last site when `t_min` has passed.
A site that the vehicle fails to reach twice running is left alone for a while.

The sink has no position of its own: it believes its host, which may speak between moves too. When
it is newly flashed, or has been moved off a fixed route, the site where it belongs is saved as
"wanted". The policy waits until it has been taken there.
"""

from . import const, frames, trace
from .announcer import after, newer
from .atlas import Appraisal, Atlas
from .policies import Situation
from .sink_config import ANY_LENGTH, WHICH_SITE, unasked_number
from .survey import Survey
from .timing import NEVER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .node import Node
    from .policies import Policy
    from .ports import Vehicle
    from .sink_config import SinkConfig

_BOOTING = const(0)
_STAYING = const(1)
_SURVEYING = const(2)
_LEAVING = const(3)
_MOVING = const(4)

_REPEAT_GO_US = const(5_000_000)
_TRIES_PER_SITE = const(2)
_SHUN_DECISIONS = const(64)


class Pilot:
    def __init__(
        self, node: "Node", config: "SinkConfig", policy: "Policy", vehicle: "Vehicle"
    ) -> None:
        self._node = node
        self._config = config
        self._policy = policy
        self._vehicle = vehicle
        self.survey = Survey(node, config, self._on_energies)
        self.atlas = Atlas(config) if config.priced else None
        self._appraisal = Appraisal(node, self.atlas or Atlas(config), self._decide)
        self._energy_uj: dict[int, int] = {}
        self._flooded_us = 0
        self._refresh_us = NEVER
        self._phase = _BOOTING
        self._due_us = 0
        self._moves = node.saved.get("moves", 0)
        self._overdue_us = NEVER
        self.deserted = False
        self._decisions = 0
        # The last goal and how often it was tried; per shunned site, the decision that frees it.
        self._tried = (-1, 0)
        self._shunned: dict[int, int] = {}
        node.state.epoch = node.saved.get("epoch", 0)
        node.state.site = node.saved.get("site", config.start_site)

    def due_us(self) -> int:
        return min(self._due_us, self._refresh_us, self.survey.due_us(), self._appraisal.due_us)

    def on_timer(self, now_us: int) -> None:
        self.survey.on_timer(now_us)
        self._appraisal.on_timer(now_us)
        if self._due_us > now_us:
            if self._refresh_us <= now_us:
                self._announce(now_us, True)
                self._plan_refresh(now_us)
            return
        self._due_us = self._refresh_us = NEVER
        if self._phase == _BOOTING:
            self._announce(now_us, True)
            self._stay(now_us, briefly=self._is_astray())
            if self._trusts_start():
                self._due_us = now_us + self._config.move_limit_us
        elif self._phase == _LEAVING:
            self._phase = _MOVING
            self._overdue_us = now_us + self._config.move_limit_us
            self._vehicle.go(self._node.saved["target"], self._node.saved["departure"])
            self._ask_to_go(now_us)
        elif self._phase == _MOVING and now_us < self._overdue_us:
            self._ask_to_go(now_us)
        elif self._phase == _MOVING:
            self._attach(now_us, self._node.saved["site"])
        elif self._trusts_start():
            self._attach(now_us, self._config.start_site)
        elif self._is_astray():
            saved = self._node.saved
            self._leave(now_us, saved["wanted" if "wanted" in saved else "home"])
        elif self._policy.needs_energy:
            self._phase = _SURVEYING
            self.survey.begin(now_us)
        else:
            self._phase = _SURVEYING
            self._on_energies(now_us, {})

    def on_moving(self, departure: int) -> None:
        saved = self._node.saved
        asked = self._phase == _MOVING and departure == saved["departure"]
        if asked and (saved.pop("unmoved", 0) or saved["site"] != frames.NO_SITE):
            self._node.save({"site": frames.NO_SITE})

    def on_arrived(self, now_us: int, departure: int, site: int) -> None:
        node = self._node
        if departure == unasked_number(self._config.field):
            # During a move only its own `at` counts.
            heeded = self._phase in (_STAYING, _SURVEYING)
        else:
            heeded = departure == node.saved.get("departure") and self._phase != _LEAVING
        asking = site == WHICH_SITE and self._phase != _MOVING
        if not heeded or not (asking or site == frames.NO_SITE or self._config.is_place(site)):
            return
        if node.saved.pop("unmoved", 0):
            node.save({})
        if not asking and (self._phase == _MOVING or site != node.state.site):
            self._attach(now_us, site)
            return
        # The host asks, or has missed the first answer.
        node.trace.write(now_us, trace.ARRIVE, node.state.epoch, node.state.site)
        if asking and "wanted" in node.saved:
            # Someone is there to take it, so it need not wait.
            self._due_us = now_us

    def _is_astray(self) -> bool:
        return self._node.state.site == frames.NO_SITE or "wanted" in self._node.saved

    def _trusts_start(self) -> bool:
        return self._config.policy == "static" and bool(self._node.saved.get("unmoved"))

    def _ask_to_go(self, now_us: int) -> None:
        node = self._node
        words = [node.saved["departure"], node.state.site, node.saved["target"], self._config.field]
        if self._is_astray():
            words.append(ANY_LENGTH)
        node.trace.write(now_us, trace.GO, *words)
        self._due_us = min(now_us + _REPEAT_GO_US, self._overdue_us)

    def _attach(self, now_us: int, site: int) -> None:
        saved = self._node.saved
        # The policy's goal may be reached even after the sink has asked to go back.
        succeeded = site == saved.get("goal")
        if succeeded:
            self._moves += 1
            saved["goal"] = -1
            self._tried = (-1, 0)
        if succeeded or site == saved.get("wanted"):
            saved.pop("wanted", None)
            saved.pop("unmoved", None)
            briefly = not succeeded and saved.get("goal", -1) >= 0
        else:
            self._note_way_back(site)
            briefly = True
        self._node.state.site = site
        self._announce(now_us, True)
        self._stay(now_us, briefly)

    def _note_way_back(self, site: int) -> None:
        """The sink has turned up at `site`, which it did not ask for."""
        saved, left = self._node.saved, self._node.state.site
        if left != frames.NO_SITE:
            saved["home"] = left
        if self._config.has_fixed_route() and "wanted" not in saved and site != saved["home"]:
            saved["wanted"] = saved["home"]

    def _leave(self, now_us: int, target: int) -> None:
        node = self._node
        self._phase = _LEAVING
        self._due_us = now_us + node.timing.departure_us
        node.saved["target"] = target
        if node.state.site != frames.NO_SITE:
            node.saved["home"] = node.state.site
        self._announce(now_us, False)

    def on_beacon(self, now_us: int, beacon: "tuple[int, ...]") -> None:
        epoch, site, flags, rank = beacon[4:]
        node = self._node
        state = node.state
        differs = site != state.site or flags & frames.STATE_FLAGS != state.flags
        if newer(epoch, state.epoch) or (epoch == state.epoch and differs):
            # The motes remember epochs that this sink has forgotten: jump past them.
            state.epoch = epoch
            if state.here():
                self._announce(now_us, True)
            if self._phase == _SURVEYING:
                self._stay(now_us)
        elif epoch != state.epoch or (state.here() and self._is_behind(rank)):
            node.announcer.repair(now_us)

    def _is_behind(self, rank: int) -> bool:
        return rank == frames.NO_RANK if self._config.priced else rank > 1

    def _situation(self) -> Situation:
        site = self._node.state.site
        adjacent = [other for other in self._config.adjacent(site) if not self._shuns(other)]
        return Situation(site, adjacent, self._moves)

    def _shuns(self, site: int) -> bool:
        return self._shunned.get(site, 0) > self._decisions

    def _announce(self, now_us: int, here: bool) -> None:
        node = self._node
        state = node.state
        state.epoch = after(state.epoch)
        state.rank = 0 if here else frames.NO_RANK
        self._flooded_us = now_us
        state.flags = frames.HERE if here else 0
        if here and self._policy.needs_energy and state.site != frames.NO_SITE:
            state.flags |= frames.WANTS_SENTINELS
        if not here:
            node.saved["departure"] = state.epoch
        node.save({"epoch": state.epoch, "site": state.site, "moves": self._moves})
        if here:
            node.trace.write(now_us, trace.ARRIVE, state.epoch, state.site)
        else:
            node.trace.write(now_us, trace.LEAVE, state.epoch, state.site, node.saved["target"])
        node.outbox.clear()
        self.survey.on_epoch()
        self._appraisal.due_us = NEVER
        if here and self.atlas is not None:
            state.rank = self.atlas.base_rank(state.site)
            node.announcer.flood_prices(now_us)
        else:
            node.announcer.flood(now_us)

    def _stay(self, now_us: int, briefly: bool = False) -> None:
        self._phase = _STAYING
        stay_us = 0 if briefly else self._policy.stay_us(self._situation())
        ready_us = self._node.timing.arrival_us
        if self._policy.needs_energy:
            ready_us = self._node.timing.offers_us(len(self._situation().adjacent))
        self._due_us = NEVER
        if stay_us is not None:
            self._due_us = now_us + max(stay_us, self._config.t_min_us, ready_us)
        self._plan_refresh(now_us)

    def _plan_refresh(self, now_us: int) -> None:
        left_us = None if self._due_us == NEVER else self._due_us - now_us
        wait_us = self._config.next_refresh_us(left_us)
        self._refresh_us = NEVER if wait_us is None else now_us + wait_us

    def _on_energies(self, now_us: int, energy_uj: "dict[int, int]") -> None:
        self._energy_uj = energy_uj
        if self._policy.needs_costs:
            situation = self._situation()
            self._appraisal.begin(now_us, situation.adjacent + [situation.site])
        else:
            self._decide(now_us, {})

    def _decide(self, now_us: int, cost: "dict[int, int]") -> None:
        self._decisions += 1
        goal, tries = self._tried
        if tries >= _TRIES_PER_SITE:
            self._shunned[goal] = self._decisions + _SHUN_DECISIONS
            self._tried = goal, tries = -1, 0
        situation = self._situation()
        situation.energy_uj, situation.cost = self._energy_uj, cost
        situation.deserted, self.deserted = self.deserted, True
        target = self._policy.next_site(situation)
        if target != situation.site and target in self._config.sites and not self._shuns(target):
            self._tried = (target, tries + 1 if target == goal else 1)
            self._node.saved["goal"] = target
            self._leave(now_us, target)
            return
        if self._config.plan:
            # A plan goes on to its next stop, as if this one had been visited.
            self._moves += 1
            self._node.saved["goal"] = -1
        # A new epoch brings new offers, over routes that work now, and new prices.
        needs_offers = self._policy.needs_energy and self.survey.missed_a_site()
        if needs_offers or self._config.prices_are_stale(now_us - self._flooded_us):
            self._announce(now_us, True)
        self._stay(now_us, briefly=target != situation.site)
