import csv
import os
import re
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from hardware import build
from hardware.tools.netlist import checked_netlist
from hardware.tools.sheet import CircuitError
from roamsink_fw.board.radios import pins

from ..micropython import ROOT

HARDWARE = ROOT / "hardware"
# Written out again, so that a slip in the build's own tables shows.
# fmt: off
HEADER_PIN = {
    0: 1, 1: 2, 2: 4, 3: 5, 4: 6, 5: 7, 6: 9, 7: 10, 8: 11, 9: 12, 10: 14, 11: 15, 12: 16, 13: 17,
    14: 19, 15: 20, 16: 21, 17: 22, 18: 24, 19: 25, 20: 26, 21: 27, 22: 29, 26: 31, 27: 32, 28: 34,
}
# fmt: on
TR1000_PIN = {"RXDATA": "7", "TXMOD": "8", "CNTRL1": "17", "CNTRL0": "18"}


def committed(name):
    return (HARDWARE / name / f"{name}.net").read_text()


def net_of(netlist):
    """The net of each (reference, pin) in a KiCad netlist."""
    return {
        node: re.search(r'\(name "(.*?)"\)', net)[1]
        for net in re.split(r"\(net\s", netlist)[1:]
        for node in re.findall(r'\(ref "(.*?)"\)\s*\(pin "(.*?)"\)', net)
    }


def resistors_between(nets, one, other):
    refs = {ref for ref, _ in nets if ref.startswith("R")}
    return [ref for ref in refs if {nets[ref, "1"], nets[ref, "2"]} == {one, other}]


def pico_pins(nets, net):
    return [int(pin) for (ref, pin), name in nets.items() if ref == "U1" and name == net]


def test_the_committed_files_equal_a_fresh_build(tmp_path):
    # SKiDL would name its own log this.
    (tmp_path / "build.log").write_text("mine")
    done = subprocess.run(
        [sys.executable, "-m", "hardware.build", "--out", "out"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["build.log", "out"]
    assert (tmp_path / "build.log").read_text() == "mine"
    fresh = {path.relative_to(tmp_path / "out"): path for path in tmp_path.glob("out/*/*")}
    assert len(fresh) == 8
    stale = [
        str(name)
        for name, path in fresh.items()
        if path.read_text("utf-8") != (HARDWARE / name).read_text("utf-8")
    ]
    assert stale == [], "run python -m hardware.build"


@pytest.mark.parametrize("signal", TR1000_PIN)
def test_a_tr1000_signal_reaches_its_gpio_and_is_pulled_down(signal):
    nets = net_of(committed("tr1000"))
    at_pico = nets["U1", str(HEADER_PIN[pins.TR1000[signal]])]
    at_radio = nets["U2", TR1000_PIN[signal]]
    if signal == "TXMOD":
        assert resistors_between(nets, at_pico, at_radio) == ["R1"]
    else:
        assert at_pico == at_radio
    assert len(pico_pins(nets, at_pico)) == 1
    assert resistors_between(nets, at_pico, "GND")


@pytest.mark.parametrize("signal", pins.SX1262)
def test_an_sx1262_signal_reaches_its_gpio(signal):
    nets = net_of(committed("sx1262"))
    assert pico_pins(nets, nets["U2", signal]) == [HEADER_PIN[pins.SX1262[signal]]]


@pytest.mark.parametrize(
    ("name", "supply", "grounds"), [("tr1000", "16", ["1", "10", "19"]), ("sx1262", "VCC", ["GND"])]
)
def test_the_radio_runs_from_3v3(name, supply, grounds):
    nets = net_of(committed(name))
    assert pico_pins(nets, nets["U2", supply]) == [36]
    assert {nets["U2", pin] for pin in grounds} == {nets["U1", "38"]}


@pytest.mark.parametrize("name", build.CIRCUITS)
def test_netlist_parts_list_and_picture_hold_the_same_parts(name):
    parts = re.findall(r'\(comp\s+\(ref "(.*?)"\)\s+\(value "(.*?)"\)', committed(name))
    with open(HARDWARE / name / "parts.csv", newline="") as file:
        listed = [(row["reference"], row["value"]) for row in csv.DictReader(file)]
    assert parts and sorted(parts) == sorted(listed)
    picture = ElementTree.parse(HARDWARE / name / "schematic.svg").getroot()
    words = " ".join(" ".join(picture.itertext()).split())
    assert [part for part in parts if " ".join(part) not in words] == []


def test_a_moved_gpio_moves_in_netlist_picture_and_table(monkeypatch):
    monkeypatch.setitem(pins.TR1000, "RXDATA", 22)
    files = build.files("tr1000", build.CIRCUITS["tr1000"]())
    nets = net_of(files["tr1000/tr1000.net"])
    assert pico_pins(nets, nets["U2", "7"]) == [29]
    assert "| RXDATA | GP22 | 29 | 7 |" in files["tr1000/README.md"]
    assert files["tr1000/schematic.svg"] != (HARDWARE / "tr1000/schematic.svg").read_text("utf-8")


def radio_pin(sheet, name):
    radio = next(part for part in sheet.parts if part.ref == "U2")
    return next(pin.at for pin in radio.pins if pin.name == name)


def cut_a_wire(sheet):
    sheet.wires = [wire for wire in sheet.wires if radio_pin(sheet, "CMPIN") not in wire]


def drop_the_bead(sheet):
    sheet.parts = [part for part in sheet.parts if part.ref != "FB1"]


def short_the_rails(sheet):
    sheet.ground(radio_pin(sheet, "VCC2"))


def drive_an_output(sheet):
    sheet.label("CNTRL0", radio_pin(sheet, "BBOUT"), "right")


def misspell_a_label(sheet):
    first = next(label for label in sheet.labels if label.net == "CNTRL1")
    sheet.labels[sheet.labels.index(first)] = replace(first, net="CTRL1")


def wire_an_open_pin(sheet):
    sheet.ground(radio_pin(sheet, "PKDET"))


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (cut_a_wire, "Unconnected pin.*CMPIN"),
        (drop_the_bead, "Insufficient drive.*VCC1"),
        (short_the_rails, "shorted"),
        (drive_an_output, "conflict.*CNTRL0"),
        (misspell_a_label, "Only one pin.*CTRL1"),
        (wire_an_open_pin, "U2 pin 4 is marked open"),
    ],
)
def test_a_broken_circuit_fails_the_check(damage, complaint):
    sheet = build.CIRCUITS["tr1000"]()
    damage(sheet)
    with pytest.raises(CircuitError, match=complaint):
        checked_netlist(sheet, "")


def test_a_warning_alone_fails_the_build(monkeypatch, tmp_path, capsys):
    sheet = build.CIRCUITS["tr1000"]()
    sheet.left_open.remove(radio_pin(sheet, "THLD2"))
    monkeypatch.setitem(build.CIRCUITS, "tr1000", lambda: sheet)
    assert build.main(["--out", str(tmp_path)]) == 1
    assert "THLD2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("signal", "gpio", "complaint"),
    [
        ("BUSY", 25, "GP25 is not on the Pico's header"),
        ("BUSY", pins.SX1262["NSS"], "is given to both"),
        ("SCK", 13, "GP13 cannot be SCK"),
        ("SCK", 18, "GP18 cannot be SCK of SPI1"),
    ],
)
def test_an_impossible_gpio_writes_nothing(signal, gpio, complaint, monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(pins.SX1262, signal, gpio)
    assert build.main(["--out", str(tmp_path)]) == 1
    assert complaint in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []
