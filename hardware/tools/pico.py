"""The Raspberry Pi Pico's header, drawn as seen from above with the USB socket at the top."""

from collections.abc import Collection, Mapping

from .sheet import GROUND, SUPPLY, CircuitError, Part, Pin, Role, Sheet, Side

# Pins 1 to 40, ten to a line.
HEADER = """
    GP0 GP1 GND GP2 GP3 GP4 GP5 GND GP6 GP7
    GP8 GP9 GND GP10 GP11 GP12 GP13 GND GP14 GP15
    GP16 GP17 GND GP18 GP19 GP20 GP21 GND GP22 RUN
    GP26 GP27 AGND GP28 ADC_VREF 3V3 3V3_EN GND VSYS VBUS
""".split()  # noqa: SIM905

# The electrical check wants one source per rail. The other ground pins join this one.
SOURCE_PINS = (36, 38)
FOOTPRINT = "RPi_Pico:RPi_Pico_SMD_TH"


def header_pin(gpio: int) -> int:
    if f"GP{gpio}" not in HEADER:
        raise CircuitError(f"GP{gpio} is not on the Pico's header")
    return HEADER.index(f"GP{gpio}") + 1


def check_spi(bus: int, gpios: Mapping[str, int]) -> None:
    """The RP2040 repeats MISO, CS, SCK, MOSI along its GPIOs, and changes bus every eight."""
    for signal, place in ("MISO", 0), ("SCK", 2), ("MOSI", 3):
        gpio = gpios[signal]
        if gpio % 4 != place or gpio // 8 % 2 != bus:
            raise CircuitError(f"GP{gpio} cannot be {signal} of SPI{bus}")


def add_pico(sheet: Sheet, gpios: Mapping[str, int], inputs: Collection[str]) -> None:
    """Place it as U1 between (2, 1) and (11, 20). It reads `inputs` and drives the rest."""
    signals: dict[int, str] = {}
    for signal, gpio in gpios.items():
        first = signals.setdefault(header_pin(gpio), signal)
        if first != signal:
            raise CircuitError(f"GP{gpio} is given to both {first} and {signal}")

    pins = []
    for number, name in enumerate(HEADER, 1):
        side: Side = "left" if number <= 20 else "right"
        at = (2, number) if side == "left" else (11, 41 - number)
        net = signals.get(number) or {"GND": GROUND, "AGND": GROUND, "3V3": SUPPLY}.get(name)
        role: Role
        if net is None:
            role = "BIDIR"
            sheet.left_open.append(at)
        else:
            sheet.label(net, at, side)
            if number in signals:
                role = "INPUT" if net in inputs else "OUTPUT"
            else:
                role = "PWROUT" if number in SOURCE_PINS else "PWRIN"
        pins.append(Pin(str(number), name, role, at))
    specification = "RP2040, with two 20-pin 2.54 mm headers"
    purpose = "Runs the firmware and supplies 3.3 V"
    sheet.add(
        Part("U1", "Raspberry Pi Pico", "box", tuple(pins), FOOTPRINT, specification, purpose)
    )
    sheet.note((3, 21.5), "From above, USB at the top")
