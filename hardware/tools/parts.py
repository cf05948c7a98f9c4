"""The small parts, with footprints from KiCad's standard libraries."""

from .sheet import Part, Pin, Point, Role

R_0603 = "Resistor_SMD:R_0603_1608Metric"
L_0603 = "Inductor_SMD:L_0603_1608Metric"
C_0603 = "Capacitor_SMD:C_0603_1608Metric"


def resistor(ref: str, value: str, start: Point, end: Point, purpose: str) -> Part:
    return Part(ref, value, "resistor", _ends(start, end), R_0603, "0603, 1 %", purpose)


def capacitor(
    ref: str, value: str, dielectric: str, start: Point, end: Point, purpose: str
) -> Part:
    specification = f"0603, {dielectric}, 10 V or more"
    return Part(ref, value, "capacitor", _ends(start, end), C_0603, specification, purpose)


def inductor(ref: str, value: str, start: Point, end: Point, purpose: str) -> Part:
    specification = "0603, wire-wound, 5 %, self-resonant above 1 GHz"
    return Part(ref, value, "inductor", _ends(start, end), L_0603, specification, purpose)


def bead(ref: str, value: str, supply: Point, load: Point, purpose: str) -> Part:
    # To the electrical check, the far end is the source of the filtered rail.
    pins = _ends(supply, load, ("PWRIN", "PWROUT"))
    specification = "0603 ferrite bead, impedance at 100 MHz, under 1 ohm DC"
    return Part(ref, value, "bead", pins, L_0603, specification, purpose)


def sma_jack(ref: str, centre: Point, purpose: str) -> Part:
    """Its shield pin is one unit right of, and one below, the centre pin."""
    pins = _ends(centre, (centre[0] + 1, centre[1] + 1))
    footprint = "Connector_Coaxial:SMA_Amphenol_132289_EdgeMount"
    return Part(ref, "SMA", "coax", pins, footprint, "50 ohm edge-mount jack", purpose)


def probe_pad(ref: str, signal: str, at: Point, purpose: str) -> Part:
    pins = (Pin("1", "1", "PASSIVE", at),)
    footprint = "TestPoint:TestPoint_Pad_D1.5mm"
    return Part(ref, signal, "testpoint", pins, footprint, "Bare pad, nothing to buy", purpose)


def _ends(
    start: Point, end: Point, roles: tuple[Role, Role] = ("PASSIVE", "PASSIVE")
) -> tuple[Pin, ...]:
    return Pin("1", "1", roles[0], start), Pin("2", "2", roles[1], end)
