"""The sink's backlog and `collect`'s receipts, joined by a cable that loses what it likes."""

import os
import random
from pathlib import Path

import pytest

from roamsink.fleet.collect import Tally
from roamsink.fleet.collect.logbook import Logbook
from roamsink.fleet.collect.receipts import Receipts
from roamsink.fleet.collect.sorter import Sorter
from roamsink.traces.records import Reader, parse
from roamsink_fw.board import console, spool
from roamsink_fw.board.backlog import Backlog
from roamsink_fw.board.sink_backlog import SinkBacklog
from roamsink_fw.core import trace
from roamsink_fw.core.wire.frames import SINK

from .cables import record

SEEDS = int(os.environ.get("ROAMSINK_RECEIPT_SEEDS", 12))


class Bench:
    """A board's console and a host, on a clock that only `run` moves."""

    def __init__(self, folder, address=SINK, flash_bytes=1 << 20):
        self.folder, self.address, self.flash_bytes = folder, address, flash_bytes
        self.now_s, self.boots = 0.0, 0
        self.to_board, self.to_host = bytearray(), bytearray()
        self.made, self.relayed, self.news = [], [], []
        self.receipts = None
        self.boot()

    def register(self, *_):
        pass

    def poll(self, _):
        return [True]

    def read(self, _):
        return bytes([self.to_board.pop(0)])

    def write(self, data):
        self.to_host += data
        return len(data)

    def boot(self):
        self.boots += 1
        self.to_board.clear()
        is_sink = self.address == SINK
        self.backlog = SinkBacklog(2000, self.flash_bytes) if is_sink else Backlog(2000)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(console.select, "poll", lambda: self)
            self.console = console.Console(self, self, self.backlog)
        self.console.has_input = lambda: bool(self.to_board)
        self.trace = trace.Trace(lambda line: (self.made.append(line), self.console.log(line)))
        self.trace.open(self.address, self.boots)
        self.log(trace.BOOT)

    def log(self, kind=trace.GOT, count=1):
        for _ in range(count):
            self.trace.write(int(self.now_s * 1e6), kind, len(self.made))
            self.store()

    def store(self):
        if self.address == SINK:
            self.backlog.store(int(self.now_s * 1e6))

    def open(self):
        self.logbook = Logbook(self.folder, 5000, self.news.append)
        sorter = Sorter("port", self.logbook, self.relayed.extend)
        self.receipts = Receipts(self.to_board.extend, sorter, self.logbook, lambda: self.now_s)

    def run(self, duration_s, spoil=bytes):
        for _ in range(round(duration_s * 4)):
            self.now_s += 0.25
            while self.to_board:
                self.console.read_command(int(self.now_s * 1e6))
            self.store()
            for _ in range(40):
                self.console.pump()
            data = spoil(self.to_host)
            self.to_host.clear()
            if self.receipts is not None:
                self.receipts.feed(data)

    def logged(self):
        return list(Reader(self.folder))

    def wanted(self):
        return [parse(line) for line in self.made]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    return tmp_path / "trace"


def pages():
    return [path for path in Path(spool.FOLDER).iterdir() if path.name.isdigit()]


@pytest.mark.parametrize("seed", range(SEEDS))
def test_through_outages_reboots_and_noise_the_log_has_every_record(folder, seed):
    bench, draw, noise = Bench(folder), random.Random(seed), 0.2 * (seed % 3 > 0)

    def noisy(data):
        if data and draw.random() < noise:
            at = draw.randrange(len(data))
            return bytes(data[:at] + data[at + draw.choice([1, 100]) :])
        return bytes(data)

    for _ in range(60):
        step = draw.random()
        if step < 0.15:
            bench.open()
        elif step < 0.3:
            bench.receipts = None
        elif step < 0.4:
            # Records stay in RAM for five seconds after the host was last heard.
            bench.run(6)
            bench.boot()
        bench.log(count=draw.choice([0, 1, 3, 40]))
        bench.run(draw.choice([0.25, 1, 3]), noisy)
    bench.open()
    bench.run(60)
    # If noise takes a board's very first answer, some records are logged late or twice.
    assert set(map(str, bench.logged())) == set(map(str, bench.wanted()))
    if not noise:
        assert bench.logged() == bench.wanted()
        assert bench.logbook.statuses()[0].tally.missing == 0
    assert not pages() and bench.backlog.size_bytes() == 0


def test_a_host_that_is_there_spares_the_flash(folder, monkeypatch):
    bench = Bench(folder)
    bench.open()
    bench.run(2)
    monkeypatch.setattr(spool.Spool, "append", lambda *_: pytest.fail("it wrote to flash"))
    for _ in range(100):
        bench.log()
        bench.run(0.5)
    assert bench.logged() == bench.wanted()


def test_an_old_request_to_move_is_logged_but_never_passed_on_to_drive(folder):
    bench = Bench(folder)
    bench.log(trace.GO)
    bench.run(1)
    bench.open()
    bench.run(1)
    bench.log(trace.ARRIVE)
    bench.run(1)
    assert [each.kind for each in bench.logged()] == ["boot", "go", "arrive"]
    assert [parse(line).kind for line in bench.relayed] == ["arrive"]


def test_a_terminal_sees_each_record_once_and_never_makes_the_sink_wait(folder):
    bench, seen = Bench(folder, flash_bytes=4000), bytearray()
    for _ in range(300):
        bench.log()
        bench.run(0.25, lambda data: seen.extend(data))
    assert seen == b"".join(bench.made)
    assert bench.backlog.is_full() and not bench.backlog.expects_confirmations
    assert sum(page.stat().st_size for page in pages()) < 5100


def test_a_sink_remembers_that_its_host_confirms_until_it_is_told_otherwise(folder):
    bench = Bench(folder)
    bench.open()
    bench.run(2)
    bench.receipts = None
    bench.boot()
    assert bench.backlog.expects_confirmations
    bench.to_board += b"NoConfirm\r"
    bench.run(1)
    bench.boot()
    assert not bench.backlog.expects_confirmations


def test_a_flash_with_no_room_keeps_readings_in_ram_and_counts_as_full(folder, monkeypatch):
    bench = Bench(folder)
    bench.open()
    bench.run(2)
    bench.receipts = None
    bench.run(6)
    monkeypatch.setattr(os, "statvfs", lambda _: (4096, 4096, 300, 3, 3))
    bench.log()
    assert bench.backlog.is_full()
    bench.log(trace.GO, 200)
    bench.run(10)
    bench.open()
    bench.run(10)
    assert [each.kind for each in bench.logged()].count(trace.GOT) == 1
    assert not bench.backlog.is_full()


def test_a_line_torn_by_a_power_cut_costs_no_other(folder):
    bench = Bench(folder)
    bench.log(count=3)
    [page] = pages()
    page.write_bytes(page.read_bytes()[:-15])
    del bench.made[-1]
    bench.boot()
    bench.run(1)
    bench.open()
    bench.run(5)
    assert bench.logged() == bench.wanted()


def test_a_record_cut_by_the_end_of_collect_is_logged_whole_next_time(folder):
    bench = Bench(folder)
    bench.open()
    bench.run(2)
    bench.log()
    bench.run(0.25, lambda data: bytes(data[:20]))
    bench.receipts.end()
    bench.open()
    bench.run(3)
    assert (folder / "raw" / "sink.log").read_bytes() == b"".join(bench.made)


def test_a_mote_resends_its_latest_records(folder):
    bench = Bench(folder, address=7)
    bench.log(trace.MADE, 100)
    bench.run(5)
    bench.open()
    bench.run(5)
    logged = bench.logged()
    assert 40 < len(logged) < 100 and logged == bench.wanted()[-len(logged) :]
    assert bench.backlog.size_bytes() == 0


def test_a_board_that_answers_late_is_not_told_that_the_host_has_what_it_lacks(folder):
    bench = Bench(folder)
    bench.log(count=5)
    bench.run(1)
    bench.open()
    question = bytes(bench.to_board)
    bench.to_board.clear()
    bench.log()
    bench.run(5)
    assert len(bench.logged()) == 1
    bench.to_board += question
    bench.run(5)
    assert sorted(bench.logged()) == bench.wanted()


def test_records_that_come_late_close_their_gap():
    tally = Tally()
    for sequence in (0, 5, 3, 1, 2):
        tally.count(parse(record(1, sequence)))
    assert (tally.missing, tally.gaps, tally.repeated, tally.last_gaps) == (1, 1, 0, ((1, 4, 4),))
