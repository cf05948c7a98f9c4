"""The site that a sink logs is where it is, however it was flashed or carried."""

from pathlib import Path

import pytest

from roamsink_fw.board import store
from roamsink_fw.core import trace
from roamsink_fw.core.wire import frames
from roamsink_fw.core.wire.frames import NO_SITE
from roamsink_sim.provision import fingerprint

from ..networks import Watched, corners, network, square

NETWORK = network(square(3), corners(3), d_max_m=21, move_limit_s=300)
UNASKED = 2**32 + int(fingerprint(NETWORK.field), 16)
WHICH_SITE = 65534
PLAN = ((0, 5000), (1, 5000), (3, 1000))
# As the release saved it, at site 3.
SAVED = "1 9 boot 2 counter 0 departure 6 epoch 7 goal -1 home 1 key_id 0 moves 3 run 1 site 3"


@pytest.fixture(autouse=True)
def board_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def flashed(policy, plan=(), parked=3, saved=SAVED, run_id=2):
    """An emulation whose sink boots from a board's store, on a rover that is already parked."""
    if saved:
        Path(store.SLOTS[1]).write_bytes(trace.seal(saved))
    values = {"run": run_id, "key_id": 0, "boots_before": 0, "start_site": 0}
    run = Watched(NETWORK, policy, plan=plan)
    run.hardware[frames.SINK].flash.open().save(store.open_store(values).load())
    run.vehicle.park(parked)
    run.power_on(frames.SINK)
    return run


def tell(run, site, number=UNASKED):
    run.boards[frames.SINK].on_vehicle(number, site)


def arrivals(run):
    return [site for _, site in run.numbers("arrive")]


@pytest.mark.parametrize(
    ("policy", "plan", "saved"),
    [
        ("opt", PLAN, SAVED),
        ("opt", PLAN, None),
        ("opt", PLAN[:1], SAVED),
        ("perimeter", PLAN, SAVED),
        ("gmre", (), SAVED),
        ("rm", (), None),
        ("static", (), SAVED),
    ],
)
def test_a_newly_flashed_sink_claims_no_site_until_it_is_taken_to_its_start(policy, plan, saved):
    run = flashed(policy, plan, saved=saved)
    run.advance(990)
    assert arrivals(run) == [NO_SITE] and run.outcome().delivered > 70
    run.advance(1100)
    assert arrivals(run) == [NO_SITE, 0] and run.vehicle.place == 0
    assert run.records("go")[0].fields[-1] == b"far"


def test_the_plan_begins_only_at_its_first_site_and_survives_a_reboot_on_the_way():
    run = flashed("opt", PLAN)
    run.advance(10)
    tell(run, 3)
    run.power_on(frames.SINK)
    run.advance(20)
    tell(run, WHICH_SITE)
    run.advance(20_000)
    assert arrivals(run) == [NO_SITE, 3, 3, 3, 0, 1, 3]
    (start_s, _), (next_s, _), _ = run.vehicle.path[-3:]
    assert start_s < 40 and next_s - start_s == pytest.approx(5000, abs=20)
    assert [len(record.fields) for record in run.records("go")] == [5, 4, 4]


def test_a_sink_that_is_told_it_is_at_its_start_begins_there():
    run = flashed("opt", PLAN, parked=0)
    run.advance(10)
    tell(run, 0)
    run.advance(5100)
    assert arrivals(run) == [NO_SITE, 0, 1] and len(run.records("leave")) == 1


def test_a_released_sinks_state_goes_on_under_the_same_run():
    run = flashed("static", run_id=1)
    run.advance(2000)
    assert run.numbers("arrive") == [(8, 3)]


@pytest.mark.parametrize("saved", [None, SAVED.replace("site 3", "site 0")])
def test_a_static_sink_that_no_host_speaks_to_takes_its_start_on_trust(saved):
    run = flashed("static", parked=0, saved=saved)
    run.advance(2000)
    assert arrivals(run) == [NO_SITE, 0] and not run.records("leave")


def test_a_static_sink_trusts_its_host_first():
    run = flashed("static", saved=None)
    run.advance(10)
    tell(run, NO_SITE)
    run.advance(2000)
    assert run.visited()[-2:] == [3, 0] and arrivals(run)[-2:] == [NO_SITE, 0]


@pytest.mark.parametrize("policy", ["opt", "static"])
@pytest.mark.parametrize("steps", [[3], [NO_SITE], [NO_SITE, 2, NO_SITE, 3]])
def test_carried_off_a_fixed_route_it_logs_that_and_goes_back(policy, steps):
    run = Watched(NETWORK, policy, plan=PLAN if policy == "opt" else ())
    run.advance(100)
    run.vehicle.park(3)
    for site in steps:
        tell(run, site)
    run.advance(7000)
    assert arrivals(run) == [0, *steps, 0, *[1] * (policy == "opt")]


def test_a_free_policy_goes_on_from_where_it_was_carried():
    run = Watched(NETWORK, "rm")
    run.advance(100)
    run.vehicle.park(3)
    tell(run, 2, UNASKED + 1)
    tell(run, 77)
    tell(run, 3)
    run.advance(9000)
    assert arrivals(run)[:2] == [0, 3] and run.numbers("leave")[0][1] == 3
    assert all(len(record.fields) == 4 for record in run.records("go"))
