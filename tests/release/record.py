"""Wrote `files` and `surface.json`, when run with the Python of the release (commit 23e9430):

    python -m tests.release.record

Never run it with a later Roamsink: the tests would then hold that to nothing but itself.
"""

import json
import os
import shutil
import tempfile
from pathlib import Path

from roamsink_host.scenario.faults import Event
from roamsink_host.scenario.schema import KEYS
from roamsink_host.scenario.source import BUILT_IN

from ..micropython import find_micropython
from . import surface, usage
from .usage import FILES, POLICY, run

TYPED = ("lab.toml", "radio.toml", "motes.csv", "sites.csv", "links.csv", "energest.log")
WRITTEN = {
    "emulated": "emulate lab.toml --policy gmre --duration 2500 --out emulated",
    "costs.csv": "costs lab.toml --trace emulated --out costs.csv",
    "plan.json": "plan lab.toml --costs costs.csv --start west --out plan.json",
    "comparison": f"compare lab.toml --policies static,{POLICY} --seeds 2 --out comparison",
    "sweep": "sweep lab.toml --engine model --policies static,rm --seeds 1 --out sweep",
    "readings.csv": "readings collected --scenario lab.toml --out readings.csv",
}


def main():
    micropython = find_micropython()
    for name in (*TYPED, "onward.py"):
        shutil.copy(FILES / name, name)
    on_boards = usage.rehearse(micropython, "collected", moves=4, blank=True)
    for board in Path("stopped").iterdir():
        name = json.loads((board / "roamsink.json").read_text())["id"]
        shutil.copytree(board, Path("boards", name if name == "sink" else f"mote-{name}"))
    for line in WRITTEN.values():
        run(line)
    for name in (*WRITTEN, "collected", "boards", "lab.fleet.json", "lab.fleet.key"):
        shutil.rmtree(FILES / name, ignore_errors=True)
        (shutil.copytree if Path(name).is_dir() else shutil.copy)(name, FILES / name)
    found = {
        "commands": surface.commands(),
        "scenario": {"keys": KEYS, "event": list(Event.model_fields), "built_in": list(BUILT_IN)},
        "python": {name: surface.python_name(name) for name in surface.DOCUMENTED},
        "modules": surface.modules(),
        **usage.outputs(micropython),
        "json_on_boards": on_boards,
    }
    parts = []
    for part, entries in found.items():
        lines = (f"  {json.dumps(name)}: {json.dumps(each)}" for name, each in entries.items())
        parts.append(f' "{part}": {{\n' + ",\n".join(lines) + "\n }")
    FILES.with_name("surface.json").write_text("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
