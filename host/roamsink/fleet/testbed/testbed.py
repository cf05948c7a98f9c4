"""Starts the boards, the medium and the rover of a virtual testbed, and stops them again."""

from __future__ import annotations

import os
import shutil
import subprocess
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ...errors import InputError, RoamsinkError
from ...formats.files.text import explained, make_folder, write_json
from ...formats.geo import Origin
from ...scenario import Scenario
from ..flashing.remote import OLDEST_MICROPYTHON
from ..vehicle.mock_rover import MockRover
from .board import VirtualBoard
from .hub import AWAY_SPEED, Hub

VERSION = 1
MAX_BOARDS = 200

# Where `make micropython` puts it.
_FETCHED = ".tools/micropython/bin/micropython"


def find_micropython(given: Path | None = None) -> str:
    cure = "Get it with `make micropython` or from conda-forge, and name it with --micropython."
    program = (
        shutil.which(given) if given else shutil.which("micropython") or shutil.which(_FETCHED)
    )
    if program is None:
        raise RoamsinkError(f"{given or 'micropython'}: MicroPython's unix port not found. {cure}")
    check = f"import sys; print(sys.implementation.version >= {OLDEST_MICROPYTHON})\nimport vfs"
    done = subprocess.run([program, "-c", check], capture_output=True, timeout=30)
    if done.returncode or done.stdout.strip() != b"True":
        oldest = ".".join(map(str, OLDEST_MICROPYTHON))
        raise RoamsinkError(f"{program}: this is not MicroPython {oldest} or later. {cure}")
    return os.path.abspath(program)


class VirtualTestbed:
    """A context manager: a blank board for each mote and for the sink, and a MAVLink rover.

    `folder`/ports has a link to each board's pty, and `folder`/spares to each spare's. Removing a
    link unplugs that board, and making a file in its place plugs it in again. The boards' files are
    kept in `folder`/boards, so a testbed that is started again is still flashed.
    """

    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        *,
        speed: float = 200.0,
        seed: int = 1,
        micropython: Path | None = None,
        spares: int = 0,
    ) -> None:
        network = scenario.network
        self._count = len(network.field.motes) + 1
        self._spare_count = spares
        if self._count + spares > MAX_BOARDS:
            cause = (
                f"it has {self._count + spares} boards; a virtual testbed's limit is {MAX_BOARDS}."
            )
            raise InputError.at(scenario.name, None, cause)
        if not 0 < speed < float("inf"):
            raise InputError(f"The speed must be above 0, not {speed:g}.")
        if os.name != "posix":
            raise RoamsinkError("A virtual testbed needs ptys. On Windows, run it under WSL.")
        self.folder = Path(folder)
        self._micropython = find_micropython(micropython)
        origin = scenario.settings.origin
        x_m, y_m, _ = network.field.sites.xyz_m[network.field.central_site].tolist()
        self.rover = MockRover(
            Origin(origin.latitude_deg or 0.0, origin.longitude_deg or 0.0),
            x_m,
            y_m,
            speed_mps=network.speed_mps,
            time_scale=min(speed, AWAY_SPEED),
        )
        self._hub = Hub(network, self.rover, speed, seed)
        self._stop = threading.Event()
        self._cleanup = ExitStack()
        self.ports: list[Path] = []
        self.spares: list[Path] = []

    @property
    def now_s(self) -> float:
        """The time that has passed for the boards."""
        return self._hub.events.now_us / 1e6

    def to_json(self) -> dict[str, Any]:
        ports, spares = list(map(str, self.ports)), list(map(str, self.spares))
        return {"version": VERSION, "ports": ports, "spares": spares, "vehicle": self.rover.url}

    def __enter__(self) -> VirtualTestbed:
        with ExitStack() as stack:
            self._lock_folder(stack)
            stack.enter_context(self.rover)
            self.ports = self._start_boards(stack, "ports", "board", self._count)
            self.spares = self._start_boards(stack, "spares", "spare", self._spare_count)
            thread = threading.Thread(target=self._serve, name="medium", daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(self._stop.set)
            write_json(self.folder / "testbed.json", self.to_json())
            stack.callback((self.folder / "testbed.json").unlink, missing_ok=True)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def _serve(self) -> None:
        while not self._stop.is_set():
            self._hub.step()
        for line in list(self._hub.lines.values()):
            self._hub.lose(line)

    def _lock_folder(self, stack: ExitStack) -> None:
        import fcntl

        make_folder(self.folder)
        with explained(self.folder, "write there"):
            lock = stack.enter_context((self.folder / "testbed.lock").open("w"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError.at(self.folder, None, "another testbed is running there.") from None
        for stale in (*self.folder.glob("ports/board-*"), *self.folder.glob("spares/spare-*")):
            if stale.is_symlink():
                stale.unlink()

    def _start_boards(self, stack: ExitStack, folder: str, stem: str, count: int) -> list[Path]:
        ports = [
            self.folder / folder / f"{stem}-{n:0{len(str(count))}}" for n in range(1, count + 1)
        ]
        for port in ports:
            make_folder(port.parent)
            files = self.folder / "boards" / port.name
            board = VirtualBoard(self._micropython, files, port, self._hub.connect)
            board.start()
            stack.callback(board.stop)
        return ports
