"""Priced routing and the price-steered sink."""

import struct
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roamsink_fw.core import policies
from roamsink_fw.core.routing import prices, site_costs
from roamsink_fw.core.routing.price_map import PriceMap
from roamsink_fw.core.routing.site_costs import SiteCosts
from roamsink_fw.core.sink_config import SinkConfig
from roamsink_fw.core.wire import frames
from roamsink_sim import provision
from roamsink_sim.model.cheapest import Cheapest
from roamsink_sim.world.network import Mission

from ..networks import Watched, corners, line, network, square

RING = [(10, 0), (20, 0), (20, 10), (10, 10), (0, 10), (30, 0)]
batteries_uj = st.integers(1, 10**15)


def priced(net, policy="static", **options):
    return Watched(net, policy, routing="priced", **options)


def random_network(seed, **options):
    rng = np.random.default_rng(seed)
    motes, sites = (rng.random((50, 2)) * 100).tolist(), (rng.random((6, 2)) * 100).tolist()
    return network(motes, sites, range_m=28, **{"energy_j": 10 ** rng.uniform(0, 2, 50), **options})


@given(st.integers(1, 2**130), st.integers(1, 2**130))
def test_codes_keep_the_order_and_three_digits_of_their_values(a, b):
    assert abs(prices.decode(prices.encode(a)) - a) * 1000 <= a
    assert (prices.encode(a) - prices.encode(b)) * (a - b) >= 0
    assert prices.encode(a) < prices.add(prices.encode(a), b) <= prices.MAX_CODE


@given(batteries_uj, st.floats(0, 0.99))
def test_a_price_rises_as_any_battery_drains_and_its_sums_fit_a_rank(battery_uj, share):
    battery_uj += 1000
    poorer, richer = (prices.price(int(s * battery_uj), battery_uj) for s in (share, share + 0.01))
    assert 2 * prices.STEPS <= prices.encode(richer) < prices.encode(poorer)
    assert prices.encode(255 * prices.price(0, 1)) < prices.MAX_CODE


def test_a_battery_twice_as_large_is_half_as_dear_when_equally_full():
    assert prices.price(10**6, 10**7) == pytest.approx(2 * prices.price(2 * 10**6, 2 * 10**7))


@pytest.mark.parametrize("seed", range(5))
def test_ranks_are_the_cheapest_sums(seed):
    net = random_network(seed, period_s=np.inf)
    run = priced(net, seed=seed)
    run.advance(20)
    batteries = [round(joules * 1e6) for joules in net.energy_j]
    best = Cheapest(net.field).costs(np.array([float(prices.price(b, b)) for b in batteries]), [0])
    assert [float(prices.decode(rank)) for rank in run.metrics()] == pytest.approx(
        best[0], rel=0.07
    )


def test_once_the_sink_knows_the_prices_nearly_every_mote_announces_just_twice():
    run = priced(random_network(1, period_s=500, energy_j=np.geomspace(1, 3, 50)))
    run.advance(100_000)
    floods = len(run.numbers("arrive"))
    assert floods > 5 and len(run.sent(frames.FLOOD)) < 1.1 * 2 * 51 * floods


def test_load_is_shared_in_proportion_to_unequal_batteries():
    diamond = [(10, 0), (0, 10), (10, 10)]
    net = network(diamond, [(0, 0)], energy_j=[0.3, 0.9, 50], period_s=[np.inf, np.inf, 20])
    outcome = priced(net).run()
    assert outcome.used_j[:2] == pytest.approx([0.3, 0.9], rel=0.05)


def find_loop(run):
    """A mote whose parents, all in its epoch, lead back to it."""
    for address in run.boards.keys() - {frames.SINK}:
        epoch, seen = run.node(address).state.epoch, set()
        while address in run.boards and address != frames.SINK:
            node = run.node(address)
            if node.state.epoch != epoch or not node.routing.parents:
                break
            if address in seen:
                return address
            seen.add(address)
            address = node.routing.parents[0]
    return None


@pytest.mark.parametrize(("seed", "loss"), [(0, 0), (1, 0.1), (2, 0.3)])
def test_routes_hold_no_loop_at_any_frame_while_prices_change(seed, loss):
    net = random_network(seed, period_s=400, loss=loss, energy_j=np.geomspace(0.1, 0.5, 50))
    run, loops = priced(net, "price", seed=seed), []
    run.medium.tap = lambda *_: loops.append(find_loop(run))
    outcome = run.run(20_000)
    assert len(run.numbers("arrive")) > 5 and set(loops) == {None}
    assert (outcome.drops, run.tracker.delivered_twice) == ({}, 0) and outcome.queued < 10


@pytest.mark.parametrize("fault", ["dies", "cannot hear", "reboots"])
def test_a_mote_finds_another_way_when_its_parent_fails(fault):
    run = priced(network(RING, [(0, 0)]))
    run.advance(500)
    assert run.node(2).routing.parents == [1]
    {"dies": run.power_off, "reboots": run.power_on, "cannot hear": lambda a: run.deafen(a, 2)}[
        fault
    ](1)
    outcome = run.run(5000)
    assert outcome.queued <= 1 and not outcome.drops
    assert run.node(2).routing.parents == ([1] if fault == "reboots" else [3])


def test_motes_that_are_cut_off_stop_counting_and_hold_their_packets():
    run = priced(network([(10, 0), (20, 0), (28, 5), (28, -5)], [(0, 0)]))
    run.advance(500)
    run.power_off(1)
    run.advance(1400)
    assert [run.node(mote).state.metric for mote in (2, 3, 4)] == [frames.NO_ROUTE] * 3
    assert len(run.sent(frames.FLOOD, after_s=500)) < 200
    run.power_on(1)
    outcome = run.run(2500)
    assert outcome.queued <= 1 and not outcome.drops


def test_the_sink_logs_readings_without_the_prices_before_them():
    run = priced(network(line(2), [(0, 0)]))
    run.advance(500)
    assert {tuple(record.fields[5:]) for record in run.records("got")} == {(b"64", b"-")}


def test_the_sink_learns_from_frames_what_each_site_would_cost(monkeypatch):
    net, seen = network(square(4), corners(4), energy_j=np.linspace(20, 50, 16)), []
    monkeypatch.setattr(policies.Price, "next_site", lambda _, s: seen.append(s.cost) or s.site)
    run = priced(net, "price")
    run.advance(1.1 * provision.refresh_s(net))
    motes = [run.node(address) for address in run.addresses]
    true = [
        float(prices.price(m.meter.residual_uj(0), round(j * 1e6)))
        for m, j in zip(motes, net.energy_j, strict=True)
    ]
    expected = Cheapest(net.field).costs(np.array(true), [0, 1, 2, 3]).sum(axis=1)
    costs = np.array([seen[0][site] for site in range(4)])
    assert costs / costs.sum() == pytest.approx(expected / expected.sum(), rel=0.02)


def test_motes_that_make_no_readings_still_tell_their_prices():
    net = network(line(3), [(0, 0), (40, 0)], energy_j=[0.5, 50, 0.5], period_s=[np.inf, 5, np.inf])
    run = priced(net, "price")
    outcome = run.run()
    assert Counter(run.visited()).keys() == {0, 1} and run.sent(frames.NEWS)
    assert outcome.used_j[[0, 2]] == pytest.approx([0.5, 0.5], rel=0.15)


def test_a_site_that_seems_cheap_only_because_little_is_known_is_not_eligible():
    net = network(line(3), [(0, 0), (40, 0), (20, 5)])
    price_map = PriceMap(SinkConfig(provision.for_sink(net, Mission("price", 0, routing="priced"))))
    for origin, is_site, fact in ((1, 1, 0), (2, 0, 1), (3, 1, 1)):
        price_map.learn(origin, struct.pack("<HH", 20_000 | is_site, fact), True)
    costing = SiteCosts(price_map, [0, 1, 2])
    while costing.sites:
        costing.step()
    assert [costing.found[site][0] for site in range(3)] == [2, 1, 0]
    assert costing.costs().keys() == {0}


def test_no_step_of_a_decision_looks_at_more_than_a_few_motes(monkeypatch):
    net = network(line(200), [(0, 0), (2010, 0)])
    price_map = PriceMap(SinkConfig(provision.for_sink(net, Mission("price", 0, routing="priced"))))
    for mote in range(1, 201):
        price_map.learn(mote, struct.pack("<HH", 2048, max(1, mote - 1)), True)
    price_map.learn(1, struct.pack("<HH", 2049, 0), False)
    price_map.codes[0] = 2048
    looks = []
    for module, name in ((site_costs, "heappop"), (prices, "decode")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda it, real=real: looks.append(it) or real(it))
    costing = SiteCosts(price_map, [0])
    while costing.sites:
        looks.clear()
        costing.step()
        assert 0 < len(looks) <= 10
    assert costing.costs() == {0: prices.decode(2048) * sum(range(1, 201))}


def test_with_nothing_known_or_nothing_to_gain_the_sink_stays():
    situation = policies.Situation(2, [0, 1], 0)
    assert policies.Price(None, None).next_site(situation) == 2
    situation.cost = {0: 5, 1: 5, 2: 5}
    assert policies.Price(None, None).next_site(situation) == 2


def test_gmre_surveys_over_priced_routes_between_floods_of_prices():
    run = priced(network(square(4), corners(4), energy_j=1, t_min_s=20_000), "gmre")
    outcome = run.run(100_000)
    assert len(run.numbers("energy")) == 4 * 4 and len(run.numbers("arrive")) > 10
    assert len(outcome.path) > 3 and not outcome.drops
