import csv
import shutil

import numpy as np
import pytest

from roamsink.errors import InputError
from roamsink.planner import Plan, Stop
from roamsink.planner.costs import analytic_costs, read_costs
from roamsink.scenario import load_scenario
from roamsink.study.emulate import emulate
from roamsink.traces.measure import measure_costs

SMALL = ["motes.grid=5x5", "motes.side_m=84", "motes.energy_j=50", "sink.grid=3x3"]
PERIOD_S = 8192


@pytest.fixture(scope="module")
def scenario():
    return load_scenario("demo", SMALL)


@pytest.fixture(scope="module")
def traced(scenario, tmp_path_factory):
    """A thousand packets per mote at each of two sites, and a glimpse of a third."""
    folder = tmp_path_factory.mktemp("trace")
    route = [Stop(site, 0, 0, 1004 * PERIOD_S) for site in ("1", "2", "5")]
    plan = Plan("optimal", None, None, None, route)
    return folder, emulate(scenario, "opt", folder, duration_s=2001.5 * PERIOD_S, plan=plan)


def test_measured_costs_agree_with_analytic_ones(scenario, traced):
    measurement = measure_costs(scenario, traced[0])
    measured, analytic = measurement.costs, analytic_costs(scenario)
    for site in (0, 1):
        busiest = np.argsort(-analytic.c_w.value[:, site])[:10], site
        assert measured.c_w.measured[busiest].all() and measured.f_j.measured[busiest].all()
        assert measured.c_w.value[busiest] == pytest.approx(analytic.c_w.value[busiest], rel=0.05)
        assert measured.f_j.value[busiest] == pytest.approx(analytic.f_j.value[busiest], rel=0.25)
    assert measurement.used_j == pytest.approx(traced[1].outcome.used_j, rel=0.01)


def test_the_intervals_are_narrow_and_mostly_hold_the_analytic_value(scenario, traced):
    measured, analytic = measure_costs(scenario, traced[0]).costs.c_w, analytic_costs(scenario).c_w
    error_w, ci95_w = abs(measured.value - analytic.value)[:, :2], measured.ci95[:, :2]
    assert (ci95_w < 0.06 * analytic.value[:, :2]).all()
    assert (error_w <= ci95_w).mean() >= 0.8


def test_unobserved_pairs_are_filled_and_marked(scenario, traced, tmp_path, caplog):
    measure_costs(scenario, traced[0]).costs.write(tmp_path / "c.csv")
    rows = list(csv.DictReader((tmp_path / "c.csv").read_text().splitlines()))
    assert list(rows[0])[:4] == ["mote", "site", "c_w", "f_j"] and len(rows) == 25 * 9
    assert {row["site"] for row in rows if row["source"] == "measured"} == {"1", "2"}
    assert all(float(row["c_w"]) > 0 and float(row["f_j"]) > 0 for row in rows)
    assert "never observed 175 of 225" in caplog.text


@pytest.mark.parametrize(("stayed_s", "measured"), [(5, False), (400, False), (6000, True)])
def test_a_long_move_alone_does_not_measure_the_site_that_it_ends_at(tmp_path, stayed_s, measured):
    # A reading per 512 s, and 42 m to travel in 840 s.
    slow = load_scenario(
        "demo", [*SMALL, "motes.rate_bps=8", "sink.speed_mps=0.05", "sink.t_min_s=2000"]
    )
    plan = Plan("optimal", None, None, None, [Stop("1", 0, 0, 2000), Stop("2", 0, 0, 1e6)])
    emulate(slow, "opt", tmp_path, duration_s=2000 + 840 + stayed_s, plan=plan)
    c_w = measure_costs(slow, tmp_path).costs.c_w
    assert c_w.measured[:, 0].all() and (c_w.measured[:, 1] == measured).all()
    assert (c_w.value > 0).all()


def test_damage_and_gaps_lose_detail_but_no_energy(scenario, traced, tmp_path, caplog):
    shutil.copytree(traced[0], tmp_path / "t")
    log = tmp_path / "t" / "raw" / "mote-2.log"
    lines = log.read_bytes().splitlines(keepends=True)
    meters = [index for index, line in enumerate(lines) if b" meter " in line]
    for index in meters[3:9]:
        lines[index] = lines[index].replace(b" meter 1 ", b" meter 7 ")
    lines[meters[10]] = lines[meters[10]].rstrip()
    log.write_bytes(b"\xff\x00boot garbage\r\n" + b"".join(lines))
    clean, damaged = measure_costs(scenario, traced[0]), measure_costs(scenario, tmp_path / "t")
    assert (damaged.damaged_lines, damaged.records) == (7, clean.records - 6)
    assert damaged.costs.c_w.value == pytest.approx(clean.costs.c_w.value)
    assert "7 damaged line(s)" in caplog.text and "mote-2.log" in caplog.text


def test_a_trace_of_another_field_or_without_energy_is_refused(scenario, traced, tmp_path):
    with pytest.raises(InputError, match="other motes or sites"):
        measure_costs(load_scenario("demo"), traced[0])
    (tmp_path / "notes.log").write_text("hello\n")
    with pytest.raises(InputError, match="holds no energy"):
        measure_costs(scenario, tmp_path)


def test_emulate_does_not_overwrite_a_field_trace(scenario, tmp_path):
    (tmp_path / "raw").mkdir()
    (tmp_path / "raw" / "sink.log").write_text("precious")
    with pytest.raises(InputError, match="did not write"):
        emulate(scenario, "static", tmp_path, duration_s=10)
    assert (tmp_path / "raw" / "sink.log").read_text() == "precious"


def test_a_cost_file_is_read_back_and_its_gaps_are_not_zero(scenario, tmp_path, caplog):
    analytic = analytic_costs(scenario)
    analytic.write(tmp_path / "c.csv")
    assert read_costs(scenario, tmp_path / "c.csv").f_j.value == pytest.approx(analytic.f_j.value)
    (tmp_path / "c.csv").write_text("Mote;Site;C_W;F_J\n3;2;1,5E-06;\n")
    expected_w = analytic.c_w.value.copy()
    expected_w[2, 1] = 1.5e-6
    assert read_costs(scenario, tmp_path / "c.csv").c_w.value.tolist() == expected_w.tolist()
    assert "analytic model fills" in caplog.text


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("99,1,1e-6,0", "line 2: demo has no mote '99'"),
        ("1,x,1e-6,0", "line 2: demo has no site 'x'"),
        ("1,1,-1e-6,0", "line 2: c_w must not be negative"),
        ("1,1,1e-6,0\n1,1,2e-6,0", "line 3: mote 1 at site 1 is on line 2 too"),
        ("\n".join(f"{mote},4,0,0" for mote in range(1, 26)), "every c_w at site 4 is 0"),
        ("1,1,,", "no costs"),
    ],
    ids=range(6),
)
def test_a_bad_cost_file_is_refused(scenario, tmp_path, rows, message):
    (tmp_path / "c.csv").write_text("mote,site,c_w,f_j\n" + rows)
    with pytest.raises(InputError, match=message):
        read_costs(scenario, tmp_path / "c.csv")
