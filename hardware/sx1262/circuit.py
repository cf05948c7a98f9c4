"""An SX1262 module that has its own clock, antenna switch and antenna socket."""

from roamsink_fw.board.radios import pins

from ..tools.parts import capacitor, resistor
from ..tools.pico import add_pico, check_spi
from ..tools.sheet import SUPPLY, Part, Pin, Role, Sheet

ROLES: dict[str, Role] = {
    "VCC": "PWRIN",
    "NSS": "INPUT",
    "SCK": "INPUT",
    "MOSI": "INPUT",
    "MISO": "TRISTATE",
    "BUSY": "OUTPUT",
    "DIO1": "OUTPUT",
    "NRESET": "INPUT",
    "GND": "PWRIN",
}
ROWS = 1, 6, 8, 10, 12, 14, 16, 18, 20

# Each maker numbers the pads differently, so they go by name.
MODULE = Part(
    "U2",
    "SX1262 module",
    "box",
    tuple(Pin(name, name, ROLES[name], (29, y)) for name, y in zip(ROLES, ROWS, strict=True)),
    footprint="",
    specification="3.3 V, antenna switch on DIO2, with an antenna for your band",
    purpose="Radio",
)


def draw() -> Sheet:
    sheet = Sheet("SX1262 module on the Raspberry Pi Pico")
    add_pico(sheet, pins.SX1262, inputs={"MISO", "BUSY", "DIO1"})
    check_spi(pins.SX1262_SPI, pins.SX1262)
    radio = sheet.add(MODULE)
    for name, at in radio.items():
        end = (18, at[1])
        sheet.wire(at, end)
        sheet.label(SUPPLY if name == "VCC" else name, end, "left")

    for ref, value, dielectric, x, purpose in (
        ("C1", "10uF", "X5R", 22.5, "Supplies the start of a transmission"),
        ("C2", "100nF", "X7R", 26, "Decouples the supply"),
    ):
        sheet.add(capacitor(ref, value, dielectric, (x, 1), (x, 3.5), purpose))
        sheet.ground((x, 3.5))
    # A GPIO comes out of reset pulled down, which would select the radio.
    sheet.add(resistor("R1", "10k", (19, 1), (19, 6), "Deselects the radio while the Pico boots"))

    sheet.note((18, 21.5), "C1 and C2 go at the module. Pads go by name.")
    sheet.note(
        (-1, 23.5),
        "A Waveshare Pico-LoRa-SX1262 plugs on in place of U2, R1, C1, C2 and the wires.",
    )
    return sheet
