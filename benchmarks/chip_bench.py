"""Emulated Picos with the firmware already on them, for chip.py."""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from roamsink.fleet.flashing import Deployment
from roamsink.fleet.flashing.fleet import SINK, Fleet
from roamsink.fleet.flashing.image import firmware
from roamsink.fleet.testbed.chips.image import Image
from roamsink.fleet.testbed.chips.picos import Picos
from roamsink.fleet.testbed.chips.repl import Repl
from roamsink_fw.board.store import SLOTS
from roamsink_fw.core.slots import Slots

KEY = "5a" * 16
LORA_MODULES = ("__init__", "modem", "sx126x", "sync_modem")


def find_lora(folders: Sequence[Path]) -> dict[str, bytes]:
    """micropython-lib's `lora` by its paths on a board: from a checkout, or as mip installs it."""
    for folder in folders:
        files = {}
        for name in LORA_MODULES:
            for start in ("", "lora/", "lib/lora/", "micropython/lora/*/lora/"):
                for path in (*folder.glob(f"{start}{name}.py"), *folder.glob(f"{start}{name}.mpy")):
                    files[name] = (f"lib/lora/{path.name}", path.read_bytes())
        if len(files) == len(LORA_MODULES):
            return dict(files.values())
    return {}


class Bench:
    """Installs the package once, and copies that flash for every board."""

    def __init__(
        self, image: Image, lora: dict[str, bytes], folder: Path, seed: int, cache_misses: bool
    ) -> None:
        self._cache_misses = cache_misses
        self.image, self.folder, self.seed = image, folder, seed
        self._master = folder / "master.flash"
        with Picos(image, "tr1000", [self._master]) as picos:
            repl = Repl(picos, 0)
            about = repl.run("import sys; it = sys.implementation; print(it._mpy, *it.version[:3])")
            mpy, *version = about.split()
            self.micropython = ".".join(version)
            repl.write({**firmware(int(mpy) & 255), **lora})

    @contextmanager
    def flashed(
        self, deployment: Deployment, ids: Sequence[str], extra: dict[str, bytes] | None = None
    ) -> Iterator[Picos]:
        """A board for each id, without power."""
        flashes = [self.folder / f"{name}.flash" for name in ids]
        for flash in flashes:
            shutil.copy(self._master, flash)
        radio = str(deployment.scenario.network.profile.driver)
        with Picos(self.image, radio, flashes, self.seed, self._cache_misses) as picos:
            for pico, name in enumerate(ids):
                files = deployment.own_files(name, Fleet(), KEY) | (extra or {})
                if name == SINK:
                    files |= _placed(json.loads(files["roamsink.json"]))
                Repl(picos, pico).write(files)
                picos.power_off(pico)
            yield picos


def _placed(values: dict[str, int]) -> dict[str, bytes]:
    """The state of a sink that has been taken to its start, as the emulator's has."""
    files: dict[str, bytes] = {}
    slots = Slots(lambda _: b"", lambda slot, line: files.update({SLOTS[slot]: line}))
    slots.save({"run": values["run"], "key_id": values["key_id"], "site": values["start_site"]})
    return files
