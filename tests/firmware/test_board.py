"""The board's parts, with stand-ins for the hardware."""

import importlib
import json
import os
import random
import sys
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import pytest

from roamsink.fleet.flashing import Deployment, export
from roamsink.scenario import load_scenario
from roamsink.traces.records import parse
from roamsink_fw.board import store
from roamsink_fw.board.backlog import Backlog
from roamsink_fw.board.clock import TICKS_MASK, Clock
from roamsink_fw.board.console import Console
from roamsink_fw.core import trace
from roamsink_fw.core.mac import authentication

from ..micropython import ROOT


def test_the_clock_grows_steadily_across_many_wraps():
    rng, true_us = random.Random(1), [TICKS_MASK - 5]
    clock = Clock(lambda: true_us[0] & TICKS_MASK)
    for _ in range(1000):
        true_us[0] += rng.randrange(TICKS_MASK)
        assert clock.now_us() == true_us[0] - (TICKS_MASK - 5)


def test_a_power_cut_at_any_byte_of_a_save_leaves_the_values_before(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert store.FlashStore().load() == {}
    for boot in (1, 2, 3):
        store.FlashStore().save({"boot": boot, "epoch": 2**32 - 1})
    newest = Path(store.SLOTS[1])
    whole = newest.read_bytes()
    for cut in range(len(whole)):
        newest.write_bytes(whole[:cut])
        expected = 3 if cut == len(whole) - 1 else 2
        assert store.FlashStore().load() == {"boot": expected, "epoch": 2**32 - 1}


def test_saved_state_of_version_1_opens_and_a_later_version_is_not_overwritten(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    Path(store.SLOTS[0]).write_bytes(trace.seal("1 8 boot 3 used_uj 1200"))
    assert store.FlashStore().load() == {"boot": 3, "used_uj": 1200}
    Path(store.SLOTS[1]).write_bytes(trace.seal("2 something new"))
    with pytest.raises(ValueError, match="later release"):
        store.FlashStore()


@pytest.fixture
def pipes():
    """(the board's reader, its writer, the host's reader, its writer), all blocking."""
    (board_in, host_out), (host_in, board_out) = os.pipe(), os.pipe()
    ends = zip((board_in, board_out, host_in, host_out), ("rb", "wb") * 2, strict=True)
    files = [os.fdopen(descriptor, mode, buffering=0) for descriptor, mode in ends]
    yield files
    for file in files:
        file.close()


def test_logging_to_a_host_that_has_stopped_reading_drops_whole_old_records(pipes):
    console = Console(*pipes[:2], Backlog(500))
    log = trace.Trace(console.log)
    for number in range(5000):
        log.write(0, "made", number)
        console.pump()
    data = pipes[2].read(1 << 20)
    while console.has_output():
        console.pump()
        data += pipes[2].read(1 << 20)
    numbers = [parse(line).sequence for line in data.splitlines()]
    assert numbers == sorted(numbers) and (numbers[0], numbers[-1]) == (0, 4999)
    assert len(numbers) < 3000


class FakePico:
    """Enough of a Pico for the real main loop. Time passes only while the loop sleeps."""

    def __init__(self, run_s):
        self.now_us = self.fed_us = self.hungriest_us = self.resets = 0
        self.run_s = run_s
        self.frames = []
        self.sending = False
        self.adc = 14_191
        self.registers = defaultdict(lambda: 0xFFFFFFFF)
        adc = type("ADC", (), {"CORE_TEMP": 4, "__init__": lambda *_: None})
        adc.read_u16 = lambda _: self.adc
        self.usb_power, self.light_sleeps, self.pins = False, 0, []
        pin = type("Pin", (), {"IN": 0, "__init__": lambda _, name, mode: self.pins.append(name)})
        pin.value = lambda _: self.usb_power
        self.modules = {
            "machine": SimpleNamespace(
                ADC=adc,
                WDT=lambda timeout: self,
                unique_id=lambda: b"12345678",
                mem32=self.registers,
                reset=self.reset,
                Pin=pin,
                lightsleep=self.lightsleep,
            ),
            "utime": SimpleNamespace(
                ticks_us=lambda: self.now_us - 20_000_000 & TICKS_MASK,
                ticks_diff=lambda a, b: (a - b + 2**29 & TICKS_MASK) - 2**29,
                sleep_ms=self.sleep_ms,
                sleep=lambda _: None,
                sleep_us=lambda _: None,
            ),
            "roamsink_fw.board.radios.tr1000": SimpleNamespace(open_radio=lambda options: self),
        }

    def sleep_ms(self, duration_ms):
        self.now_us += 50_000 * duration_ms
        self.hungriest_us = max(self.hungriest_us, self.now_us - self.fed_us)
        if self.now_us > self.run_s * 1e6:
            raise KeyboardInterrupt

    def lightsleep(self, duration_ms):
        self.light_sleeps += 1
        self.sleep_ms(1)

    def feed(self):
        self.fed_us = self.now_us

    def reset(self):
        self.resets += 1

    def airtime_us(self, size):
        return 3000 * size

    def busy(self):
        return False

    carrier = busy

    def sleep(self):
        pass

    listen = sleep

    def send(self, frame, preamble_us=0):
        self.frames.append((self.now_us, authentication.peek(frame)))
        self.sending = True

    send_long = send

    def sent(self):
        was, self.sending = self.sending, False
        return was

    def receive(self):
        return None

    def pending(self):
        return self.sending

    def asleep_us(self):
        return 0


@pytest.fixture
def boot(tmp_path, monkeypatch, pipes):
    """Runs what `flash` would put on mote 1, on a FakePico, and returns its records."""

    def run(pico, *overrides, **options):
        export(
            Deployment(load_scenario("testbed", overrides), **options),
            tmp_path,
            tmp_path / "f.json",
        )
        monkeypatch.chdir(tmp_path / "mote-1")
        monkeypatch.syspath_prepend(tmp_path / "mote-1")
        with monkeypatch.context() as patch:
            for name in ("app", "radios.sampling", "loop", "pace", "sensor", "platforms.pico"):
                patch.delitem(sys.modules, f"roamsink_fw.board.{name}", raising=False)
            for name, module in pico.modules.items():
                patch.setitem(sys.modules, name, module)
            patch.setattr(sys, "stdin", SimpleNamespace(buffer=pipes[0]))
            patch.setattr(sys, "stdout", SimpleNamespace(buffer=pipes[1], write=len))
            patch.setattr(sys, "print_exception", lambda error: None, raising=False)
            patch.setattr(sys.implementation, "_machine", "Pico with RP2040", raising=False)
            try:
                importlib.import_module("roamsink_fw.board.app").main()
            except KeyboardInterrupt:
                pico.interrupted = True
        pipes[1].write(b"\n")
        return [record for record in map(parse, pipes[2].read(1 << 20).splitlines()) if record]

    return run


def test_a_mote_keeps_time_across_tick_wraps_feeds_the_watchdog_and_stops_it_for_flash(boot):
    pico = FakePico(run_s=2560)
    made_ms = [record.uptime_ms for record in boot(pico) if record.kind == "made"]
    assert [round((ms - made_ms[0]) / 1000) for ms in made_ms] == [64 * n for n in range(40)]
    assert pico.hungriest_us < 2_000_000
    assert (pico.interrupted, pico.resets, pico.registers[0x40058000]) == (True, 0, 0xBFFFFFFF)


def test_a_crash_resets_the_board(boot):
    pico = FakePico(run_s=100)
    pico.receive = lambda: 1 / 0
    boot(pico)
    assert pico.resets == 1


def test_an_empty_virtual_battery_silences_a_mote_even_after_a_reboot(boot):
    # An orphan's beacon costs 1.5 mJ, so the second one is its last.
    pico, again, real = (FakePico(run_s=1500) for _ in range(3))
    assert boot(pico, "motes.energy_j=0.002")[-1].kind == "empty"
    assert boot(again, "motes.energy_j=0.002")[-1].kind == "empty"
    assert boot(real, "motes.energy_j=0.002", virtual_battery=False)[-1].kind != "empty"
    assert (len(pico.frames), len(again.frames), len(real.frames) > 2) == (2, 0, True)


def test_a_mote_on_a_real_battery_stays_awake_while_usb_has_power(boot):
    plugged, unplugged = FakePico(run_s=60), FakePico(run_s=60)
    plugged.usb_power = True
    for pico in (plugged, unplugged):
        boot(pico, "radio.ledger=physical", "radio.wake_s=1", virtual_battery=False)
    assert plugged.pins == [24]
    assert plugged.light_sleeps == 0 and unplugged.light_sleeps > 100


@pytest.mark.parametrize(("adc", "text"), [(14_021, b"27.0"), (14_191, b"22.1"), (14_960, b"-0.4")])
def test_the_default_reading_is_the_chips_temperature(monkeypatch, adc, text):
    pico = FakePico(0)
    pico.adc = adc
    monkeypatch.setitem(sys.modules, "machine", pico.modules["machine"])
    monkeypatch.delitem(sys.modules, "roamsink_fw.board.sensor", raising=False)
    monkeypatch.delitem(sys.modules, "roamsink_fw.board.platforms.pico", raising=False)
    sensor = importlib.import_module("roamsink_fw.board.sensor")
    assert float(sensor.open_sensor(False)()) == pytest.approx(float(text), abs=0.11)
    monkeypatch.setitem(sys.modules, "sensor", SimpleNamespace(read=lambda: 1 / 0))
    assert sensor.open_sensor(True)().startswith(b"error: ZeroDivision")


def test_the_mip_package_lists_every_firmware_file():
    files = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("firmware/**/*.py"))
    urls = json.loads((ROOT / "package.json").read_text())["urls"]
    assert urls == [[file.removeprefix("firmware/"), file] for file in files]
