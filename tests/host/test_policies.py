"""Priced routing, the baselines and users' own policies, through `compare`."""

from itertools import pairwise

import pytest

from roamsink.errors import InputError
from roamsink.scenario import load_scenario
from roamsink.study.choices import choose, mission_for
from roamsink.study.compare import compare
from roamsink_sim.model.flow import FlowModel
from roamsink_sim.world.field import Field
from roamsink_sim.world.perimeter import perimeter_tour

from ..micropython import ROOT
from ..networks import line, points, square

SMALL = ["motes.grid=6x6", "motes.side_m=105", "sink.grid=3x3", "motes.energy_j=1"]
PATIENT = f"{ROOT / 'examples' / 'patient.py'}:Patient"
HEAD = "from roamsink_fw.core.policies import Policy\nclass Mine(Policy):\n"


def lifetimes_s(comparison):
    return {(row.policy, row.routing): row.lifetime_s for row in comparison.results}


@pytest.mark.parametrize("loss", [0, 0.1])
def test_price_outlives_the_papers_best_and_the_engines_agree(loss):
    scenario = load_scenario("demo", [*SMALL, f"radio.loss={loss}"])
    emulated = compare(scenario, ["gmre", "opt", "price"], seeds=1)
    modelled = compare(scenario, ["price"], engine="model", seeds=1).results[0]
    gmre, opt, price = emulated.results
    assert max(gmre.lifetime_s, opt.lifetime_s) < price.lifetime_s < emulated.any_routing_s
    assert price.lifetime_s > 0.85 * emulated.any_routing_s
    assert price.dropped == 0 and price.queued < 5
    assert modelled.lifetime_s == pytest.approx(price.lifetime_s, rel=0.05)


def test_both_routings_and_the_baselines_are_rows_of_their_own():
    names = ["static", "perimeter", "price"]
    comparison = compare(load_scenario("demo", SMALL), names, engine="model", routing="both")
    found = lifetimes_s(comparison)
    assert list(found) == [
        *(("static", "uniform"), ("perimeter", "uniform"), ("price", "priced")),
        *(("static", "priced"), ("perimeter", "priced")),
    ]
    assert found["perimeter", "uniform"] < found["perimeter", "priced"] < found["price", "priced"]
    assert found["price", "priced"] < comparison.any_routing_s


@pytest.mark.parametrize(
    ("sites", "d_max_m", "tour"),
    [
        (square(3), 15, [0, 1, 2, 5, 8, 7, 6, 3]),
        (line(3), 10, [0, 1, 2, 1]),
        ([(0, 0), (20, 0), (10, 20), (10, 7)], 14, [0, 3, 1, 3, 2, 3]),
        (square(2), 1, [0]),
    ],
)
def test_the_perimeter_tour_keeps_to_the_rim_and_to_d_max(sites, d_max_m, tour):
    field = Field(points(*square(4)), points(*sites), 11, d_max_m)
    assert perimeter_tour(field) == tour
    assert len(tour) == 1 or all(b in field.adjacent(a) for a, b in pairwise([*tour, tour[0]]))


def test_the_perimeter_sink_goes_round_and_round():
    scenario = load_scenario("demo", SMALL)
    path = FlowModel(scenario.network).run(mission_for(scenario, "perimeter")).path
    assert [site for _, site in path[:17]] == [0, 1, 2, 5, 8, 7, 6, 3] * 2 + [0]


def test_the_example_policy_runs_in_both_engines_and_moves_less():
    scenario = load_scenario("demo", SMALL)
    price, patient = compare(scenario, ["price", PATIENT], engine="model", seeds=1).results
    [emulated] = compare(scenario, [PATIENT], seeds=1).results
    assert 0 < patient.moves < price.moves / 2 and 0 < emulated.moves < price.moves / 2
    assert emulated.lifetime_s == pytest.approx(patient.lifetime_s, rel=0.05)


@pytest.mark.parametrize("engine", ["model", "emulator"])
@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("  def next_site(self, s):\n    return 1 / 0", r"mine\.py, line 4: ZeroDivisionError"),
        ("  def next_site(self, s):\n    return 99", r"mine\.py: next_site chose 99"),
    ],
)
def test_a_fault_in_a_running_policy_names_its_file(tmp_path, engine, body, message):
    (tmp_path / "mine.py").write_text(HEAD + body)
    with pytest.raises(InputError, match=message):
        compare(load_scenario("demo", SMALL), [f"{tmp_path}/mine.py:Mine"], engine=engine, seeds=1)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("bad.py:Mine", r"bad\.py, line 3: SyntaxError"),
        ("good.py:Other", "no class Other"),
        ("good.py", "Name the policy's class"),
        ("gone.py:Mine", r"gone\.py: cannot read"),
        ("price+uniform", "needs priced routing"),
        ("gmre+cheap", "Unknown routing"),
    ],
)
def test_a_policy_that_cannot_be_loaded_is_refused(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.py").write_text(HEAD + "  def (")
    (tmp_path / "good.py").write_text(HEAD + "  pass")
    with pytest.raises(InputError, match=message):
        choose(name)
