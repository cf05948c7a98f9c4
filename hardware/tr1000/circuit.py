"""The TR1000 carrier: on-off keying, with the AGC and the second data slicer unused."""

from roamsink_fw.board.radios import pins

from ..tools.parts import bead, capacitor, inductor, probe_pad, resistor, sma_jack
from ..tools.pico import add_pico
from ..tools.sheet import SUPPLY, Part, Pin, Point, Sheet

FILTERED = "VCC_RF"
LEFT, RIGHT = 22, 30

TR1000 = Part(
    "U2",
    "TR1000",
    "box",
    (
        Pin("16", "VCC2", "PWRIN", (LEFT, 1)),
        Pin("2", "VCC1", "PWRIN", (LEFT, 2.5)),
        Pin("3", "AGCCAP", "INPUT", (LEFT, 4)),
        Pin("8", "TXMOD", "INPUT", (LEFT, 7.5)),
        Pin("7", "RXDATA", "TRISTATE", (LEFT, 9.5)),
        Pin("18", "CNTRL0", "INPUT", (LEFT, 11.5)),
        Pin("17", "CNTRL1", "INPUT", (LEFT, 13.5)),
        Pin("1", "GND1", "PWRIN", (LEFT, 17)),
        Pin("10", "GND2", "PWRIN", (LEFT, 18.5)),
        Pin("19", "GND3", "PWRIN", (LEFT, 20)),
        Pin("20", "RFIO", "PASSIVE", (RIGHT, 1)),
        Pin("5", "BBOUT", "OUTPUT", (RIGHT, 6.5)),
        Pin("6", "CMPIN", "INPUT", (RIGHT, 8.5)),
        Pin("4", "PKDET", "PASSIVE", (RIGHT, 10)),
        Pin("12", "THLD2", "PASSIVE", (RIGHT, 11.5)),
        Pin("13", "THLD1", "PASSIVE", (RIGHT, 13)),
        Pin("11", "RREF", "PASSIVE", (RIGHT, 15.5)),
        Pin("9", "LPFADJ", "PASSIVE", (RIGHT, 17)),
        Pin("14", "PRATE", "PASSIVE", (RIGHT, 18.5)),
        Pin("15", "PWIDTH", "PASSIVE", (RIGHT, 20)),
    ),
    footprint="",
    specification="RFM or Murata, 916.5 MHz, SM-20H case",
    purpose="Radio",
)


def draw() -> Sheet:
    sheet = Sheet("TR1000 carrier for the Raspberry Pi Pico: 916.5 MHz, on-off keyed")
    add_pico(sheet, pins.TR1000, inputs={"RXDATA"})
    radio = sheet.add(TR1000)
    _signals(sheet, radio)
    _receiver(sheet, radio)
    _antenna(sheet, radio)
    _supply(sheet, radio)
    sheet.note((-1, 32), "U2's pin numbers and the part values are unconfirmed: see README.md.")
    return sheet


def _signals(sheet: Sheet, radio: dict[str, Point]) -> None:
    sheet.add(resistor("R1", "8.2k", (18.5, 7.5), radio["TXMOD"], "Sets the transmit power"))
    sheet.label("TXMOD", (18.5, 7.5), "left")
    for signal in "RXDATA", "CNTRL0", "CNTRL1":
        end = (18.5, radio[signal][1])
        sheet.wire(radio[signal], end)
        sheet.label(signal, end, "left")

    sheet.note((-1, 23.5), "Pull-downs: the radio sleeps until the Pico drives it")
    pull_downs = (
        ("R7", "100k", "CNTRL0", "Selects sleep while the Pico boots"),
        ("R8", "100k", "CNTRL1", "Selects sleep while the Pico boots"),
        ("R9", "100k", "TXMOD", "Keeps the carrier off while the Pico boots"),
        ("R10", "1M", "RXDATA", "Holds the line when the receiver is off"),
    )
    for column, (ref, value, signal, purpose) in enumerate(pull_downs):
        top, bottom = (4 * column, 25.5), (4 * column, 28.5)
        sheet.label(signal, top, "up")
        sheet.add(resistor(ref, value, top, bottom, purpose))
        sheet.ground(bottom)


def _receiver(sheet: Sheet, radio: dict[str, Point]) -> None:
    sheet.wire(radio["BBOUT"], (36, 6.5))
    sheet.wire(radio["CMPIN"], (32, 8.5))
    sheet.add(capacitor("C1", "15nF", "X7R", (32, 6.5), (32, 8.5), "Couples BBOUT to the slicer"))
    sheet.add(probe_pad("TP1", "BBOUT", (36, 6.5), "Shows the received signal before the slicer"))
    sheet.left_open += [radio["PKDET"], radio["THLD2"]]

    sheet.wire(radio["THLD1"], (32, 13))
    sheet.add(resistor("R2", "27k", (32, 13), (32, 15.5), "Sets the slicer's squelch"))
    for ref, value, name, purpose in (
        ("R3", "100k", "RREF", "Reference for the slicer's threshold"),
        ("R4", "30k", "LPFADJ", "Sets the low-pass filter"),
        ("R5", "330k", "PRATE", "Sets the receiver's sampling rate"),
        ("R6", "270k", "PWIDTH", "Sets the receiver's sampling pulse"),
    ):
        y = radio[name][1]
        sheet.wire(radio[name], (34, y))
        sheet.add(resistor(ref, value, (34, y), (38, y), purpose))
    sheet.wire((38, 15.5), (38, 20.5))
    sheet.ground((38, 20.5))


def _antenna(sheet: Sheet, radio: dict[str, Point]) -> None:
    sheet.add(inductor("L1", "10nH", radio["RFIO"], (34, 1), "Matches the antenna"))
    sheet.add(inductor("L2", "100nH", (34, 1), (34, 4), "Drains static from the antenna"))
    sheet.ground((34, 4))
    jack = sheet.add(sma_jack("J1", (37, 1), "Takes a 50 ohm antenna for 915 MHz"))
    sheet.wire((34, 1), jack["1"])
    sheet.ground(jack["2"])


def _supply(sheet: Sheet, radio: dict[str, Point]) -> None:
    sheet.label(SUPPLY, radio["VCC2"], "left")
    sheet.label(FILTERED, radio["VCC1"], "left")
    # Tied high, this pin turns the AGC off.
    sheet.label(FILTERED, radio["AGCCAP"], "left")
    sheet.wire(radio["GND1"], (21, 17), (21, 20.5))
    sheet.wire(radio["GND2"], (21, 18.5))
    sheet.wire(radio["GND3"], (21, 20))
    sheet.ground((21, 20.5))

    sheet.note((19, 23.5), "Supply: C4 at U2 pin 16, C5 at U2 pin 2")
    sheet.label(SUPPLY, (20.5, 25.5), "left")
    sheet.wire((20.5, 25.5), (30.5, 25.5))
    sheet.add(bead("FB1", "600R", (30.5, 25.5), (34.5, 25.5), "Keeps RF off the supply"))
    sheet.wire((34.5, 25.5), (36.5, 25.5))
    sheet.label(FILTERED, (36.5, 25.5), "right")
    for ref, value, dielectric, x, purpose in (
        ("C2", "10uF", "X5R", 21.5, "Smooths the Pico's switching regulator"),
        ("C3", "100nF", "X7R", 25.5, "Decouples the supply"),
        ("C4", "100pF", "C0G", 29.5, "RF bypass at VCC2"),
        ("C5", "27pF", "C0G", 35.5, "RF bypass at VCC1"),
    ):
        sheet.add(capacitor(ref, value, dielectric, (x, 25.5), (x, 28.5), purpose))
        sheet.ground((x, 28.5))
