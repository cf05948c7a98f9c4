import json
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest

from roamsink.errors import InputError
from roamsink.scenario import load_scenario
from roamsink.study.compare import compare
from roamsink.study.sweep import sweep

SMALL = ["motes.grid=5x5", "motes.side_m=80", "sink.grid=2x2", "motes.energy_j=0.5"]
ARGUMENTS = [word for each in SMALL for word in ("--set", each)]
ARGUMENTS += ["--vary", "sink.t_min_s=20000,50000", "--policies", "rm,opt", "--seeds", "4"]
RUNS = 16


@contextmanager
def started(*arguments):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **quiet) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline_s = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


def finished(folder):
    journal = folder / "results.journal.jsonl"
    return journal.read_text().count("\n") if journal.exists() else 0


@pytest.fixture(scope="module")
def local_table(tmp_path_factory):
    vary, out = {"sink.t_min_s": [20000, 50000]}, tmp_path_factory.mktemp("local")
    return sweep(["demo"], out, vary, ["rm", "opt"], overrides=SMALL, seeds=4).table.read_text()


def test_a_killed_sweep_resumes_without_redoing_runs(roamsink, tmp_path, local_table):
    with started("roamsink", "sweep", *ARGUMENTS, "--jobs", 1, "--out", tmp_path):
        wait_until(lambda: finished(tmp_path) >= 3)
    before = finished(tmp_path)
    with (tmp_path / "results.journal.jsonl").open("a") as journal:
        journal.write('{"version": 1, "key": "tor')
    done = json.loads(roamsink("sweep", *ARGUMENTS, "--out", tmp_path, "--json").stdout)
    assert 3 <= done["resumed"] == before < done["runs"] == RUNS == finished(tmp_path) - 1
    assert (tmp_path / "results.csv").read_text() == local_table


def test_a_cluster_that_loses_a_worker_gives_the_same_table(tmp_path, local_table):
    from distributed import Client

    card = tmp_path / "scheduler.json"
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        scheduler = ("distributed.cli.dask_scheduler", *loopback, "--port", 0)
        stack.enter_context(started(*scheduler, "--scheduler-file", card))
        wait_until(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        worker = ("distributed.cli.dask_worker", address, *loopback, "--nthreads", 1, "--no-nanny")
        worker += ("--local-directory", tmp_path)
        doomed, _ = (stack.enter_context(started(*worker)) for _ in range(2))
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=100)

        command = ("roamsink", "sweep", *ARGUMENTS, "--scheduler", address, "--out", tmp_path)
        running = stack.enter_context(started(*command))
        wait_until(lambda: finished(tmp_path) and all(client.processing().values()))
        doomed.kill()
        assert finished(tmp_path) < RUNS
        assert running.wait(200) == 0
        assert len(client.nthreads()) == 1
    assert (tmp_path / "results.csv").read_text() == local_table


def test_rows_match_compare_and_a_changed_layout_is_run_again(tmp_path):
    (tmp_path / "motes.txt").write_text("1 0 0\n2 20 0\n3 40 0\n")
    overrides = [f"motes.layout={tmp_path / 'motes.txt'}"]

    def run(seeds):
        options = {"overrides": overrides, "engine": "model", "seeds": seeds, "jobs": 1}
        return sweep(["demo"], tmp_path / "table.csv", None, ["rm"], **options)

    compared = compare(load_scenario("demo", overrides), ["rm"], engine="model", seeds=2, jobs=1)
    assert [row["lifetime_s"] for row in run(2).rows] == compared.results[0].lifetimes_s
    assert run(3).resumed == 2
    (tmp_path / "motes.txt").write_text("1 0 0\n2 20 0\n")
    assert run(3).resumed == 0


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"sink.tmin": [1]}, "Did you mean sink.t_min_s"),
        ({"motes.range_m": [25, 2]}, "disconnected at a range of 2 m"),
        ({"motes.seed": range(100), "sink.d_max_m": range(100)}, "10,000 scenarios"),
    ],
)
def test_a_mistake_stops_a_sweep_before_any_run(tmp_path, vary, message):
    with pytest.raises(InputError, match=message):
        sweep(["demo"], tmp_path, vary)
    assert not list(tmp_path.iterdir())
