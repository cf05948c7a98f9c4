"""Floods, the gradient and forwarding, with faults put in by hand."""

import struct
from collections import Counter

import numpy as np
import pytest

from roamsink_fw.core.wire import frames
from roamsink_sim.world import geometry

from ..networks import Watched, corners, line, network, square


def assert_all_accounted(run):
    outcome = run.outcome()
    assert (outcome.drops, run.tracker.delivered_twice) == ({}, 0)
    assert outcome.delivered > 0
    return outcome


@pytest.mark.parametrize("seed", range(6))
def test_every_mote_learns_its_hop_count_and_all_its_parents(seed):
    motes = (np.random.default_rng(seed).random((60, 2)) * 100).tolist()
    net = network(motes, [(50, 50)], range_m=26)
    run = Watched(net, seed=seed)
    run.advance(5)
    hops = net.field.hops[0]
    assert run.metrics() == hops.tolist()
    for row in np.flatnonzero(hops > 1):
        closer = [o + 1 for o in geometry.neighbours(net.field.links, row) if hops[o] < hops[row]]
        assert sorted(run.node(row + 1).routing.parents) == closer


def test_each_packet_goes_to_a_uniformly_drawn_parent():
    fan = [(8, -5), (9, 0), (8, 5), (16, 0)]
    run = Watched(network(fan, [(0, 0)], period_s=[np.inf, np.inf, np.inf, 10]))
    run.advance(30_000)
    shares = Counter(fields.dst for fields in run.sent(frames.DATA) if fields.src == 4)
    assert sorted(shares) == [1, 2, 3]
    assert all(count == pytest.approx(1000, rel=0.1) for count in shares.values())


def test_a_lower_count_that_comes_late_is_taken_and_announced_again():
    ring = [(10, 0), (20, 0), (20, 10), (10, 10), (0, 10), (30, 0)]
    run = Watched(network(ring, [(0, 0)]))
    run.deafen(2, 1)
    run.advance(5)
    assert (run.node(2).state.metric, run.node(6).state.metric) == (4, 5)
    run.deafen(2, 1, 0)
    run.advance(1000)
    assert (run.node(2).state.metric, run.node(6).state.metric) == (2, 3)


def test_trickle_repairs_a_mote_that_missed_both_floods():
    silent = network(line(4), [(0, 0), (40, 10)], period_s=np.inf, t_min_s=100)
    run = Watched(silent, "opt", plan=((0, 100), (1, 100)))
    run.advance(99)
    run.deafen(1, 2)
    run.deafen(1, frames.SINK)
    run.advance(110)
    assert (run.node(1).state.epoch, run.node(2).state.epoch) == (1, 3)
    run.deafen(1, 2, 0)
    run.advance(400)
    assert (run.node(1).state.epoch, run.node(1).state.metric) == (3, 4)


def test_an_old_flood_that_comes_late_changes_nothing():
    run = Watched(network(line(2), [(0, 0), (30, 0)], t_min_s=50), "opt", plan=((0, 50), (1, 50)))
    run.advance(100)
    departure = struct.pack(frames.BODY[frames.FLOOD], 2, 0, 0, frames.NO_ROUTE)
    run.boards[2].on_frame(frames.encode(frames.FLOOD, 0, frames.BROADCAST, 1, departure))
    assert (run.node(2).state.epoch, run.node(2).routing.parents) == (3, [frames.SINK])


def test_a_quiet_network_falls_back_to_a_few_beacons_a_day():
    run = Watched(network(square(5), [(20, 20)], period_s=np.inf))
    run.advance(11 * 86_400)
    assert 0 < len(run.sent(frames.REPAIR, after_s=86_400)) / 10 / 25 < 1


@pytest.mark.parametrize("saved", [None, {}, {"epoch": 2**32 - 1}], ids=["kept", "lost", "wraps"])
def test_a_rebooted_sink_is_believed(saved):
    run = Watched(network(square(3), corners(3), t_min_s=100), "rm")
    run.advance(1050)
    epoch = run.node(1).state.epoch
    if saved is not None:
        run.hardware[frames.SINK].flash.open().save({"site": run.visited()[-1], **saved})
    run.power_on(frames.SINK)
    run.advance(1060)
    assert run.node(frames.SINK).state.epoch > epoch > 3
    assert {run.node(mote).state.epoch for mote in run.addresses} == {epoch + 1}
    assert run.metrics() == run.network.field.hops[run.visited()[-1]].tolist()


def test_a_mote_whose_only_parent_dies_goes_further_out():
    ring = [(10, 0), (20, 0), (20, 10), (10, 10), (0, 10), (30, 0)]
    run = Watched(network(ring, [(0, 0)]))
    run.advance(500)
    run.power_off(1)
    run.advance(5000)
    assert [run.node(mote).state.metric for mote in (5, 4, 3, 2, 6)] == [1, 2, 3, 4, 5]
    assert assert_all_accounted(run).queued <= 1


def test_a_parent_that_is_heard_but_cannot_hear_is_given_up():
    ring = [(10, 0), (20, 0), (20, 10), (10, 10), (0, 10)]
    run = Watched(network(ring, [(0, 0)]))
    run.deafen(1, 2)
    run.advance(10_000)
    assert run.node(2).routing.parents == [3]
    assert assert_all_accounted(run).queued <= 1


def test_a_rebooted_relay_rejoins_and_its_readings_are_not_taken_for_duplicates():
    run = Watched(network(line(3), [(0, 0)]))
    run.advance(1000)
    run.power_on(2)
    run.advance(2000)
    assert run.metrics() == [1, 2, 3]
    assert assert_all_accounted(run).delivered >= 59


def test_motes_cut_off_from_the_sink_stop_counting_and_hold_their_packets():
    run = Watched(network([(10, 0), (20, 0), (28, 5), (28, -5)], [(0, 0)]))
    run.advance(500)
    run.power_off(1)
    run.advance(1400)
    assert [run.node(mote).state.metric for mote in (2, 3, 4)] == [frames.NO_ROUTE] * 3
    assert assert_all_accounted(run).queued >= 24
    run.power_on(1)
    run.advance(2000)
    assert assert_all_accounted(run).queued <= 1


def test_data_reveals_a_stale_route():
    run = Watched(network(line(3), [(0, 0)], period_s=[np.inf, np.inf, 5]))
    run.advance(1_000)
    # As if mote 2 had taken mote 3 for its parent: a loop.
    run.node(2).routing.parents[:] = [3]
    run.advance(1_030)
    assert run.node(2).routing.parents == [1]
    assert max(int(record.fields[3]) for record in run.records("got")) == 3
    assert assert_all_accounted(run).queued <= 1


def test_the_hop_limit_is_the_last_guard():
    run = Watched(network(line(2), [(0, 0)], period_s=np.inf))
    run.advance(5)
    body = struct.pack(frames.BODY[frames.DATA], 1, 2, 0, 2, 77, 254) + bytes(64)
    run.boards[1].on_frame(frames.encode(frames.DATA, 0, 1, 2, body))
    assert [record.fields for record in run.records("drop")] == [
        [b"hop_limit", b"2", b"0", b"77", b"0"]
    ]


def test_hidden_senders_collide_and_still_deliver_everything():
    star = [(10, 0), (20, 0), (10, 10), (10, -10)]
    run = Watched(network(star, [(0, 0)], period_s=[1, 0.11, 0.13, 0.17]))
    run.advance(200)
    assert run.medium.collisions > 100
    assert assert_all_accounted(run).queued < 10


def test_a_packet_whose_ack_is_lost_is_forwarded_once():
    run = Watched(network(line(2), [(0, 0)], period_s=[np.inf, 10]))
    run.advance(5)
    run.deafen(2, 1, 0.4)
    run.advance(5000)
    delivered = assert_all_accounted(run).delivered
    assert sum(fields.src == 2 for fields in run.sent(frames.DATA)) > 1.4 * delivered
    # Retries share a link sequence number; a second copy of a reading would not.
    relayed = {
        (fields.sequence, fields.number) for fields in run.sent(frames.DATA) if fields.src == 1
    }
    assert len(relayed) == delivered


def test_packets_are_held_while_the_sink_travels_and_released_without_loss():
    slow = network(square(5), corners(5), t_min_s=2000, speed_mps=0.04)
    run = Watched(slow, "opt", plan=((0, 2000), (3, 2000)))
    run.advance(3400)
    assert not run.sent(frames.DATA, after_s=2001)
    assert run.outcome().queued >= 25 * 13
    run.advance(3500)
    assert any(fields.status == frames.FULL for fields in run.sent(frames.ACK))
    assert assert_all_accounted(run).queued <= 2


def test_a_full_queue_drops_readings_by_name():
    slow = network(line(2), [(0, 0), (30, 0)], speed_mps=0.01, queue_packets=4)
    run = Watched(slow, "opt", plan=((0, 1000), (1, 1000)))
    outcome = run.run(3990)
    assert outcome.queued == 8
    assert outcome.drops == {"queue_full": outcome.generated - outcome.delivered - 8}


@pytest.mark.parametrize("policy", ["static", "rm", "gmre"])
@pytest.mark.parametrize("seed", range(3))
def test_with_heavy_loss_each_reading_is_delivered_once_or_still_queued(policy, seed):
    run = Watched(network(square(5), corners(5), loss=0.3), policy, seed=seed)
    run.advance(10_500)
    assert assert_all_accounted(run).queued < 10


def test_the_age_in_a_packet_is_its_true_latency():
    run = Watched(network(square(4), corners(4), speed_mps=0.5, payload_bytes=512), "rm")
    outcome = run.run(20_000)
    ages_ms = [int(record.fields[4]) for record in run.records("got")]
    assert np.mean(ages_ms) == pytest.approx(1000 * outcome.latency_s, abs=2)
