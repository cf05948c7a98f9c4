"""SamplingRadio radios and the physical ledger, in both engines."""

import pytest

from roamsink.scenario import load_scenario
from roamsink.study.compare import compare
from roamsink_sim.model.flow import FlowModel
from roamsink_sim.world.network import Mission

from ..networks import Watched

FIELD = (
    *("motes.grid=4x4", "motes.side_m=60", "motes.range_m=21", "sink.grid=2x2"),
    *("radio.profile=tr1000-pyboard", "radio.ledger=physical", "faults.drift_ppm=50"),
    *("motes.rate_bps=0.853", "sink.t_min_s=8000"),
)


def scenario(*overrides):
    return load_scenario("demo", [*FIELD, "motes.energy_j=2000", *overrides])


@pytest.mark.parametrize(("policy", "routing"), [("gmre", "uniform"), ("price", "priced")])
def test_dozing_motes_follow_a_moving_sink_and_meter_what_they_spend(policy, routing):
    run = Watched(scenario("motes.energy_j=300").network, policy, routing=routing)
    outcome = run.run(40_000)
    assert len(run.visited()) > 1 and outcome.dropped == 0 and outcome.queued < 16
    assert outcome.radio_on_share.max() < 0.02
    metered_j = [
        300 - run.node(address).meter.residual_uj(run.boards[address].uptime_us()) / 1e6
        for address in run.addresses
    ]
    assert metered_j == pytest.approx(outcome.used_j, rel=0.01)


def test_wake_time_follows_the_load_and_the_model_knows_the_cost():
    net = scenario().network
    outcome = Watched(net).run(60_000)
    leaf, relay = outcome.radio_on_share[15], outcome.radio_on_share[1]
    assert leaf < 0.005 and relay > 1.5 * leaf
    modelled = FlowModel(net).run(Mission("static", 0), 1, 60_000)
    assert modelled.used_j == pytest.approx(outcome.used_j, rel=0.1)


def test_a_board_that_never_sleeps_lasts_as_long_as_its_idle_power_allows():
    always_on = compare(scenario("radio.wake_s=0"), ["static", "gmre"], engine="model", seeds=1)
    idle_s = 2000 / (185e-3 + 12.5e-3)
    assert always_on.results[0].lifetime_s == pytest.approx(idle_s, rel=0.002)
    assert always_on.any_routing_s <= idle_s
    assert not always_on.verdict.pays
    assert "does not pay" in str(always_on.verdict) and "always on" in str(always_on.verdict)


def test_moving_pays_on_a_thrifty_board_that_a_profile_file_describes(roamsink, tmp_path):
    (tmp_path / "mine.toml").write_text('base = "tr1000-pyboard"\nawake_w = 5e-3\nsleep_w = 1e-5\n')
    settings = [*FIELD, "motes.grid=7x7", "motes.side_m=120", "motes.energy_j=200"]
    flags = [f"--set={each}" for each in [*settings, "radio.profile=mine.toml", "sink.grid=4x4"]]
    done = roamsink("compare", "--engine=model", "--seeds=1", "--policies=static,opt", *flags)
    assert "Moving the sink pays" in done.stdout and "dominated by traffic" in done.stdout


def test_a_life_of_few_stays_draws_a_warning(caplog):
    compare(scenario("sink.t_min_s=500000"), ["gmre"], engine="model", seeds=1)
    assert "t_min" in caplog.text
