"""Files that the release stored open whole, with the values that it put in them."""

import json
from pathlib import Path

import pytest
from roamsink_host.boards.collect import collect
from roamsink_host.compare import compare
from roamsink_host.costs import read_costs
from roamsink_host.emulate import emulate
from roamsink_host.flashing import Order, export
from roamsink_host.flashing.fleet import Fleet
from roamsink_host.planner import plan_route
from roamsink_host.planner.saved import read_plan
from roamsink_host.report.page import write_report
from roamsink_host.report.subject import read_subject
from roamsink_host.scenario import load_scenario
from roamsink_host.sweep import sweep
from roamsink_host.sweep.journal import Journal
from roamsink_host.traces.measure import measure_costs
from roamsink_host.traces.readings import export_readings

from roamsink_fw.core.slots import Slots

from . import usage
from .usage import POLICY, records, rows

MOTES, SITES = ["1", "2", "3", "7"], ["west", "middle", "east"]


@pytest.fixture
def scenario(stored):
    return load_scenario("lab.toml")


def read_json(*parts):
    return json.loads(Path(*parts).read_text())


def saved_state(board):
    return Slots(lambda slot: Path(board, f"roamsink.state{slot}").read_bytes(), None).load()


def test_the_scenario_with_its_layout_sites_and_profile(scenario):
    network, origin = scenario.network, scenario.settings.origin
    field, profile = network.field, network.profile
    assert (list(field.motes.ids), list(field.sites.ids)) == (MOTES, SITES)
    assert field.motes.xyz_m[:, 0].tolist() == [0, 20, 40, 60]
    assert field.sites.xyz_m[:, :2].tolist() == [[0, 10], [30, 15], [60, 10]]
    assert (network.energy_j.tolist(), network.rate_bps.tolist()) == ([4, 4, 4, 5], [1] * 4)
    assert (network.payload_bytes, network.t_min_s, network.speed_mps) == (16, 600, 2)
    assert (field.range_m, scenario.settings.sink.d_max_m) == (25, 70)
    assert (profile.tx_w, profile.rx_w, profile.driver) == (0.016, 0.013, "tr1000")
    assert (origin.latitude_deg, origin.longitude_deg) == (45, 7)


@pytest.mark.parametrize(
    ("trace", "sound", "damaged", "readings", "used_j"),
    [
        ("emulated", 235, 0, 78, [0.189707, 0.570191, 0.542795, 0.196197]),
        ("collected", 290, 3, 89, [0.209557, 0.528828, 0.539935, 0.207687]),
    ],
)
def test_a_trace_gives_its_readings_and_energy(scenario, trace, sound, damaged, readings, used_j):
    measured = measure_costs(scenario, Path(trace))
    assert (measured.records, measured.damaged_lines) == (sound, damaged)
    assert measured.used_j == pytest.approx(used_j, abs=1e-6)
    assert export_readings(Path(trace), Path("new.csv"), scenario).readings == readings


def test_a_collected_trace_gives_the_readings_and_host_times_that_it_gave(scenario):
    export_readings(Path("collected"), Path("new.csv"), scenario)
    for old, new in zip(rows("readings.csv"), rows("new.csv"), strict=True):
        del old["version"]
        assert old.items() <= new.items()


def test_collect_carries_on_in_a_collected_trace():
    logs = {path: path.read_bytes() for path in Path("collected/raw").iterdir()}
    boards = collect(["loop://"], Path("collected"), duration_s=0.1).to_json()["boards"]
    counts = {board["address"]: (board["records"], board["missing"]) for board in boards}
    assert counts == {65534: (160, 0), 1: (32, 0), 2: (32, 0), 3: (33, 0), 7: (33, 0)}
    assert all(path.read_bytes().startswith(data) for path, data in logs.items())


def test_the_cost_file_and_the_trace_that_it_was_measured_from(scenario):
    measured = measure_costs(scenario, Path("emulated")).costs
    costs, lines = read_costs(scenario, Path("costs.csv")), rows("costs.csv")
    assert len(lines) == 12
    for line in lines:
        at = MOTES.index(line["mote"]), SITES.index(line["site"])
        assert (costs.c_w.value[at], costs.f_j.value[at]) == (
            float(line["c_w"]),
            float(line["f_j"]),
        )
        assert measured.c_w.value[at] == pytest.approx(float(line["c_w"]))
    lifetime_s = plan_route(scenario, costs, start="west").lifetime_s
    assert lifetime_s == pytest.approx(read_json("plan.json")["lifetime_s"], rel=0.002)


def test_the_plan_is_read_and_followed(scenario):
    plan, saved = read_plan(scenario, Path("plan.json")), read_json("plan.json")
    for key in ("status", "lifetime_s", "bound_s", "gap", "visits"):
        assert getattr(plan, key) == saved[key]
    stops = [(stop.site, stop.x_m, stop.y_m, stop.stay_s) for stop in plan.route]
    assert stops == [tuple(stop.values()) for stop in saved["route"]]
    path = emulate(scenario, "opt", plan=plan).outcome.path
    assert [SITES[place] for _, place in path] == [stop[0] for stop in stops] != ["west"]


def test_the_comparison_with_its_history():
    report = write_report(Path("comparison"), Path("page.html"))
    assert "5.4 h under Onward, against 11.6 h with a static sink" in report.answer
    assert 'id="map"' in Path("page.html").read_text()
    subject = read_subject(Path("comparison"), None, None)
    assert [row.lifetime_s for row in subject.lifetimes] == pytest.approx([41639.894, 19366.617])
    saved = read_json("comparison/history.json")
    for story, run in zip(subject.stories, saved["runs"], strict=True):
        assert [frame.left for frame in story.frames] == [frame["left"] for frame in run["frames"]]
        assert [list(stop) for stop in story.path] == run["path"]
        assert [row.used_j for row in story.motes] == [row["used_j"] for row in run["motes"]]


def test_reports_of_the_traces(scenario):
    emulated = read_subject(Path("emulated"), None, None)
    assert "100 % of 78 readings" in emulated.answer
    assert "mote 2 dies first, after 4.9 h" in emulated.answer
    assert (emulated.scene.motes, emulated.scene.battery_j) == (MOTES, [4, 4, 4, 5])
    collected = read_subject(Path("collected"), scenario, None)
    assert "98.88 % of 90 readings" in collected.answer
    assert "mote 3 dies first, after 5.6 h" in collected.answer


def test_the_sweeps_journal_is_read_and_added_to():
    path = Path("sweep/results.journal.jsonl")
    before, old = path.read_bytes(), Journal(path).rows
    found = [(row["lifetime_s"], row["moves"], row["first_dead"]) for row in old.values()]
    assert found == [(42717.581771343015, 0, "2"), (21958.757439537672, 24, "3")]
    swept = sweep(["lab.toml"], Path("sweep"), None, ["static"], engine="model", seeds=2, jobs=1)
    assert len(swept.rows) == 2 and path.read_bytes().startswith(before)
    assert old.items() < Journal(path).rows.items()


@pytest.mark.parametrize("engine", ["model", "emulator"])
def test_the_users_policy_steers(scenario, engine):
    path = compare(scenario, [POLICY], engine=engine, seeds=1, jobs=1).first_runs[0].path
    assert [place for _, place in path[:5]] == [1, 2, 0, 1, 2]


def test_the_fleet_and_its_key_provision_the_same_boards_again(scenario):
    fleet = Fleet.read(Path("lab.fleet.json"))
    assert (fleet.run, fleet.boards) == (1, read_json("lab.fleet.json")["boards"])
    folders = export(Order(scenario, POLICY), Path("new"), Path("lab.fleet.json"))
    assert len(folders) == 5
    for folder in folders:
        old, new = (
            read_json("boards", folder.name, "roamsink.json"),
            read_json(folder, "roamsink.json"),
        )
        # Were any of these to differ, a board would be shut out or would forget its saved state.
        for key in ("id", "address", "field", "key", "key_id", "run"):
            assert new[key] == old[key], (folder.name, key)
        assert new["key"] == Path("lab.fleet.key").read_text().split()[1]


def test_boards_boot_from_their_saved_state_and_carry_on(released, micropython):
    before = [saved_state(board) for board in sorted(Path("boards").iterdir())]
    mote_7, sink = before[-2:]
    assert (mote_7["boot"], mote_7["used_uj"], mote_7["counter"]) == (1, 266_546, 8193)
    assert (sink["boot"], sink["epoch"], sink["site"], sink["moves"]) == (1, 9, 2, 4)
    usage.restore_boards()
    printed = usage.rehearse(micropython, "again", moves=1)

    # The sink was in the east, not at its first site, and the user's policy goes on from there.
    go = records("again", "go")[0]
    assert (go.boot, go.fields[1:3]) == (2, [b"2", b"0"]) and int(go.fields[0]) > sink["epoch"]
    origins = {(int(got.fields[0]), int(got.fields[1])) for got in records("again", "got")}
    assert origins == {(int(mote), 2) for mote in MOTES}
    *motes, moved = after = [saved_state(board) for board in sorted(Path("bed/boards").iterdir())]
    assert all(new["counter"] > old["counter"] for old, new in zip(before, after, strict=True))
    assert all(new["used_uj"] > old["used_uj"] for old, new in zip(before, motes, strict=False))
    assert moved["moves"] > sink["moves"]
    # Checked here since these commands need boards.
    assert usage.missing(released.json_on_boards, printed) == {}
