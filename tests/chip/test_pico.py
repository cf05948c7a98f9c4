"""What the emulated Pico adds to rp2040js, as MicroPython sees it."""

import json
import subprocess
from pathlib import Path

import pytest

from roamsink.errors import RoamsinkError
from roamsink.fleet.testbed import chips
from roamsink.fleet.testbed.chips.picos import Picos
from roamsink.fleet.testbed.chips.repl import Repl
from roamsink.fleet.testbed.chips.tools import find_tools

COUNTER = """
import machine, rp2, time
@rp2.asm_pio()
def count():
    label("again")
    jmp(x_dec, "again")
counter = rp2.StateMachine(0, count, freq=10_000)
def counted(wait):
    counter.exec("mov(x, invert(null))")
    counter.active(1)
    wait(500)
    counter.active(0)
    counter.exec("mov(isr, invert(x))")
    counter.exec("push()")
    return counter.get()
"""


@pytest.fixture
def picos(image, tmp_path):
    with Picos(image, "tr1000", [tmp_path / "a.flash", tmp_path / "b.flash"]) as picos:
        yield picos


def test_the_fast_decoder_agrees_with_rp2040js_on_every_opcode(image):
    tools, script = find_tools(image.path), Path(__file__).with_name("compare_thumb.mjs")
    command = [tools.node, script, tools.rp2040js, Path(chips.__file__).with_name("js")]
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert result["differing"] == []
    assert result["ran"] > 150_000


def test_files_outlive_the_emulator_and_installing_the_image_again(image, tmp_path):
    with Picos(image, "tr1000", [tmp_path / "a.flash"]) as picos:
        Repl(picos, 0).write({"lib/notes": b"0123456789" * 1000})
    with Picos(image, "tr1000", [tmp_path / "a.flash"]) as picos:
        assert Repl(picos, 0).run("print(open('lib/notes').read())") == "0123456789" * 1000


def test_boards_differ_in_id_and_random_bits(picos):
    code = "import machine, os; print(machine.unique_id().hex(), os.urandom(8).hex())"
    assert len({word for pico in (0, 1) for word in Repl(picos, pico).run(code).split()}) == 4


def test_an_erase_holds_the_cpu_for_the_flash_chips_time(picos):
    code = "import rp2, time\nt = time.ticks_us(); rp2.Flash().ioctl(6, 300); "
    erase_us = int(Repl(picos, 0).run(code + "print(time.ticks_us() - t)"))
    assert erase_us == pytest.approx(45_000, abs=2000)


def test_the_watchdog_resets_a_board_that_hangs_and_says_so(picos):
    repl = Repl(picos, 0)
    repl.start("import machine, time; machine.WDT(timeout=2000); time.sleep(9)")
    picos.run(1.9)
    assert picos.resets() == [0, 0]
    picos.run(1)
    assert picos.resets() == [1, 0]
    picos.cables[0].to_board += b"\x01"
    repl.read_until(b"to exit\r\n>")
    assert repl.run("import machine; print(machine.reset_cause() == machine.WDT_RESET)") == "True"


def test_pio_runs_at_its_divided_clock_and_stops_in_light_sleep(picos):
    repl = Repl(picos, 0)
    repl.run(COUNTER)
    before = picos.times()[0]
    assert int(repl.run("print(counted(time.sleep_ms))")) == pytest.approx(5000, abs=20)
    assert (picos.times()[0] - before).asleep_s == 0
    assert int(repl.run("print(counted(machine.lightsleep))")) < 20
    assert (picos.times()[0] - before).asleep_s == pytest.approx(0.5, abs=0.002)


def test_a_pins_interrupt_ends_light_sleep(picos):
    repl = Repl(picos, 0)
    repl.run("import machine, time; machine.Pin(22, machine.Pin.IN).irq(lambda _: None)")
    repl.start("t = time.ticks_ms(); machine.lightsleep(5000); print(time.ticks_ms() - t)")
    picos.run(1)
    picos.drive(0, 22, True)
    assert int(repl.finish()) == pytest.approx(1000, abs=20)


def test_free_pins_read_their_pulls_and_what_they_drive(picos):
    code = "from machine import Pin; print(Pin(4, Pin.IN, Pin.PULL_UP)(), Pin(5, Pin.IN)(), "
    assert Repl(picos, 0).run(code + "Pin(25, Pin.OUT, value=1)())") == "1 0 1"


def test_an_emulator_that_dies_is_reported(picos):
    picos._process.kill()
    with pytest.raises(RoamsinkError, match="The chip emulator has stopped"):
        picos.run(1)


def test_cache_misses_slow_only_what_does_not_fit_the_cache(image, tmp_path):
    def read_us(repl, size):
        timed = "t = time.ticks_us(); binascii.crc32(flash); t = time.ticks_us() - t"
        code = f"import binascii, time, uctypes; flash = uctypes.bytearray_at(0x1010_0000, {size})"
        return int(repl.run(f"{code}\nfor _ in 1, 2: {timed}\nprint(t)"))

    times_us = []
    for misses in (False, True):
        with Picos(image, "tr1000", [tmp_path / "a.flash"], cache_misses=misses) as picos:
            repl = Repl(picos, 0)
            times_us.append([read_us(repl, size) for size in (4096, 80_000)])
    (small_us, large_us), (missed_small_us, missed_large_us) = times_us
    assert missed_small_us == pytest.approx(small_us, rel=0.1)
    assert missed_large_us - large_us == pytest.approx(80_000 / 8 * 60 / 125, rel=0.1)


def test_a_seed_gives_the_same_board_in_any_folder(image, tmp_path):
    code = "import machine, os, time; print(machine.unique_id(), os.urandom(8), time.ticks_us())"
    said = set()
    for folder in (tmp_path / "here", tmp_path / "there"):
        folder.mkdir()
        with Picos(image, "tr1000", [folder / "a.flash"]) as picos:
            said.add(Repl(picos, 0).run(code))
    assert len(said) == 1
