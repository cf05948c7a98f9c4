"""A scenario's [policy] table."""

import json
import re

import pytest

import roamsink as api
from roamsink import InputError
from roamsink.study.choices import choose_all
from roamsink.study.parameters import check_parameters
from roamsink_fw.core.policies import Policy, Situation

from ..micropython import ROOT

PATIENT = f"{ROOT / 'examples' / 'patient.py'}:Patient"
PAGE = (ROOT / "docs" / "policies.md").read_text()
SMALL = ["motes.grid=4x4", "motes.side_m=60", "motes.energy_j=0.3", "sink.t_min_s=5000"]


class Tunable(Policy):
    count = 2
    share = 0.5
    eager = False
    mode = "near"
    goal = None
    tour = (1, 2)

    def worth(self):
        return self.count


def check(line, tmp_path):
    (tmp_path / "a.toml").write_text(f'[motes]\ngrid = "2x2"\nside_m = 20\n[policy]\n{line}\n')
    scenario = api.load(tmp_path / "a.toml")
    check_parameters(choose_all(["gmre", Tunable], "uniform"), scenario)
    return scenario.network.policy_parameters


@pytest.mark.parametrize("engine", ["model", "emulator"])
def test_a_sweep_varies_a_parameter(roamsink, engine):
    done = roamsink(
        *("sweep", "--engine", engine, "--policies", f"gmre,{PATIENT}", "--seeds", 1, "--jobs", 1),
        *("--vary", "policy.saving_percent=0,100", "--set", "policy.margin_percent=1e9"),
        *(f"--set={each}" for each in SMALL),
        *("--out", "out", "--json"),
    )
    assert done.returncode == 0 and "ignored" not in done.stderr, done.stderr
    rows = json.loads(done.stdout)["rows"]
    moved = [(row["policy"], row["policy.saving_percent"]) for row in rows if row["moves"]]
    assert len(rows) == 4 and moved == [(PATIENT, "0")]


def test_flash_gives_the_sink_its_parameters(roamsink, tmp_path):
    flash = ("flash", "testbed", "--export", "out", "--set")
    assert roamsink(*flash, "policy.margin_percent=2.5").returncode == 0
    told = json.loads((tmp_path / "out" / "sink" / "roamsink.json").read_text())
    assert told["parameters"] == {"margin_percent": 2.5}
    done = roamsink(*flash, "policy.margin_percent=wide")
    assert done.returncode == 2 and "should be a number, not 'wide'" in done.stderr


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("count = 5e4", 50_000),
        ("share = 1", 1),
        ("eager = true", True),
        ('mode = "far"', "far"),
        ("goal = 0.5", 0.5),
    ],
)
def test_a_value_that_suits_the_default_is_taken(line, value, tmp_path, caplog):
    (taken,) = check(line, tmp_path).values()
    assert (taken, type(taken)) == (value, type(value)) and not caplog.text


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("count = 2.5", "should be a whole number"),
        ("count = true", "should be a whole number"),
        ("eager = 1", "should be true or false"),
        ("mode = 3", "should be text"),
        ('margin_percent = "5"', "should be a number"),
        ("share = nan", "should be a finite number"),
        ("share = [1]", "should be a finite number"),
        ("tour = 1", "is a tuple of"),
        ("worth = 1", "is a method of"),
        ("next_site = 1", "is part of every policy"),
        ("needs_energy = false", "is part of every policy"),
        ("rng = 1", "is part of every policy"),
        ("_theirs = 1", "is no parameter"),
    ],
)
def test_any_other_is_an_error_that_names_the_line(line, cause, tmp_path):
    with pytest.raises(InputError, match=rf"a\.toml, line 5: policy\.\w+ .*{cause}"):
        check(line, tmp_path)


@pytest.mark.parametrize("override", ["policy=3", "policy.=3", "policy.a.b=3", "polcy.share=3"])
def test_a_malformed_key_is_an_error(override):
    with pytest.raises(InputError, match=r"policy\.NAME|is no parameter"):
        api.load("demo", [override])


def test_a_parameter_that_no_chosen_policy_has_gets_one_warning(caplog):
    options = {"overrides": [*SMALL, "policy.margin=5"], "engine": "model", "seeds": 1, "jobs": 1}
    api.compare("demo", ["static", "gmre"], **options)
    api.sweep("demo", vary={"sink.d_max_m": [50, 60]}, policies="gmre", **options)
    api.emulate("demo", "gmre", overrides=options["overrides"], duration_s=10)
    said = [line for line in caplog.messages if line.startswith("policy.margin is ignored")]
    assert len(said) == 3 and all("Did you mean margin_percent?" in line for line in said)


def test_the_page_describes_the_whole_situation():
    assert [name for name in vars(Situation(0, [], 0)) if f"| `{name}` |" not in PAGE] == []


@pytest.mark.parametrize("engine", ["model", "emulator"])
def test_the_pages_policy_sees_positions_and_the_time(engine, tmp_path):
    (tmp_path / "shuttle.py").write_text(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1])
    scenario = api.load("demo", [*SMALL, "policy.period_s=20000", "sink.d_max_m=200"])
    policy = f"{tmp_path / 'shuttle.py'}:Shuttle"
    (run,) = api.compare(scenario, policy, engine=engine, seeds=1, jobs=1).first_runs
    x_m = scenario.network.field.sites.xyz_m[:, 0]
    assert len(run.path) > 3
    for at_s, site in run.path[1:]:
        assert x_m[site] == (0 if at_s // 20_000 % 2 else 60)
