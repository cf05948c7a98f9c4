import errno
import json
import os
import random
import select
import shutil
import signal
import socket
import threading
from datetime import datetime, timezone

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from roamsink.errors import InputError, RoamsinkError
from roamsink.fleet.collect import Tally, collect
from roamsink.fleet.collect.logbook import Logbook
from roamsink.fleet.collect.receipts import RESEND
from roamsink.fleet.collect.sorter import Sorter
from roamsink.fleet.ports import PortError, open_port
from roamsink.scenario import load_scenario
from roamsink.study.emulate import emulate
from roamsink.traces.folder import write_manifest
from roamsink.traces.measure import measure_costs
from roamsink.traces.records import MAX_LINE_BYTES, Lines, Pieces, Reader, parse
from roamsink_fw.core import trace
from roamsink_fw.core.wire.frames import SINK

from .cables import PATIENCE_S, Cable, Collecting, record, records, wait_for

GARBAGE = b"\xff\x00\x8e\xe0 ets Jun  8 2016 RS1 9 \x1b[2J\xfe\r\n\x80\x81"
TRACEBACK = b'Traceback (most recent call last):\r\n  File "main.py"\r\nMemoryError: \r\n'


@pytest.fixture
def cables(tmp_path):
    made = [Cable(tmp_path / name) for name in ("tty[a]", "tty-b")]
    yield made
    for cable in made:
        cable.unplug()


@pytest.fixture
def start(tmp_path):
    started = []

    def start(*arguments, **options):
        started.append(Collecting(tmp_path / "trace", *arguments, **options))
        return started[-1]

    yield start
    for run in started:
        if run.process.returncode is None:
            run.kill()


def counts(board):
    return board["records"], board["missing"], board["reboots"]


def sort(folder, *reads, rotate_bytes=1 << 20):
    """One connection's worth of reads. Returns the logbook."""
    logbook = Logbook(folder, rotate_bytes, lambda _: None)
    sorter = Sorter("port", logbook, lambda _: None)
    for data in reads:
        sorter.feed(data)
    sorter.end()
    return logbook


def test_garbage_split_lines_and_tracebacks_are_kept_byte_for_byte(cables, start):
    damaged = record(7, 2).replace(b"made", b"mode")
    sent = GARBAGE + records(7, [0, 1]) + damaged + TRACEBACK + record(7, 3).rstrip()
    sent += record(7, 4).replace(b"\n", b"\r\n") + b">>> "
    before = datetime.now(timezone.utc).replace(microsecond=0)
    run = start(cables[0].path, cables[1].path)
    cables[1].send(GARBAGE)
    for at in range(0, len(sent), 29):
        cables[0].send(sent[at : at + 29])
        wait_for(cables[0].drained)
    summary = run.stop()

    assert run.raw("mote-7") == sent
    assert [path.read_bytes() for path in run.out.glob("raw/unknown-*")] == [GARBAGE]
    assert list(summary["boards"]) == ["mote-7"]
    assert summary["boards"]["mote-7"]["last_gaps"] == [{"boot": 1, "first": 2, "last": 2}]
    assert "records 2 to 2 of boot 1 are missing" in run.said()
    assert "tty-b: no record in" in run.said()
    timed = list(Reader(run.out).timed())
    assert [each.sequence for each, _ in timed] == [0, 1, 3, 4] and summary["records"] == 4
    times = [datetime.fromisoformat(time.replace("Z", "+00:00")) for _, time in timed]
    assert before <= times[0] < times[-1] <= datetime.now(timezone.utc)


def test_boards_are_followed_when_they_are_unplugged_and_swap_ports(cables, start):
    first, second = cables
    run = start(first.path, second.path)
    torn = record(1, 3)[:17]
    first.send(records(1, range(3)) + torn)
    second.send(records(2, range(3)))
    run.wait_for_log("mote-1", record(1, 2))
    run.wait_for_log("mote-2", record(2, 2))
    for cable in cables:
        cable.unplug()
    wait_for(lambda: run.said().count("no such port") == 2)
    for cable in cables:
        cable.plug()
    first.send(GARBAGE + records(2, range(2), boot=2))
    second.send(records(1, range(6, 9)))
    run.wait_for_log("mote-1", record(1, 8))
    run.wait_for_log("mote-2", record(2, 1, boot=2))
    summary = run.stop(signal.SIGTERM)

    assert run.raw("mote-1") == records(1, range(3)) + torn + records(1, range(6, 9))
    assert run.raw("mote-2") == records(2, range(3)) + GARBAGE + records(2, range(2), boot=2)
    assert [counts(board) for board in summary["boards"].values()] == [(6, 3, 0), (5, 0, 1)]
    assert summary["boards"]["mote-1"]["port"] == str(second.path)
    assert [port["reconnects"] for port in summary["ports"]] == [1, 1]
    assert sum(1 for _ in Reader(run.out)) == 11


def test_a_socket_loses_nothing_as_it_opens_or_closes(start):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE_S)

        def serve():
            for sequences in (range(50), range(50, 100)):
                with server.accept()[0] as link:
                    link.sendall(records(3, sequences))

        thread = threading.Thread(target=serve)
        thread.start()
        run = start(f"socket://127.0.0.1:{server.getsockname()[1]}")
        run.wait_for_log("mote-3", record(3, 99))
        thread.join()
        assert counts(run.stop()["boards"]["mote-3"]) == (100, 0, 0)


def test_after_kill_9_it_carries_on_and_counts_the_gap(cables, start, roamsink):
    cable = cables[0]
    run = start(cable.path)
    cable.send(records(1, [0, 1, 4]))
    run.wait_for_log("mote-1", record(1, 4))
    run.stop()
    run = start(cable.path)
    cable.send(records(1, [5, 7]) + record(1, 8).rstrip())
    run.wait_for_log("mote-1", record(1, 8).rstrip())
    second = roamsink("collect", cables[1].path, "--out", run.out, "--duration", 1)
    assert second.returncode == 2 and "another collect" in second.stderr
    assert (run.out / "sink.url").exists()
    run.kill()

    run = start(cable.path)
    cable.send(records(1, [20, 21]))
    run.wait_for_log("mote-1", record(1, 21))
    board = run.stop()["boards"]["mote-1"]
    assert counts(board) == (8, 14, 0)
    assert [(gap["first"], gap["last"]) for gap in board["last_gaps"]] == [(2, 3), (6, 6), (9, 19)]
    timed = list(Reader(run.out).timed())
    assert [each.sequence for each, time in timed if time] == [0, 1, 4, 5, 7, 8, 20, 21]


def test_logging_goes_on_when_nobody_reads_the_output(cables, start):
    mote, (unread, output) = cables[0], os.pipe()
    run = start(mote.path, stderr=output)
    os.close(unread)
    os.close(output)
    # The gap makes it warn.
    mote.send(record(1, 0) + record(1, 5))
    run.wait_for_log("mote-1", record(1, 5))
    mote.send(record(1, 6))
    run.wait_for_log("mote-1", record(1, 6))
    assert run.stop()["missing"] == 4


def test_the_sink_is_shared_and_a_stuck_client_holds_nothing_up(cables, start):
    mote, sink = cables
    run = start(mote.path, sink.path, "--rotate-mb", 1)
    url = (run.out / "sink.url").read_text().strip()
    sink.send(record(SINK, 0))
    run.wait_for_log("sink", record(SINK, 0))
    order = trace.seal("arrived 3")
    with serial.serial_for_url(url, timeout=PATIENCE_S) as client:
        client.write(b"import os\n" + order.replace(b"3", b"4", 1) + b"\x03" + order)
        assert sink.receive(len(RESEND + order)) == RESEND + order
        mote.send(record(1, 0))
        run.wait_for_log("mote-1", record(1, 0))
        sink.send(record(SINK, 1) + b"Oops\r\n")
        assert [client.readline(), client.readline()] == [record(SINK, 1), b"Oops\n"]
    assert mote.receive(len(RESEND)) == RESEND
    assert not select.select([mote.board], [], [], 0)[0]

    with socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2]))) as stuck:
        stuck.sendall(order)
        assert sink.receive(len(order)) == order
        sequence = 2
        while "stopped reading" not in run.said():
            sink.send(record(SINK, sequence, fields="ab" * 4000))
            sequence += 1
            assert sequence < 20_000
        sink.send(record(SINK, sequence))
        run.wait_for_log("sink", record(SINK, sequence))
        assert counts(run.stop()["boards"]["sink"]) == (sequence + 1, 0, 0)
    assert (run.out / "raw" / "sink.part000002.log").exists()
    assert not (run.out / "sink.url").exists()


def test_a_terminal_gets_a_table_in_which_names_are_not_markup(cables, start, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "250")
    screen = cables[1]
    with screen.path.open("wb", buffering=0) as terminal:
        run = start(cables[0].path, stderr=terminal)
    cables[0].send(records(12, range(3)))
    shown = b""
    while b"mote-12" not in shown or b"tty[a]" not in shown:
        shown += screen.receive(1)
    assert b"Reboots" in shown and run.stop()["records"] == 3


def test_a_duration_ends_it_with_a_table(cables, roamsink):
    cables[0].send(records(4, [0, 2]))
    done = roamsink("collect", cables[0].path, "--out", "t", "--duration", 0.2)
    assert done.returncode == 0 and "2 records from 1 board(s), 1 missing" in done.stdout


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([record(1, 8, uptime_ms=2**30 - 1), record(1, 9, uptime_ms=3)], (0, 0, 0)),
        ([record(1, 8, uptime_ms=2**30 - 1), record(1, 11, uptime_ms=3)], (2, 0, 0)),
        ([record(1, 8), record(1, 0, "boot", boot=2)], (0, 1, 0)),
        ([record(1, 8), record(1, 9, boot=4)], (9, 3, 0)),
        ([record(1, 8), record(1, 0, "boot"), record(1, 1)], (0, 1, 0)),
        ([record(1, 8), record(1, 7), record(1, 9)], (0, 0, 1)),
    ],
    ids=["wrap", "wrap in a gap", "reboot", "unseen reboots", "erased counter", "replay"],
)
def test_reboots_and_gaps_are_told_apart(lines, expected):
    tally = Tally()
    for line in lines:
        tally.count(parse(line))
    assert (tally.missing, tally.reboots, tally.repeated) == expected


NOISE = st.binary(max_size=20) | st.sampled_from([b"RS1 ", b" *", b" *0123abcd", b"\r", b"\n"])


@given(st.lists(st.tuples(NOISE, st.integers(0, 35)), max_size=12), st.randoms())
def test_whatever_the_noise_and_the_cuts_just_the_whole_records_count(
    tmp_path_factory, parts, draw
):
    sent, whole = b"", []
    for sequence, (noise, kept_bytes) in enumerate(parts):
        line = record(5, sequence)
        # The next noise could finish a record that lacks only a digit or two.
        line = line[: kept_bytes if kept_bytes < 15 else len(line) - kept_bytes % 2]
        sent += noise + line
        whole += [sequence] * (kept_bytes >= 15)
    cuts = sorted(draw.randint(0, len(sent)) for _ in range(6))
    reads = [sent[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    folder = tmp_path_factory.mktemp("noise")
    logbook = sort(folder, *reads, rotate_bytes=100)
    assert b"".join(path.read_bytes() for path in Reader(folder).files) == sent
    assert [each.sequence for each in Reader(folder)] == whole
    assert [each.sequence for each, time in Reader(folder).timed() if time] == whole
    assert sum(board.tally.records for board in logbook.statuses()) == len(whole)


@pytest.mark.parametrize("cutter", [Lines, Pieces])
def test_endless_noise_takes_no_more_memory(cutter):
    cutter = cutter()
    for _ in range(100):
        cutter.feed(b"\xaa" * 4096)
        assert len(cutter.rest) <= 2 * MAX_LINE_BYTES
    assert parse(cutter.feed(record(1, 6))[-1]).sequence == 6


def test_a_record_that_spans_two_runs_is_counted_once(tmp_path):
    sent = records(1, range(3))
    cut = len(record(1, 0)) + 9
    sort(tmp_path, sent[:cut]).save()
    tally = sort(tmp_path, sent[cut:]).statuses()[0].tally
    assert (tally.records, tally.missing) == (3, 0) and len(list(Reader(tmp_path))) == 3


@pytest.mark.parametrize("harm", ["tallies", "tail", "old parts"])
def test_it_carries_on_in_a_folder_that_came_to_harm(tmp_path, harm):
    sort(tmp_path, *(record(1, each) for each in range(10)), rotate_bytes=150).save()
    first, last = Reader(tmp_path).files
    expected = 11, 0
    if harm == "tallies":
        (tmp_path / "tallies.json").write_text('{"version": 1, "boards": {"1": [')
    elif harm == "tail":
        os.truncate(last, last.stat().st_size - len(record(1, 9)) - 5)
        with (tmp_path / "times" / f"{last.stem}.csv").open("a") as file:
            file.write("12")
        expected = 9, 2
    else:
        first.unlink()
    tally = sort(tmp_path, record(1, 10)).statuses()[0].tally
    assert (tally.records, tally.missing) == expected
    assert last.read_bytes().endswith(record(1, 10))
    rows = (tmp_path / "times" / f"{last.stem}.csv").read_text().splitlines()[1:]
    offsets = [int(row.split(",")[0]) for row in rows]
    assert offsets == sorted(offsets) and offsets[-1] == last.stat().st_size - len(record(1, 10))


def test_costs_are_the_same_from_rotated_logs(tmp_path):
    scenario = load_scenario("demo", ["motes.grid=3x3", "motes.side_m=42", "sink.grid=2x2"])
    emulate(scenario, "gmre", tmp_path / "emulated", duration_s=400_000)
    draw = random.Random(1)
    for path in Reader(tmp_path / "emulated").files:
        with path.open("rb") as file:
            reads = list(iter(lambda: file.read(draw.randint(1, 400)), b""))
        sort(tmp_path / "collected", *reads, rotate_bytes=1000)
    assert len(Reader(tmp_path / "collected").files) > 20
    emulated = measure_costs(scenario, tmp_path / "emulated")
    collected = measure_costs(scenario, tmp_path / "collected")
    assert (collected.records, collected.damaged_lines) == (emulated.records, 0)
    assert emulated.costs.c_w.measured.any()
    assert collected.costs.c_w.value.tolist() == emulated.costs.c_w.value.tolist()


def test_a_log_that_cannot_be_written_stops_it_with_a_message(cables, tmp_path):
    def spoil(_):
        if (tmp_path / "t" / "raw").exists():
            shutil.rmtree(tmp_path / "t" / "raw")
            cables[0].send(record(1, 0))

    with pytest.raises(RoamsinkError, match=r"mote-1\.log: cannot write"):
        collect([cables[0].path], tmp_path / "t", duration_s=PATIENCE_S, progress=spoil)
    open_port(str(cables[0].path)).close()


def test_other_traces_and_bad_durations_are_refused(cables, tmp_path):
    out = tmp_path / "t"
    write_manifest(out, "emulator")
    with pytest.raises(InputError, match="from the emulator"):
        collect([cables[0].path], out, duration_s=1)
    (out / "trace.json").write_text(json.dumps({"version": 2, "source": "collect"}))
    with pytest.raises(InputError, match="newer"):
        collect([cables[0].path], out, duration_s=1)
    assert [path.name for path in out.iterdir()] == ["trace.json"]
    for duration_s in (0, -1, float("nan")):
        with pytest.raises(InputError, match="positive"):
            collect([cables[0].path], tmp_path / "u", duration_s=duration_s)


def test_a_port_that_will_not_open_is_named_with_the_cure(cables, tmp_path, roamsink):
    done = roamsink("collect", cables[0].path, tmp_path / "absent", "--out", "t")
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith(f"error: {tmp_path / 'absent'}: no such port. Plug the board in")
    port = str(cables[0].path)
    with open_port(port), pytest.raises(PortError, match=r"tty\[a\]: the port is busy. Close"):
        open_port(port)
    with pytest.raises(PortError, match="not a serial port"):
        open_port(str(tmp_path / "t" / "trace.json"))
    for url in ("sock://127.0.0.1:1", "socket://127.0.0.1", "socket://127.0.0.1:99999"):
        with pytest.raises(PortError, match=f"{url}: bad URL"):
            open_port(url)
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        with pytest.raises(PortError, match="server is running"):
            open_port(f"socket://127.0.0.1:{unlistening.getsockname()[1]}")


def test_no_permission_is_named_with_the_cure(cables, monkeypatch):
    # Modes do not stop root, so the system's refusal is put in underneath pyserial.
    def refuse(path, *_):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)

    with monkeypatch.context() as patch, pytest.raises(PortError) as caught:
        patch.setattr(os, "open", refuse)
        patch.setattr("sys.platform", "linux")
        open_port(str(cables[1].path))
    assert "tty-b: no permission" in str(caught.value) and "dialout" in str(caught.value)
