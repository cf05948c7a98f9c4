"""Finds boards, ties each to a mote, and installs on all of them at once."""

from __future__ import annotations

import glob
import json
import logging
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from roamsink_sim.profiles import PROFILES

from ..boards.ports import PortError
from ..errors import InputError, RoamsinkError
from ..files.text import explained, make_folder
from ..runs import Progress, quiet
from ..traces.folder import board_name
from . import image, install, uf2
from .fleet import Fleet, parse_assignments
from .key import network_key
from .order import Order
from .remote import Remote
from .uf2 import find_picos

log = logging.getLogger(__name__)

_MAX_AT_ONCE = 32
# What a driver needs from micropython-lib, and the modules that show it to be there.
_LIBRARIES = {"sx1262": (("lora-sx126x", "lora-sync"), ("lib/lora/sx126x", "lib/lora/sync_modem"))}


@dataclass
class Flashed:
    """What was done to one board, or with a dry run what would be."""

    port: str
    uid: str | None = None
    micropython: str | None = None
    # Its mote id, or "sink".
    id: str | None = None
    written: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    error: str | None = None


def flash(
    order: Order,
    ports: Sequence[str] = (),
    *,
    fleet_path: Path = Path("fleet.json"),
    assign: Sequence[str] = (),
    new_run: bool = False,
    uf2_path: Path | None = None,
    drives: Sequence[Path] = (),
    mip_index: str | None = None,
    dry_run: bool = False,
    progress: Progress = quiet,
) -> list[Flashed]:
    """Flash the boards at `ports`, or all on USB. One board's failure does not stop the others."""
    names = list(order.provisioning)
    wanted = parse_assignments(assign, names)
    fleet = Fleet.read(Path(fleet_path))
    fleet.run += new_run
    # Any fault in the sensor module should show before a board is touched.
    order.own_files(names[-1], fleet, "")
    blank = [] if uf2_path is None else _install_micropython(uf2_path, drives, dry_run)
    found = _expand([*(ports or find_picos()), *wanted])
    if not found and not (blank and dry_run):
        raise RoamsinkError(
            "No board found: no USB port has a Pico. Plug one in with a cable that carries data, "
            "or name it with --port. If it is blank, hold BOOTSEL as you plug it in and add --uf2."
        )

    jobs = [_Job(order, Flashed(port), dry_run, progress) for port in found]
    pool = ThreadPoolExecutor(_MAX_AT_ONCE)
    try:
        list(pool.map(_Job.connect, jobs))
        _assign(fleet, names, [job for job in jobs if job.remote], wanted)
        saving = not dry_run and any(job.result.id for job in jobs)
        if saving:
            fleet.write(Path(fleet_path))
        key = _key(order, Path(fleet_path), saving)
        if any(job.old_key not in (None, key) for job in jobs):
            log.warning("The network key changes: flash every other board too, or it is shut out.")
        list(pool.map(lambda job: job.install(fleet, key, mip_index), jobs))
    finally:
        # Closing a port also ends the work on it, should the user have interrupted.
        for job in jobs:
            job.release()
        pool.shutdown(cancel_futures=True)
    return [job.result for job in jobs]


def export(order: Order, folder: Path, fleet_path: Path = Path("fleet.json")) -> list[Path]:
    """Write each board's own files to a folder, for boards that got the package with mip."""
    fleet, made = Fleet.read(Path(fleet_path)), []
    key = _key(order, Path(fleet_path), save=True)
    for name, values in order.provisioning.items():
        made.append(Path(folder) / board_name(values["address"]))
        make_folder(made[-1])
        for path, data in order.own_files(name, fleet, key).items():
            with explained(made[-1] / path, "write it"):
                (made[-1] / path).write_bytes(data)
    return made


def _key(order: Order, fleet_path: Path, save: bool) -> str:
    return network_key(fleet_path, save) if order.scenario.network.authenticate else ""


def _install_micropython(path: Path, drives: Sequence[Path], dry_run: bool) -> list[Path]:
    before = len(find_picos())
    blank = uf2.install(Path(path), drives, dry_run)
    if not blank:
        log.warning("No Pico is waiting for %s. Mount its drive, or name that with --drive.", path)
    elif dry_run:
        log.warning("Would install %s on %s.", path, ", ".join(map(str, blank)))
    else:
        uf2.await_ports(before + len(blank))
    return blank


def _expand(ports: Sequence[str]) -> list[str]:
    """Each port once, with folders and patterns opened out."""
    found: dict[str, str] = {}
    for port in ports:
        pattern = os.path.join(glob.escape(port), "*") if os.path.isdir(port) else port
        for each in sorted(glob.glob(pattern)) or [port]:
            found.setdefault(_same(each), each)
    return list(found.values())


def _same(port: str) -> str:
    return port if "://" in port else os.path.realpath(port)


def _assign(fleet: Fleet, names: list[str], jobs: list[_Job], wanted: dict[str, str]) -> None:
    by_uid: dict[str, _Job] = {}
    for job in jobs:
        twin = by_uid.setdefault(str(job.result.uid), job)
        if twin is not job:
            raise InputError(
                f"{twin.result.port} and {job.result.port} report the same unique id, as some "
                "clones do. Flash them one at a time, each with --assign PORT=ID."
            )
    uid_at = {_same(job.result.port): uid for uid, job in by_uid.items()}
    fleet.assign(
        names,
        list(by_uid),
        {uid_at[_same(port)]: name for port, name in wanted.items() if _same(port) in uid_at},
        {uid: job.remembered for uid, job in by_uid.items() if job.remembered},
    )
    for uid, job in by_uid.items():
        job.result.id = fleet.boards.get(uid)
        if job.result.id is None:
            job.result.error = (
                f"{job.result.port}: every id of the scenario already has a board. "
                f"To replace one, add --assign {job.result.port}=ID."
            )


class _Job:
    """One board's way through a flash."""

    def __init__(self, order: Order, result: Flashed, dry_run: bool, progress: Progress) -> None:
        self._order = order
        self.result = result
        self._dry_run = dry_run
        self._progress = progress
        self.remote: Remote | None = None
        # The id and the key that an earlier flash left on the board.
        self.remembered: str | None = None
        self.old_key: str | None = None

    def connect(self) -> None:
        try:
            self.remote = remote = Remote(self.result.port)
            self.result.uid, self.result.micropython = remote.identity.uid, remote.identity.version
            self._check_radio(remote)
            if remote.digests([image.PROVISIONING])[image.PROVISIONING]:
                with suppress(ValueError, KeyError, TypeError):
                    values = json.loads(remote.read(image.PROVISIONING))
                    self.remembered, self.old_key = str(values["id"]), values["key"]
        except PortError as error:
            self.result.error = str(error)
            self.release(restart=True)

    def _check_radio(self, remote: Remote) -> None:
        profile = self._order.scenario.network.profile
        if remote.identity.virtual:
            return
        if profile.driver is None:
            real = " or ".join(name for name, each in PROFILES.items() if each.driver)
            cause = f"no board has the radio of profile {profile.name}. Set radio.profile to {real}"
            raise PortError(f"{remote.port}: {cause}.")
        if remote.identity.platform != "rp2":
            cause = (
                f"this is a board of type {remote.identity.platform}: {profile.name} needs a Pico"
            )
            raise PortError(f"{remote.port}: {cause}.")

    def install(self, fleet: Fleet, key: str, mip_index: str | None) -> None:
        result = self.result
        try:
            if self.remote is None or result.id is None:
                return
            remote = self._with_libraries(self.remote, mip_index)
            package = image.firmware(remote.identity.mpy_version)
            files = {**package, **self._order.own_files(result.id, fleet, key)}
            changes = install.compare(remote, files)
            if not self._dry_run:
                install.apply(
                    remote, files, changes, lambda share: self._progress(result.port, share)
                )
            result.written, result.removed = changes.write, changes.remove
            self._progress(result.port, 1.0)
        except PortError as error:
            result.error = str(error)
        finally:
            self.release(restart=True)

    def _with_libraries(self, remote: Remote, mip_index: str | None) -> Remote:
        driver = str(self._order.scenario.network.profile.driver)
        # A virtual board has no use for them, unless it is there to rehearse with an index.
        if driver not in _LIBRARIES or self._dry_run or (remote.identity.virtual and not mip_index):
            return remote
        packages, modules = _LIBRARIES[driver]
        if set(modules) <= {path.rpartition(".")[0] for path in remote.files_under("lib/lora")}:
            return remote
        self.release()
        install.mip_install(remote.port, packages, mip_index)
        self.remote = Remote(remote.port)
        return self.remote

    def release(self, restart: bool = False) -> None:
        remote, self.remote = self.remote, None
        if remote is not None:
            if restart:
                remote.restart()
            remote.close()
