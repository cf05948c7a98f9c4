"""Each file of ../shared/faults, through the command line."""

import csv
import json
import logging

import pytest
from typer.testing import CliRunner

from roamsink.cli import app
from roamsink.errors import InputError


@pytest.fixture
def run(shared, monkeypatch):
    if not (shared / "faults").is_dir():
        pytest.skip("../shared/faults is absent")
    # The command installs its own handler.
    monkeypatch.setattr(logging.getLogger("roamsink"), "handlers", [])

    def run(command, name, *flags):
        arguments = [command, str(shared / "faults" / name), "--json", *map(str, flags)]
        return json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)

    return run


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize(
    ("name", "motes", "skipped", "connects_at_m", "warning"),
    [
        ("blank-altitude.csv", 4, 0, 30, "height is missing"),
        ("positions-static.dat", 4, 0, 40, "ambiguous"),
        ("positions-moving.dat", 4, 0, 40, "first position"),
        ("two-arrays.tcl", 3, 0, 58.3, ""),
        ("comment-header.txt", 3, 0, 30, ""),
        ("compound-header.txt", 3, 0, 12, ""),
        ("database-export.csv", 2, 1, 30, "these are degrees"),
        ("keyed.json", 2, 0, 30, ""),
        ("two.kml", 2, 0, 30, ""),
    ],
)
def test_layouts(run, caplog, name, motes, skipped, connects_at_m, warning):
    facts = run("layout", name)
    assert (facts["motes"], facts["skipped"]) == (motes, skipped)
    assert facts["connects_at_m"] == pytest.approx(connects_at_m, abs=0.05)
    assert warning in caplog.text if warning else not caplog.text


def test_a_loop_is_refused(run):
    with pytest.raises(InputError, match="`for` loop at line 4"):
        run("layout", "loop.tcl")


@pytest.mark.parametrize(
    ("name", "heading", "ids"),
    [
        ("mesh-ids.csv", "user_id", ["!00000065", "!00000066"]),
        ("named-sensors.csv", "Sensor Name", ["SM-01", "SM-02"]),
    ],
)
def test_ids(run, tmp_path, name, heading, ids):
    facts = run("layout", name, "--out", tmp_path / "read.csv")
    assert [row["id"] for row in rows_of(tmp_path / "read.csv")] == ids
    assert facts["columns"]["id"] == heading


@pytest.mark.parametrize(
    ("name", "pairs", "pdr"),
    [("lossy.csc", ["12", "23", "34"], 0.51), ("graph.csc", ["13", "32", "24"], 0.9)],
)
def test_coojas_links(run, tmp_path, name, pairs, pdr):
    run("init", name, "--out", tmp_path / "s.toml")
    links = {
        row["src"] + row["dst"]: float(row["pdr"]) for row in rows_of(tmp_path / "s-links.csv")
    }
    assert links == pytest.approx({way: pdr for pair in pairs for way in (pair, pair[::-1])})


def test_tossims_gains(run):
    facts = run("layout", "tossim.txt")
    assert (facts["motes"], facts["links"]) == (2, 2)


@pytest.mark.parametrize(
    ("name", "values", "warning"),
    [
        ("powertracker.txt", {"radio_on_percent": 2, "duration_s": 60}, "only the radio"),
        ("ppk2.csv", {"joules": 0.006}, "--voltage-v 3"),
        ("cooja-mote.log", {"joules": 0.715}, "is 0.648 of the 0.715 J"),
    ],
)
def test_energy(run, caplog, name, values, warning):
    (mote,) = run("energy", name)["motes"]
    assert {key: mote[key] for key in values} == pytest.approx(values, rel=1e-3)
    assert warning in caplog.text
