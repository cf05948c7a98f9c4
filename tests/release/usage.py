"""Uses every command as a script would, in the working folder, which holds a copy of `files`."""

import csv
import json
import shlex
import shutil
from contextlib import ExitStack
from pathlib import Path

from roamsink_host.cli import app
from roamsink_host.paper import experiment
from roamsink_host.paper.findings import Finding
from roamsink_host.paper.reproduce import Reproduction
from roamsink_host.scenario import load_scenario
from roamsink_host.testbed import VirtualTestbed
from roamsink_host.traces.records import Reader
from typer.testing import CliRunner

import roamsink_fw

from ..host.test_testbed import running, wait_for
from .surface import key_paths

FILES = Path(__file__).with_name("files")
POLICY = "onward.py:Onward"
_QUICK = "--engine model --jobs 1"
# Each writes under `new`, and may read what the release stored.
COMMANDS = {
    "compare": f"compare lab.toml {_QUICK} --policies static,opt --seeds 2 --out new/comparison",
    "compare, physical": f"compare lab.toml {_QUICK} --policies static,gmre --seeds 2 "
    "--set radio.ledger=physical --set motes.energy_j=100",
    "emulate": "emulate lab.toml --policy rm --duration 1500 --out new/trace",
    "costs": "costs lab.toml --trace collected --out new/costs.csv",
    "plan": "plan lab.toml --out new/plan.json --mission new/route.geojson --mission new/qgc.plan",
    "layout": "layout motes.csv --out new/layout.csv",
    "layout, links": "layout links.csv --out new/links.csv",
    "energy": "energy energest.log",
    "init": "init motes.csv --out new/init/started.toml",
    "report": "report emulated --out new/page.html --figures new/figures",
    "sweep": f"sweep lab.toml {_QUICK} --policies rm --seeds 1 --vary radio.loss=0 --out new/sweep",
    "stress": "stress --schedules 1 --jobs 1",
    "readings": "readings collected --scenario lab.toml --out new/readings.csv",
    "flash, export": f"flash lab.toml --policy {POLICY} --export new/export",
}


def run(line):
    """The JSON that a command prints."""
    done = CliRunner().invoke(app, [*shlex.split(line), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def outputs(micropython):
    """The keys of each command's JSON and of the JSON files, and each CSV file's columns."""
    printed = {name: run(line) for name, line in COMMANDS.items()}
    program = shlex.quote(str(micropython))
    printed["testbed"] = run(f"testbed lab.toml --out blank --duration 0 --micropython {program}")
    # One cell and one finding have the keys of the whole paper, which takes minutes.
    cells = {(4, 1e6): experiment.run_cell(4, 1e6, 1, 1)}
    printed["paper"] = Reproduction(cells, [Finding("A result", 1.0, 1.0)]).to_json()
    for name in ("trace/trace.json", "route.geojson", "qgc.plan"):
        printed[name] = json.loads(Path("new", name).read_text())
    tables = sorted(path for path in Path("new").rglob("*.csv") if path.parent.name != "init")
    return {
        "json": {name: sorted(key_paths(value)) for name, value in printed.items()},
        "csv": {path.as_posix(): list(rows(path)[0]) for path in tables if rows(path)},
    }


def missing(old, new):
    """What each of the `old` lists had, and the `new` one of that name lacks."""
    lacks = {name: sorted({*each} - {*new.get(name, ())}) for name, each in old.items()}
    return {name: each for name, each in lacks.items() if each}


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def records(trace, kind):
    found = Reader(Path(trace)) if Path(trace, "raw").is_dir() else ()
    return [record for record in found if record.kind == kind]


def restore_boards():
    """Give the testbed's boards what the release left on them, and today's firmware."""
    for number, saved in enumerate(sorted(Path("boards").iterdir()), 1):
        board = shutil.copytree(saved, f"bed/boards/board-{number}")
        package, others = Path(roamsink_fw.__file__).parent, shutil.ignore_patterns("__pycache__")
        shutil.copytree(package, Path(board, "lib", "roamsink_fw"), ignore=others)


def rehearse(micropython, trace, moves, blank=False):
    """Collect from the testbed while the rover makes some moves. Returns the commands' keys."""
    here, printed = Path(), {}
    flash = f"flash lab.toml --policy {POLICY} --port bed/ports"
    scenario = load_scenario("lab.toml")
    with VirtualTestbed(scenario, Path("bed"), speed=300, micropython=micropython) as bed:
        if blank:
            run(flash)
        with ExitStack() as stack:
            stack.enter_context(running(here, "collect", *bed.ports, "--out", trace))
            wait_for(lambda: records(trace, "go"), "the sink to ask for a move")
            first = int(records(trace, "go")[0].fields[0])
            vehicle = ("--port", trace, "--vehicle", bed.rover.url)
            stack.enter_context(running(here, "drive", "lab.toml", *vehicle))

            def done():
                arrived = {each.fields[0] for each in records(trace, "arrive")}
                senders = {each.fields[0] for each in records(trace, "got")}
                return sum(int(epoch) > first for epoch in arrived) >= moves and len(senders) == 4

            wait_for(done, "the moves, and a reading from every mote")
            if blank:
                shutil.copytree("bed/boards", "stopped", ignore=shutil.ignore_patterns("lib"))
        if blank:
            printed["flash"] = run(f"{flash} --dry-run")
        else:
            # These boards have other unique ids than those in the stored fleet.
            shutil.copy("lab.fleet.key", "bed/fleet.key")
            printed["flash"] = run(f"{flash} --dry-run --fleet bed/fleet.json")
    for name in ("collect", "drive"):
        printed[name] = json.loads(Path(f"{name}.json").read_text())
    return {name: sorted(key_paths(value)) for name, value in printed.items()}
