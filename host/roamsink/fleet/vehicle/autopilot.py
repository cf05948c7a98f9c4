"""One rover's autopilot on a MAVLink link: what it last said, and the commands that it takes."""

from __future__ import annotations

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from .mavlink_link import COMPONENT, SYSTEM, MavlinkLink

log = logging.getLogger(__name__)

# A message older than this is not trusted to describe the rover now.
FRESH_S = 3.0

_HEARTBEAT_S = 1.0
_PERIODS_US = {
    mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 200_000,
    mavlink.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT: 500_000,
    mavlink.MAVLINK_MSG_ID_SYS_STATUS: 500_000,
}
# An uptime that runs backwards once is a restart. If it does so this often within this time, two
# vehicles share one id.
_TWIN_JUMPS = 3
_TWIN_WITHIN_S = 10.0
_JUMP_MS = 1000
_STEERING = (mavlink.MAV_CMD_DO_REPOSITION, mavlink.MAV_CMD_DO_PAUSE_CONTINUE)
# Modes are numbered differently on aircraft, where a rover's commands would be dangerous.
_KINDS = (mavlink.MAV_TYPE_GROUND_ROVER, mavlink.MAV_TYPE_SURFACE_BOAT)
# Main mode "auto", sub-mode "loiter".
PX4_HOLD = 4 << 16 | 3 << 24
# The mode that DO_REPOSITION drives in, and the one that stands still.
_MODES = {
    mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA: (mavlink.ROVER_MODE_GUIDED, mavlink.ROVER_MODE_HOLD),
    mavlink.MAV_AUTOPILOT_PX4: (PX4_HOLD, PX4_HOLD),
}


class Status(NamedTuple):
    heard_s: float = -math.inf
    armed: bool = False
    # `guided`: it is in the mode that follows our commands. `available`: it is in that mode or in
    # the one that stands still.
    guided: bool = False
    available: bool = False
    failsafe: bool = False


class Fix(NamedTuple):
    heard_s: float = -math.inf
    latitude_deg: float = 0.0
    longitude_deg: float = 0.0
    altitude_m: float = 0.0
    speed_mps: float = 0.0


class Target(NamedTuple):
    """Where the autopilot says that it is heading."""

    heard_s: float = -math.inf
    latitude_deg: float = 0.0
    longitude_deg: float = 0.0


def fresh(news: Status | Fix | Target) -> bool:
    return time.monotonic() - news.heard_s < FRESH_S


def result_name(result: int) -> str:
    entry = mavlink.enums["MAV_RESULT"].get(result)
    return str(entry.name) if entry else f"result {result}"


class Autopilot:
    """Keeps to the rover with that id, or else to the first. Cameras and aircraft are ignored."""

    def __init__(self, link: MavlinkLink, system_id: int | None = None) -> None:
        self.system_id = system_id
        # The system id of every rover on the link.
        self.rovers: set[int] = set()
        self.first_heard_s = math.inf
        # Whether two vehicles seem to be sending under our rover's id.
        self.has_twin = False
        # Called with the old and the new status, so that no heartbeat is missed between polls.
        self.on_status: Callable[[Status, Status], None] = lambda old, new: None
        # When it last accepted a destination or a pause from another ground station.
        self.steered_s = -math.inf
        self.target = Target()
        self.status = Status()
        self.fix = Fix()
        # The answer to the last `reposition` or `hold`, once it has come.
        self.result: int | None = None
        self._link = link
        self._address: tuple[int, int] | None = None
        self._make = 0
        self._awaited: int | None = None
        self._fix_uptime_ms = -1
        self._heartbeat_due_s = 0.0
        self._strangers: set[tuple[int, int]] = set()
        self._jumps_s: deque[float] = deque(maxlen=_TWIN_JUMPS)
        self._battery_failed = False

    @property
    def is_ardupilot(self) -> bool:
        return bool(self._make == mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA)

    def poll(self) -> None:
        for message in self._link.read():
            kind = message.get_type()
            sender = (message.get_srcSystem(), message.get_srcComponent())
            if kind == "HEARTBEAT" and message.autopilot != mavlink.MAV_AUTOPILOT_INVALID:
                self._on_heartbeat(sender, message)
            elif sender == self._address:
                self._on_message(kind, message)
        if time.monotonic() >= self._heartbeat_due_s:
            self._heartbeat_due_s = time.monotonic() + _HEARTBEAT_S
            role = (mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID)
            self._link.send(
                mavlink.MAVLink_heartbeat_message(*role, 0, 0, mavlink.MAV_STATE_ACTIVE, 3)
            )
            # An autopilot forgets the request when it restarts.
            if time.monotonic() - self.fix.heard_s > _HEARTBEAT_S:
                self._ask_for_positions()

    def reposition(
        self, latitude_deg: float, longitude_deg: float, leave_hold: bool = True
    ) -> None:
        """Drive there at the vehicle's own cruising speed.

        Without `leave_hold`, ArduPilot itself denies the move if it has just been taken out of
        Guided mode. PX4 may not support a reposition that lacks the flag.
        """
        self._awaited, self.result = mavlink.MAV_CMD_DO_REPOSITION, None
        head = (*(self._address or ()), mavlink.MAV_FRAME_GLOBAL, self._awaited, 0, 0)
        change_mode = leave_hold or not self.is_ardupilot
        params = (-1, mavlink.MAV_DO_REPOSITION_FLAGS_CHANGE_MODE * change_mode, 0, math.nan)
        # ArduPilot denies a NaN altitude, and PX4 takes any as above sea level.
        place = (round(latitude_deg * 1e7), round(longitude_deg * 1e7), self.fix.altitude_m)
        self._link.send(mavlink.MAVLink_command_int_message(*head, *params, *place))

    def hold(self) -> None:
        if self.is_ardupilot:
            command = mavlink.MAV_CMD_DO_SET_MODE
            params = [mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, mavlink.ROVER_MODE_HOLD]
        else:
            # PX4 takes a reposition with no coordinates as a pause.
            command = mavlink.MAV_CMD_DO_REPOSITION
            params = [-1, mavlink.MAV_DO_REPOSITION_FLAGS_CHANGE_MODE, 0, *[math.nan] * 4]
        self._awaited, self.result = command, None
        self._command(command, *params)

    def _ask_for_positions(self) -> None:
        for message_id, period_us in _PERIODS_US.items():
            self._command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, period_us)

    def _command(self, command: int, *params: float) -> None:
        if self._address is not None:
            all_seven = (*params, *[0] * (7 - len(params)))
            message = mavlink.MAVLink_command_long_message(*self._address, command, 0, *all_seven)
            self._link.send(message)

    def _on_heartbeat(self, sender: tuple[int, int], message: Any) -> None:
        if message.type in _KINDS:
            self.rovers.add(sender[0])
            if self._address is None and self.system_id in (None, sender[0]):
                self._address, self._make = sender, message.autopilot
                self.first_heard_s = time.monotonic()
                self._ask_for_positions()
        if sender != self._address:
            if sender not in self._strangers:
                self._strangers.add(sender)
                why = "another rover" if message.type in _KINDS else "not a rover or a boat"
                log.warning("%s: ignoring system %d, which is %s.", self._link.url, sender[0], why)
            return
        armed = bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
        if not armed and (self.status.armed or self.status == Status()):
            log.warning("The vehicle is disarmed. Arm it yourself: `drive` never does.")
        mode = message.custom_mode
        modes = _MODES.get(self._make, (mode, mode))
        failsafe = message.system_status >= mavlink.MAV_STATE_CRITICAL or self._battery_failed
        self._set_status(Status(time.monotonic(), armed, mode == modes[0], mode in modes, failsafe))

    def _set_status(self, status: Status) -> None:
        old, self.status = self.status, status
        self.on_status(old, status)

    def _on_message(self, kind: str, message: Any) -> None:
        if kind == "GLOBAL_POSITION_INT":
            self._on_position(message)
        elif kind == "COMMAND_ACK":
            self._on_ack(message)
        elif kind == "POSITION_TARGET_GLOBAL_INT":
            self.target = Target(time.monotonic(), message.lat_int / 1e7, message.lon_int / 1e7)
        elif kind == "SYS_STATUS" and self.is_ardupilot:
            # ArduPilot's battery failsafe does not show in its heartbeat.
            unwell = (
                message.onboard_control_sensors_enabled & ~message.onboard_control_sensors_health
            )
            self._battery_failed = bool(unwell & mavlink.MAV_SYS_STATUS_SENSOR_BATTERY)
            if self._battery_failed:
                self._set_status(self.status._replace(failsafe=True))

    def _on_position(self, message: Any) -> None:
        # Zeros mean that it has no fix; the same uptime, that a relay is repeating itself.
        if (message.lat or message.lon) and message.time_boot_ms != self._fix_uptime_ms:
            if message.time_boot_ms < self._fix_uptime_ms - _JUMP_MS:
                self._jumps_s.append(time.monotonic())
                recent = self._jumps_s[-1] - self._jumps_s[0] < _TWIN_WITHIN_S
                self.has_twin |= recent and len(self._jumps_s) == _TWIN_JUMPS
            self._fix_uptime_ms = message.time_boot_ms
            place = (message.lat / 1e7, message.lon / 1e7, message.alt / 1000)
            self.fix = Fix(time.monotonic(), *place, math.hypot(message.vx, message.vy) / 100)

    def _on_ack(self, message: Any) -> None:
        # Older autopilots leave the target at zero.
        ours = message.target_system in (0, SYSTEM) and message.target_component in (0, COMPONENT)
        if ours and message.command == self._awaited:
            self.result = message.result
        accepted = message.result == mavlink.MAV_RESULT_ACCEPTED
        if accepted and not ours and message.command in _STEERING:
            self.steered_s = time.monotonic()
