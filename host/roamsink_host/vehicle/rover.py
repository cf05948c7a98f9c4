"""A MAVLink rover as the sink's carrier: command, retry, watch it arrive, stop it.

It is never armed from here, and never taken back from an operator or a failsafe that has changed
its mode.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from roamsink_fw.core import frames
from roamsink_sim.geometry import Floats, Points

from ..geo import Origin
from .autopilot import Autopilot, fresh, result_name
from .carrier import Failed, Refused
from .mavlink_link import MavlinkLink

_TRIES = 5
_ANSWER_S = 1.0
# A heartbeat may show the old mode for a moment after a command is accepted.
_MODE_LAG_S = 2.0
_AT_REST_MPS = 0.5
_TAKEN = (mavlink.MAV_RESULT_ACCEPTED, mavlink.MAV_RESULT_IN_PROGRESS)


class Rover:
    slack_s = 60.0

    def __init__(self, url: str, origin: Origin, sites: Points, arrive_within_m: float) -> None:
        self._link = MavlinkLink(url)
        self._autopilot = Autopilot(self._link)
        self._origin = origin
        self._sites_m = sites.xyz_m[:, :2]
        self._arrive_within_m = arrive_within_m
        self._taken_over = False
        # While a stop is unacknowledged, when to send it next.
        self._stop_due_s: float | None = None

    def poll(self) -> None:
        autopilot = self._autopilot
        autopilot.poll()
        if autopilot.status.guided:
            self._taken_over = False
        if self._stop_due_s is None:
            return
        if autopilot.result in _TAKEN or self._taken_over or not autopilot.status.available:
            self._stop_due_s = None
        elif time.monotonic() >= self._stop_due_s and fresh(autopilot.status):
            self._hold()

    def prepare(self) -> Iterator[str]:
        autopilot = self._autopilot
        while True:
            if not fresh(autopilot.status):
                yield f"no rover's heartbeat comes from {self._link.url}"
            elif not autopilot.status.armed:
                raise Refused("the vehicle is disarmed")
            elif self._taken_over:
                raise Refused("the vehicle was taken over; put it in Guided mode (PX4: Hold)")
            elif not autopilot.status.available:
                raise Refused("the vehicle is in another mode; put it in Hold or Guided")
            elif not fresh(autopilot.fix):
                yield "the vehicle reports no position"
            else:
                return

    def travel(self, site: int) -> Iterator[None]:
        autopilot = self._autopilot
        self._stop_due_s = None
        yield from self._send_off(site)
        accepted_s = time.monotonic()
        was_guided = False
        while not (self._rests_since(accepted_s) and self._is_at(site)):
            status = autopilot.status
            if not status.armed:
                raise Failed("the vehicle was disarmed on the way")
            if not status.guided and (was_guided or status.heard_s > accepted_s + _MODE_LAG_S):
                self._taken_over = True
                raise Failed("an operator or a failsafe changed the vehicle's mode")
            was_guided |= status.guided
            yield

    def stop(self) -> Iterator[None]:
        status = self._autopilot.status
        # Unheard, it may be in an operator's hands: `poll` sends the stop when it is heard again.
        self._autopilot.result, self._stop_due_s = None, 0.0
        if fresh(status) and status.available and not self._taken_over:
            self._hold()
        while self._stop_due_s is not None:
            yield
        stopped_s = time.monotonic()
        while not self._rests_since(stopped_s):
            yield

    def site(self) -> int:
        if not self._rests_since(-math.inf):
            return frames.NO_SITE
        nearest = int(self._distances_m().argmin())
        return nearest if self._is_at(nearest) else frames.NO_SITE

    def close(self) -> None:
        self._link.close()

    def _send_off(self, site: int) -> Iterator[None]:
        autopilot = self._autopilot
        start_m = self._distances_m()[site]
        unanswered = False
        for _ in range(_TRIES):
            autopilot.reposition(*self._origin.to_degrees(*self._sites_m[site]))
            until_s = time.monotonic() + _ANSWER_S
            wait_on = (None, mavlink.MAV_RESULT_TEMPORARILY_REJECTED)
            while autopilot.result in wait_on and time.monotonic() < until_s:
                yield
            # Only the answer was lost, if it is well on its way.
            nearer_m = start_m - self._distances_m()[site]
            if autopilot.result in _TAKEN or nearer_m > self._arrive_within_m:
                return
            unanswered |= autopilot.result is None
            if autopilot.result not in wait_on:
                break
            if not autopilot.status.available:
                self._taken_over = True
                raise Failed("an operator or a failsafe changed the vehicle's mode")
        if autopilot.result is None:
            raise Failed(f"the vehicle answered none of {_TRIES} commands")
        # A try that went unanswered may still have been obeyed.
        verdict = Failed if unanswered else Refused
        raise verdict(f"the vehicle answered {result_name(autopilot.result)}")

    def _hold(self) -> None:
        self._stop_due_s = time.monotonic() + _ANSWER_S
        self._autopilot.hold()

    def _rests_since(self, since_s: float) -> bool:
        fix = self._autopilot.fix
        return fresh(fix) and fix.heard_s > since_s and fix.speed_mps <= _AT_REST_MPS

    def _is_at(self, site: int) -> bool:
        """Near enough, and no nearer to another site."""
        distances_m = self._distances_m()
        return bool(distances_m[site] <= min(self._arrive_within_m, distances_m.min()))

    def _distances_m(self) -> Floats:
        fix = self._autopilot.fix
        here_m = self._origin.to_metres(fix.latitude_deg, fix.longitude_deg)
        return np.array(np.linalg.norm(self._sites_m - here_m, axis=1))
