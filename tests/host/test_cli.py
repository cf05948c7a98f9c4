import json
import os
import subprocess
import sys

import pytest

SMALL = """
[motes]
grid = "6x6"
side_m = 105
energy_j = 0.8
[sink]
grid = "3x3"
t_min_s = 50000
"""
ROW_KEYS = {"policy", "routing", "lifetime_s", "ci95_s", "latency_s", "hops"}


@pytest.fixture(autouse=True)
def small(tmp_path):
    (tmp_path / "s.toml").write_text(SMALL)


def parsed(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_compare_ranks_the_policies_and_accounts_for_every_reading(roamsink, tmp_path):
    whole = parsed(roamsink("compare", "s.toml", "--seeds", 2, "--json", "--out", "out"))
    assert (whole["engine"], whole["motes"], whole["sites"]) == ("emulator", 36, 9)
    lifetime_s = {row["policy"]: row["lifetime_s"] for row in whole["results"]}
    bound_s = whole["bounds"]["fixed_routing_s"]
    assert bound_s > lifetime_s["opt"] > lifetime_s["gmre"] > lifetime_s["static"]
    for row in whole["results"]:
        assert row.keys() >= ROW_KEYS and row["ci95_s"] > 0 and row["dropped"] == 0
        assert row["generated"] == row["delivered"] + row["queued"]
    assert json.loads((tmp_path / "out" / "comparison.json").read_text()) == whole


@pytest.mark.parametrize(
    ("command", "saved"),
    [
        ("compare --engine model --policies static --seeds 1 --out o", "o/comparison.json"),
        ("plan --out p.json", "p.json"),
    ],
)
def test_results_are_saved_though_nobody_reads_the_output(tmp_path, command, saved):
    reader, writer = os.pipe()
    os.close(reader)
    words = [sys.executable, "-u", "-m", "roamsink", *command.split(), "s.toml"]
    subprocess.run(words, cwd=tmp_path, stdout=writer, timeout=300)
    os.close(writer)
    assert json.loads((tmp_path / saved).read_text())


def test_results_do_not_depend_on_the_cores_or_the_command(roamsink):
    options = ("s.toml", "--seed", 5, "--json", "--set", "motes.energy_j=0.2")
    one, two = (
        parsed(roamsink("compare", *options, "--policies", "rm,gmre", "--seeds", 1, "--jobs", jobs))
        for jobs in (1, 2)
    )
    alone = parsed(roamsink("emulate", *options, "--policy", "gmre"))
    assert one == two
    assert {key: alone[key] for key in ROW_KEYS} == {
        key: one["results"][1][key] for key in ROW_KEYS
    }


def test_the_table_shows_a_policy_with_no_route_as_unknown(roamsink):
    done = roamsink("compare", "s.toml", "--policies", "static,opt", "--set", "sink.t_min_s=1e9")
    rows = {line.split()[0]: line.split()[1:] for line in done.stdout.splitlines() if line}
    assert "1.00x" in rows["STATIC"] and set(rows["OPT"]) == {"-"}
    assert "OPT has no route" in done.stderr


def test_from_a_trace_to_costs_to_a_plan(roamsink, tmp_path):
    run = parsed(
        roamsink("emulate", "s.toml", "--policy", "rm", "--duration", 5e5, "--out", "t", "--json")
    )
    assert run["lifetime_s"] is None and len(list((tmp_path / "t" / "raw").iterdir())) == 37
    assert (tmp_path / "t" / "raw" / "sink.log").read_text().count(" got ") == run["delivered"]
    costs = parsed(roamsink("costs", "s.toml", "--trace", "t", "--out", "c.csv", "--json"))
    assert costs["measured"] > 36 and costs["measured"] + costs["analytic"] == 36 * 9
    measured = parsed(roamsink("plan", "s.toml", "--costs", "c.csv", "--json"))
    analytic = parsed(roamsink("plan", "s.toml", "--json"))
    assert measured["status"] == "optimal" and measured["gap"] <= 0.001
    assert measured["route"][0].keys() == {"site", "x_m", "y_m", "stay_s"}
    assert analytic["lifetime_s"] != measured["lifetime_s"]
    assert analytic["lifetime_s"] == pytest.approx(measured["lifetime_s"], rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "layout", "message"),
    [
        (["gone.toml"], "", "gone.toml: no such file"),
        (["--set", "sink.tmin_s=5"], "", "Did you mean sink.t_min_s?"),
        (["--set", "motes.range_m=-3"], "", "greater than 0"),
        (["--set", "motes.layout=m.txt"], "1 0 0\n1 5 0", "m.txt, line 2: duplicate id 1"),
        (["--set", "motes.layout=m.txt"], "a 0 0\nb 9 0\nfar 300 0", "mote far. A range_m of 191"),
        (["--policies", "gmer"], "", "Did you mean gmre?"),
        (["--seeds", "0"], "", "seeds"),
        (["--out", "m.txt"], "", "m.txt: cannot make this folder"),
    ],
)
def test_bad_input_gives_one_message_and_exit_2(roamsink, tmp_path, arguments, layout, message):
    (tmp_path / "m.txt").write_text(layout)
    done = roamsink("compare", "--json", *arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


def test_help_needs_no_heavy_library():
    check = "import sys, roamsink.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_the_model_gives_the_same_keys_and_both_bounds(roamsink):
    whole = parsed(roamsink("compare", "s.toml", "--engine", "model", "--json"))
    *papers_s, price_s = (row["lifetime_s"] for row in whole["results"])
    assert whole["engine"] == "model" and all(row.keys() >= ROW_KEYS for row in whole["results"])
    assert (
        max(papers_s)
        < whole["bounds"]["fixed_routing_s"]
        < price_s
        < whole["bounds"]["any_routing_s"]
    )


def test_a_plan_resumes_from_where_a_trace_ends(roamsink, tmp_path):
    whole = parsed(roamsink("plan", "s.toml", "--start", 3, "--out", "p.json", "--json"))
    first, second = whole["route"][:2]
    spent_s = first["stay_s"] + 10_000
    options = ("--policy", "opt", "--plan", "p.json", "--duration", spent_s, "--out", "t")
    assert roamsink("emulate", "s.toml", *options).returncode == 0
    rest = parsed(roamsink("plan", "s.toml", "--resume", "t", "--visits", "auto", "--json"))
    assert (first["site"], rest["route"][0]["site"], rest["visits"]) == ("3", second["site"], None)
    assert spent_s + rest["lifetime_s"] == pytest.approx(whole["lifetime_s"], rel=0.03)

    assert roamsink("emulate", "s.toml", "--policy", "static", "--out", "t").returncode == 0
    over = parsed(roamsink("plan", "s.toml", "--resume", "t", "--json"))
    assert over["status"] == "infeasible" and "mote" in over["reason"]
