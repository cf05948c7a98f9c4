"""Replaced boards, full sinks and wrong keys: each either loses nothing, or says what it lost."""

from struct import pack

import pytest

from roamsink.fleet.collect import Tally
from roamsink.fleet.collect.alarms import Alarms
from roamsink.traces.readings import export_readings
from roamsink_fw.core import trace
from roamsink_fw.core.services import dedupe
from roamsink_fw.core.wire import frames

from ..networks import Watched, line, network


@pytest.mark.parametrize("before", [1, 100, 320])
def test_the_sink_takes_the_readings_of_a_board_that_starts_again_from_zero(before):
    seen = dedupe.Dedupe(1)
    sequences = [*range(before), *range(before + 10)]
    verdicts = {seen.admit(7, 1, each, 60 * at, 0) for at, each in enumerate(sequences)}
    assert verdicts == {dedupe.NEW}
    assert seen.admit(7, 1, sequences[-2], 60 * len(sequences), 120) == dedupe.DUPLICATE


def test_readings_wait_in_the_motes_while_the_sink_refuses_them():
    run = Watched(network(line(3), [(0, 0)]))
    run.run(300)
    run.node(frames.SINK).collector.refusing, before = True, len(run.records(trace.GOT))
    run.run(800)
    assert len(run.records(trace.GOT)) == before
    run.node(frames.SINK).collector.refusing = False
    run.run(1600)
    assert not run.records(trace.DROP)
    assert len(run.records(trace.GOT)) >= len(run.records(trace.MADE)) - 3 > 40


@pytest.mark.parametrize("witness", [frames.SINK, 1])
def test_a_mote_accounts_for_drops_whose_records_nobody_read(tmp_path, witness):
    net = network(line(1), [(0, 0)], t_min_s=1e5, queue_packets=4, report_meters=witness != 1)
    run = Watched(net)
    run.node(frames.SINK).collector.refusing = True
    run.advance(2000)
    run.node(frames.SINK).collector.refusing = False
    run.advance(3000)
    last_drop = [each for each in run.lines if b" drop " in each][-1:]
    sinks = [each for each in run.lines if each.startswith(b"RS1 65534")]
    (tmp_path / "all.log").write_bytes(b"".join(last_drop * (witness == 1) + sinks))
    exported = export_readings(tmp_path / "all.log", tmp_path / "r.csv")
    assert exported.dropped == {"queue_full": len(run.records(trace.DROP))} != {"queue_full": 0}


def test_frames_under_another_key_are_logged_once_a_minute_and_raise_an_alarm():
    ours = Watched(network(line(1), [(0, 0)], authenticate=True))
    ours.run(10)
    body = pack(frames.BODY[frames.DATA], 1, 1, 0, 5, 0, 0)
    frame = frames.encode(frames.DATA, 0, frames.SINK, 5, body, b"abcd")
    for second in range(10, 140):
        ours.node(frames.SINK).on_frame(second * 1_000_000, frame)
    assert ours.numbers(trace.UNVERIFIED) == [(1, 5), (61, 5), (121, 5)]
    tally, records = Tally(), ours.records(trace.UNVERIFIED)
    for record in records:
        tally.count(record)
    assert tally.unverified == 121
    assert "failed authentication, the last from mote-5" in Alarms().raised_by(records[0])[0]


def test_a_mote_without_a_key_ignores_a_hello_whose_nonce_is_its_address():
    run = Watched(network(line(2), [(0, 0)]), "gmre")
    run.run(100)
    body = pack(frames.BODY[frames.HELLO], 1, 0)
    assert run.node(1).on_frame(100_000_000, frames.encode(frames.HELLO, 0, 1, 2, body)) > 0
