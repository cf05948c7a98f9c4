"""A stand-in for a MAVLink rover, on a loopback TCP port, for rehearsals and tests.

It answers as ArduPilot Rover does: DO_REPOSITION needs guided mode or the flag that changes
to it, a disarmed rover accepts the command and stays put, and positions are sent only on request.
It drives in straight lines at one speed, with no inertia and no GPS error.
"""

from __future__ import annotations

import math
import select
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from ..geo import Origin

_TICK_S = 0.02
_HEARTBEAT_S = 0.5
_SYSTEM = 1


@dataclass
class _Station:
    """A connected ground station."""

    codec: Any
    heartbeat_due_s: float = 0.0
    position_due_s: float = math.inf
    position_period_s: float = 1.0


class MockRover:
    """A context manager. `time_scale` is how many of the rover's seconds pass in a real one.

    Faults may be set at any time:

    refusing     every move is denied
    ignoring     this many of the next moves are lost on the way; math.inf for all
    mute         moves are obeyed but not acknowledged
    armed        when False, it does not move
    locating     when False, it reports no position
    stick_after  see that method; also `hang_up` and `take_over`
    """

    def __init__(
        self, origin: Origin, x_m: float, y_m: float, speed_mps: float, time_scale: float = 1.0
    ) -> None:
        self.url = ""
        self.commanded = False
        self.refusing = False
        self.ignoring: float = 0
        self.mute = False
        self.armed = True
        self.locating = True
        self.mode: int = mavlink.ROVER_MODE_HOLD
        # The number of every command that it was sent, in order.
        self.commands: list[int] = []
        self._origin = origin
        self._speed_mps = speed_mps
        self._time_scale = time_scale
        self._position_m = (x_m, y_m)
        self._target_m: tuple[float, float] | None = None
        self._free_m = math.inf
        self._can_turn_back = False
        self._stations: dict[socket.socket, _Station] = {}
        self._lock = threading.Lock()
        self._closing = threading.Event()

    def __enter__(self) -> MockRover:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"tcp:127.0.0.1:{self._listener.getsockname()[1]}"
        self._started_s = self._driven_s = time.monotonic()
        self._thread = threading.Thread(target=self._run, name="mock rover", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        for connection in (self._listener, *self._stations):
            connection.close()

    def position_m(self) -> tuple[float, float]:
        return self._position_m

    @property
    def under_way(self) -> bool:
        """Whether it is trying to get somewhere, stuck or not."""
        return self._target_m is not None

    def place(self, x_m: float, y_m: float) -> None:
        """Lift it and put it down, at rest."""
        with self._lock:
            self._position_m, self._target_m = (x_m, y_m), None

    def stick_after(self, distance_m: float, can_turn_back: bool = False) -> None:
        """Get stuck after this far; if it can turn back, only until it is sent elsewhere."""
        with self._lock:
            self._free_m, self._can_turn_back = distance_m, can_turn_back

    def take_over(self) -> None:
        """An operator switches to manual mode."""
        with self._lock:
            self.mode, self._target_m = mavlink.ROVER_MODE_MANUAL, None

    def hang_up(self) -> None:
        """Drop every connection, and carry on driving."""
        with self._lock:
            for connection in self._stations:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)

    def _run(self) -> None:
        while not self._closing.is_set():
            ready = select.select([self._listener, *self._stations], [], [], _TICK_S)[0]
            with self._lock:
                self._drive()
                for connection in list(self._stations):
                    try:
                        if connection in ready:
                            self._hear(connection)
                        self._report(connection)
                    except OSError:
                        del self._stations[connection]
                        connection.close()
                if self._listener in ready:
                    with suppress(OSError):
                        self._accept()

    def _accept(self) -> None:
        connection = self._listener.accept()[0]
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        codec = mavlink.MAVLink(None, _SYSTEM, mavlink.MAV_COMP_ID_AUTOPILOT1)
        codec.robust_parsing = True
        self._stations[connection] = _Station(codec)

    def _drive(self) -> None:
        before_s, self._driven_s = self._driven_s, time.monotonic()
        if self._target_m is None or not self.armed:
            return
        left_m = math.dist(self._position_m, self._target_m)
        step_m = (self._driven_s - before_s) * self._time_scale * self._speed_mps
        step_m = min(step_m, left_m, self._free_m)
        self._free_m -= step_m
        if step_m == left_m:
            self._position_m, self._target_m = self._target_m, None
        else:
            (x_m, y_m), (to_x_m, to_y_m), share = self._position_m, self._target_m, step_m / left_m
            self._position_m = (x_m + share * (to_x_m - x_m), y_m + share * (to_y_m - y_m))

    def _hear(self, connection: socket.socket) -> None:
        station = self._stations[connection]
        data = connection.recv(4096)
        if not data:
            raise ConnectionResetError
        for message in station.codec.parse_buffer(data) or ():
            if message.get_type() not in ("COMMAND_INT", "COMMAND_LONG"):
                continue
            if message.target_system not in (0, _SYSTEM):
                continue
            self.commands.append(message.command)
            result = self._obey(station, message)
            if result is not None:
                sender = (message.get_srcSystem(), message.get_srcComponent())
                ack = station.codec.command_ack_encode(message.command, result, 0, 0, *sender)
                connection.sendall(ack.pack(station.codec))

    def _obey(self, station: _Station, message: Any) -> int | None:
        """The result to acknowledge with, if any."""
        if message.command == mavlink.MAV_CMD_DO_REPOSITION and message.get_type() == "COMMAND_INT":
            if self.ignoring > 0:
                self.ignoring -= 1
                return None
            result = self._reposition(message)
            return None if self.mute else result
        if message.command == mavlink.MAV_CMD_DO_SET_MODE:
            self.mode, self._target_m = int(message.param2), None
        elif (
            message.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
            and message.param1 == mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT
        ):
            station.position_period_s = message.param2 / 1e6 / self._time_scale
            station.position_due_s = 0.0 if message.param2 > 0 else math.inf
        else:
            return int(mavlink.MAV_RESULT_UNSUPPORTED)
        return int(mavlink.MAV_RESULT_ACCEPTED)

    def _reposition(self, message: Any) -> int:
        may_change_mode = int(message.param2) & mavlink.MAV_DO_REPOSITION_FLAGS_CHANGE_MODE
        guided = may_change_mode or self.mode == mavlink.ROVER_MODE_GUIDED
        if self.refusing or not guided or math.isnan(message.z) or message.x == message.y == 0:
            return int(mavlink.MAV_RESULT_DENIED)
        target_m = self._origin.to_metres(message.x / 1e7, message.y / 1e7)
        if self._can_turn_back and self._free_m == 0 and target_m != self._target_m:
            self._free_m = math.inf
        self.mode, self._target_m, self.commanded = mavlink.ROVER_MODE_GUIDED, target_m, True
        return int(mavlink.MAV_RESULT_ACCEPTED)

    def _report(self, connection: socket.socket) -> None:
        station = self._stations[connection]
        now_s = time.monotonic()
        if now_s >= station.heartbeat_due_s:
            station.heartbeat_due_s = now_s + _HEARTBEAT_S
            connection.sendall(self._heartbeat(station.codec).pack(station.codec))
        if now_s >= station.position_due_s and self.locating:
            station.position_due_s = now_s + station.position_period_s
            connection.sendall(self._position(station.codec).pack(station.codec))

    def _heartbeat(self, codec: Any) -> Any:
        flags = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
        flags |= mavlink.MAV_MODE_FLAG_SAFETY_ARMED if self.armed else 0
        kind = (mavlink.MAV_TYPE_GROUND_ROVER, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA)
        return codec.heartbeat_encode(*kind, flags, self.mode, mavlink.MAV_STATE_ACTIVE)

    def _position(self, codec: Any) -> Any:
        degrees_e7 = [round(angle * 1e7) for angle in self._origin.to_degrees(*self._position_m)]
        north_cmps = east_cmps = 0
        if self._target_m is not None and self.armed and self._free_m > 0:
            (x_m, y_m), (to_x_m, to_y_m) = self._position_m, self._target_m
            bearing = math.atan2(to_x_m - x_m, to_y_m - y_m)
            speed_cmps = min(100 * self._speed_mps, 0x7FFF)
            north_cmps = round(speed_cmps * math.cos(bearing))
            east_cmps = round(speed_cmps * math.sin(bearing))
        uptime_ms = round((time.monotonic() - self._started_s) * 1000) % 2**32
        return codec.global_position_int_encode(
            uptime_ms, *degrees_e7, 0, 0, north_cmps, east_cmps, 0, 0xFFFF
        )
