import csv
import json

import pytest

from roamsink.errors import InputError
from roamsink.scenario import load_scenario
from roamsink.study.emulate import emulate
from roamsink.traces.readings import export_readings
from roamsink_fw.core.wire.frames import SINK

from .cables import record


def got(sequence, reading, payload, *, boot=1, mote_boot=1):
    fields = f"7 {mote_boot} {reading} 2 1500 32 {payload.hex() or '-'}"
    return record(SINK, sequence, "got", fields, boot=boot)


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_each_reading_is_one_row_with_its_time_and_text(tmp_path, roamsink):
    first = got(1, 0, b"23.4")
    lines = [first, got(2, 1, b"-3.5"), b"noise\n", got(3, 2, b"\x01\xff"), got(4, 3, b"=1+1")]
    lines += [got(5, 4, b""), record(SINK, 6, "got", "7 1")]
    # The sink has rebooted and forgotten the first; the mote has rebooted and starts again.
    lines += [got(1, 0, b"23.4", boot=2), got(2, 0, b"23.4", boot=2, mote_boot=2)]
    for folder in ("raw", "times"):
        (tmp_path / "t" / folder).mkdir(parents=True)
    (tmp_path / "t/raw/sink.log").write_bytes(b"".join(lines))
    times = ["2026-01-02T03:04:05.006Z", "2026-01-02T03:04:09.000Z"]
    stamps = f"offset,time_utc\n0,{times[0]}\n{len(first)},{times[1]}\n"
    (tmp_path / "t/times/sink.csv").write_text(stamps)

    summary = json.loads(roamsink("readings", "t", "--out", "r.csv", "--json").stdout)
    assert (summary["readings"], summary["duplicates"], summary["damaged_lines"]) == (6, 1, 2)
    rows = rows_of(tmp_path / "r.csv")
    assert ",".join(rows[0].values()) == f"7,1,0,{times[0]},1.000,1.500,2,32,32332e34,23.4,1"
    assert [row["value"] for row in rows] == ["23.4", "-3.5", "", "'=1+1", "", "23.4"]
    assert {row["host_time_utc"] for row in rows[1:]} == {times[1]}


def test_an_emulated_trace_gives_what_was_delivered_under_the_layouts_ids(tmp_path):
    (tmp_path / "lab.csv").write_text("id,x,y\noak,0,0\nash,10,0\nelm,10,10\n")
    (tmp_path / "lab.toml").write_text('[motes]\nlayout = "lab.csv"\n[sink]\ngrid = "2x2"\n')
    scenario = load_scenario(str(tmp_path / "lab.toml"))
    emulated = emulate(scenario, "static", tmp_path / "t", duration_s=100_000)
    exported = export_readings(tmp_path / "t", tmp_path / "r.csv", scenario)
    rows = rows_of(tmp_path / "r.csv")
    assert len(rows) == exported.readings == emulated.result.delivered > 0
    assert {row["mote"] for row in rows} == {"oak", "ash", "elm"}
    assert {row["host_time_utc"] for row in rows} == {""}
    with pytest.raises(InputError, match="other motes or sites"):
        export_readings(tmp_path / "t", tmp_path / "r.csv", load_scenario("demo"))
    assert rows_of(tmp_path / "r.csv") == rows


def test_a_boot_number_that_comes_round_again_is_no_duplicate(tmp_path):
    lines = [got(each, 0, b"1", mote_boot=each & 0xFF) for each in range(300)]
    (tmp_path / "sink.log").write_bytes(b"".join(lines))
    assert export_readings(tmp_path / "sink.log", tmp_path / "r.csv").readings == 300


def test_a_wiped_board_that_counts_from_zero_again_loses_no_reading(tmp_path):
    lines = [got(100 * each, each % 5, b"1") for each in range(10)]
    # A copy of the last reading, which took a long way round.
    lines.append(record(SINK, 1000, "got", "7 1 4 2 101500 32 31"))
    (tmp_path / "sink.log").write_bytes(b"".join(lines))
    exported = export_readings(tmp_path / "sink.log", tmp_path / "r.csv")
    assert (exported.readings, exported.duplicates, exported.dropped) == (10, 1, {})


def test_each_reading_that_is_not_in_the_export_has_a_reason(tmp_path, roamsink):
    own = [record(7, each, "made", each) for each in range(5)]
    own += [record(7, 5, "drop", "queue_full 7 1 1"), record(7, 0, "boot", "mote 0", boot=2)]
    own += [record(7, 1, "made", 0, boot=2)]
    (tmp_path / "t/raw").mkdir(parents=True)
    (tmp_path / "t/raw/mote-7.log").write_bytes(b"".join(own))
    (tmp_path / "t/raw/sink.log").write_bytes(got(0, 0, b"1") + got(1, 3, b"1"))
    done = roamsink("readings", "t", "--out", "r.csv", "--missing", "m.csv")
    assert "Not in it: 1 queue_full, 1 no_record, 1 power_lost, 1 still on" in done.stdout
    assert [tuple(row.values())[1:4] for row in rows_of(tmp_path / "m.csv")] == [
        *(("1", "1", "queue_full"), ("1", "2", "no_record")),
        *(("1", "4", "power_lost"), ("2", "0", "queued")),
    ]


def test_only_what_a_full_sink_forgot_is_put_down_to_its_backlog(tmp_path):
    lines = [got(0, 0, b"1"), record(SINK, 1, "full", "forgetting"), got(9, 4, b"1")]
    (tmp_path / "sink.log").write_bytes(b"".join([*lines, got(10, 6, b"1")]))
    exported = export_readings(tmp_path / "sink.log", tmp_path / "r.csv")
    assert exported.dropped == {"backlog_full": 3, "no_record": 1}


def test_bad_input_overwrites_nothing(tmp_path):
    log, notes = tmp_path / "sink.log", tmp_path / "notes.txt"
    log.write_bytes(got(0, 0, b"1"))
    notes.write_text("hello\n")
    with pytest.raises(InputError, match="one of the trace's logs"):
        export_readings(log, log)
    with pytest.raises(InputError, match="no sound record"):
        export_readings(notes, log)
    assert log.read_bytes() == got(0, 0, b"1")
