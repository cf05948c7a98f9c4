"""No output replaces an input, and each is written whole or not at all."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from functools import partial

import pytest
from typer.testing import CliRunner

from roamsink.cli import app
from roamsink.errors import InputError, RoamsinkError
from roamsink.fleet.collect.logbook import claimed
from roamsink.fleet.flashing.key import network_key
from roamsink.planner import export_model, pose
from roamsink.planner.costs import analytic_costs
from roamsink.planner.saved import read_plan
from roamsink.scenario import load_scenario
from roamsink.study.compare import compare
from roamsink.study.emulate import emulate
from roamsink.study.stress import stress
from roamsink.study.sweep import sweep
from roamsink.traces.measure import measure_costs

from .cables import PATIENCE_S, Cable, Collecting, record, records

resource = pytest.importorskip("resource")
fcntl = pytest.importorskip("fcntl")

SCENARIO = """
[motes]
layout = "lab.csv"
range_m = 12
[sink]
grid = "2x2"
t_min_s = 500
[radio]
profile = "tr1000-pico"
"""
POLICY = """
from roamsink_fw.core.policies import BY_NAME
class Mine(BY_NAME["rm"]):
    pass
"""
# Ends the worker that runs it, as the system does when memory runs out.
FATAL_POLICY = f"""
import os, signal
from roamsink_fw.core.policies import BY_NAME
class Fatal(BY_NAME["rm"]):
    def __init__(self, *arguments):
        if os.getpid() != {os.getpid()}:
            signal.raise_signal(signal.SIGKILL)
        super().__init__(*arguments)
"""
BRIEFLY = "emulate s.toml --duration 10"


def run(command):
    return CliRunner().invoke(app, command.split(), catch_exceptions=False)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab.csv").write_text("id,x,y\n1,0,0\n2,10,0\n3,0,10\n4,10,10\n5,20,0\n6,20,10\n")
    (tmp_path / "s.toml").write_text(SCENARIO)
    (tmp_path / "mine.py").write_text(POLICY)
    (tmp_path / "soft").symlink_to("lab.csv")
    os.link(tmp_path / "lab.csv", tmp_path / "hard")
    loaded = load_scenario("s.toml")
    emulate(loaded, "rm", tmp_path / "t", duration_s=2000)
    run("costs s.toml --out c.csv")
    run("plan s.toml --out p.json")
    return loaded


@contextmanager
def disk_full_at(size_bytes):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(
    "command",
    [
        "costs s.toml --out lab.csv",
        "costs s.toml --out soft",
        "costs s.toml --out hard",
        "costs s.toml --trace t --out t/raw/mote-1.log",
        "costs s.toml --trace t --out t/trace.json",
        "costs s.toml --trace t --out t/raw/costs.csv",
        "plan s.toml --out s.toml",
        "plan s.toml --costs c.csv --out c.csv",
        "plan s.toml --resume t --out t/scene.json",
        "plan s.toml --out r.tcl --mission r.tcl",
        f"{BRIEFLY} --policy rm --pcap lab.csv",
        f"{BRIEFLY} --policy opt --plan p.json --pcap p.json",
        f"{BRIEFLY} --policy mine.py:Mine --pcap mine.py",
        f"{BRIEFLY} --policy rm --out t --pcap t/trace.json",
        f"{BRIEFLY} --policy rm --out t --pcap t/raw/sink.log",
        "sweep s.toml --engine model --policies static --seeds 1 --out lab.csv",
        "layout lab.csv --out hard",
        "init lab.csv --force --out hard",
        "readings t --out t/trace.json",
        "readings t --scenario s.toml --out lab.csv",
        "report t --scenario s.toml --out s.toml",
    ],
)
def test_no_command_replaces_an_input_or_its_own_output(scenario, tmp_path, command):
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"one of the inputs|two outputs|among a trace's logs"):
        run(command)
    assert contents(tmp_path) == before


def test_a_report_replaces_no_part_of_its_comparison(scenario, tmp_path):
    compare(scenario, ["static"], engine="model", seeds=1).write(tmp_path / "o")
    before = contents(tmp_path)
    for name in ("comparison.json", "history.json", "results.csv"):
        with pytest.raises(InputError, match="one of the inputs"):
            run(f"report o --out o/{name}")
    assert contents(tmp_path) == before


def test_flash_does_not_export_over_its_sensor_file(scenario, tmp_path):
    hook = tmp_path / "e" / "mote-1" / "main.py"
    hook.parent.mkdir(parents=True)
    hook.write_text("def read():\n    return b'1'\n")
    with pytest.raises(InputError, match="one of the inputs"):
        run("flash s.toml --export e --sensor e/mote-1/main.py")
    assert hook.read_text() == "def read():\n    return b'1'\n"


def test_python_functions_keep_off_their_inputs_too(scenario, tmp_path):
    before = contents(tmp_path)
    plan = read_plan(scenario, "p.json")
    for attempt in (
        partial(analytic_costs(scenario).write, "lab.csv"),
        partial(measure_costs(scenario, "t").costs.write, "t/raw/sink.log"),
        partial(emulate, scenario, "opt", plan=plan, pcap="p.json", duration_s=10),
        partial(sweep, ["s.toml"], "lab.csv", policies=["static"], engine="model", seeds=1),
    ):
        with pytest.raises(InputError, match="one of the inputs"):
            attempt()
    assert contents(tmp_path) == before


def test_earlier_outputs_are_replaced_and_keep_their_permissions(scenario, tmp_path):
    for _ in range(2):
        assert run("init lab.csv --force --out new.toml").exit_code == 0
        assert run("costs s.toml --trace t --out t/costs.csv").exit_code == 0
    (tmp_path / "c.csv").chmod(0o600)
    run("costs s.toml --out c.csv")
    assert (tmp_path / "c.csv").stat().st_mode & 0o777 == 0o600


def test_a_full_disk_leaves_every_file_as_it_was(scenario, tmp_path):
    comparison = compare(scenario, ["static"], engine="model", seeds=1)
    export_model(pose(scenario), tmp_path / "m.lp")
    (tmp_path / "o").mkdir()
    before = contents(tmp_path)
    comparison.write(tmp_path / "o")
    sizes = {path.name: path.stat().st_size for path in (tmp_path / "o").iterdir()}
    assert sizes["comparison.json"] < sizes["history.json"]
    for name in sizes:
        (tmp_path / "o" / name).unlink()
    for size_bytes, attempt in (
        (0, partial(network_key, tmp_path / "fleet.json")),
        (100, partial(export_model, pose(scenario), tmp_path / "m.lp")),
        (sizes["comparison.json"], partial(comparison.write, tmp_path / "o")),
        (5000, partial(emulate, scenario, "rm", tmp_path / "t", duration_s=20_000)),
    ):
        with disk_full_at(size_bytes), pytest.raises(RoamsinkError) as raised:
            attempt()
        assert contents(tmp_path) == before and raised.value.exit_status == 1


def test_the_key_is_private_and_lasts(tmp_path):
    assert network_key(tmp_path / "f.json") == network_key(tmp_path / "f.json")
    assert [(each.name, each.stat().st_mode & 0o777) for each in tmp_path.iterdir()] == [
        ("f.key", 0o600)
    ]
    with pytest.raises(InputError, match="the key is kept under this name"):
        network_key(tmp_path / "g.key")


def test_a_trace_folder_has_one_writer(scenario, tmp_path):
    folder = tmp_path / "shared"
    again = partial(emulate, scenario, "rm", folder, duration_s=10)
    with claimed(folder):
        for attempt in (again, partial(stress, 1, out=folder)):
            with pytest.raises(InputError, match="is writing to it"):
                attempt()

    def meanwhile(label, share):
        with pytest.raises(InputError, match="is writing to it"):
            again()
        # As any version of `collect` asks for the folder.
        with (folder / "collect.lock").open("ab") as file, pytest.raises(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    again(progress=meanwhile)
    assert json.loads((folder / "trace.json").read_text())["finished"]


def test_logs_that_collect_added_to_an_emulated_trace_are_kept(scenario, tmp_path):
    (tmp_path / "t" / "times").mkdir()
    (tmp_path / "t" / "times" / "sink.csv").write_text("offset,time_utc\n")
    with pytest.raises(InputError, match="did not write"):
        emulate(scenario, "rm", tmp_path / "t", duration_s=10)


def interrupt(label, share):
    raise KeyboardInterrupt


def test_an_interrupted_run_leaves_the_earlier_trace_whole(scenario, tmp_path):
    before = contents(tmp_path)
    other = load_scenario("s.toml", ["motes.energy_j=5000"])
    with pytest.raises(KeyboardInterrupt):
        emulate(other, "rm", tmp_path / "t", duration_s=2000, progress=interrupt)
    assert contents(tmp_path) == before


def test_an_interrupted_first_run_keeps_its_records_and_says_so(scenario, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        emulate(scenario, "rm", tmp_path / "u", duration_s=2000, progress=interrupt)
    assert (tmp_path / "u" / "scene.json").read_text() == (tmp_path / "t/scene.json").read_text()
    assert "was cut short" in run("readings u --out r.csv").output


def test_stress_leaves_no_scene_of_an_earlier_run(scenario, tmp_path):
    stress(1, out=tmp_path / "t")
    assert not (tmp_path / "t" / "scene.json").exists()


def test_a_killed_worker_is_a_message(scenario, tmp_path):
    (tmp_path / "fatal.py").write_text(FATAL_POLICY)
    with pytest.raises(RoamsinkError, match="worker was killed") as raised:
        compare(scenario, ["fatal.py:Fatal"], engine="model", seeds=2, jobs=2)
    assert raised.value.exit_status == 1


def status_of(command, **streams):
    words = [sys.executable, "-m", "roamsink", *command.split()]
    return subprocess.run(words, timeout=300, **streams).returncode


def test_a_command_finishes_though_both_its_pipes_are_closed(scenario, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    # Unobserved pairs bring a warning before the file is written.
    status = status_of("costs s.toml --trace t --out new.csv", stdout=writer, stderr=writer)
    os.close(writer)
    assert status == 0 and (tmp_path / "new.csv").exists()


def test_a_command_finishes_though_it_starts_with_no_error_stream(scenario, tmp_path):
    words = [sys.executable, "-m", "roamsink", "costs", "s.toml", "--trace", "t"]
    command = ["sh", "-c", '"$@" --out new.csv --json 2>&-', "sh", *words]
    printed = subprocess.run(command, timeout=300, stdout=subprocess.PIPE, check=True).stdout
    assert json.loads(printed)["motes"] == 6 and (tmp_path / "new.csv").exists()


def test_collect_keeps_logging_when_its_pipes_close(tmp_path):
    cable = Cable(tmp_path / "tty")
    collecting = Collecting(tmp_path / "t", cable.path, stderr=subprocess.PIPE)
    process = collecting.process
    try:
        process.stdout.close()
        process.stderr.close()
        # Each gap brings a warning, which has nowhere to go.
        for sequence in (0, 10, 20):
            cable.send(records(1, [sequence, sequence + 2]))
            collecting.wait_for_log("mote-1", record(1, sequence + 2))
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE_S) == 0
    finally:
        process.kill()
        process.wait()
        cable.unplug()
    assert collecting.raw("mote-1") == records(1, [0, 2, 10, 12, 20, 22])


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_exits_1(scenario):
    assert status_of("layout lab.csv --out /dev/full") == 1
    with open("/dev/full", "w") as full:
        assert status_of("--version", stdout=full) == 1
