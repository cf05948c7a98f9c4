"""The parts list and the pin table of a sheet."""

import csv
import io
import re

from .sheet import Net, Part, Pin, Sheet


def parts_csv(sheet: Sheet) -> str:
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(["reference", "value", "specification", "footprint", "purpose"])
    for part in sorted(sheet.parts, key=_by_reference):
        rows.writerow([part.ref, part.value, part.specification, part.footprint, part.purpose])
    return text.getvalue()


def pin_table(sheet: Sheet) -> str:
    """Markdown: each net that leaves the Pico (U1), and where it meets the radio (U2)."""
    nets = sheet.nets()
    lines = ["| Net | Pico | Header pin | Radio pin |", "|---|---|---|---|"]
    for name, net in nets.items():
        if pico := _pins("U1", net):
            header = ", ".join(pin.number for pin in pico)
            lines.append(f"| {name} | {pico[0].name} | {header} | {_radio_pins(net, nets)} |")
    return "\n".join(lines) + "\n"


def _radio_pins(net: Net, nets: dict[str, Net]) -> str:
    if direct := _pins("U2", net):
        return ", ".join(pin.number for pin in direct)
    # A net without the Pico on it excludes ground, where the pull-downs lead.
    beyond = [other for other in nets.values() if not _pins("U1", other)]
    return ", ".join(
        f"{pin.number}, through {part.ref}"
        for part, _ in net
        for other in beyond
        if _pins(part.ref, other)
        for pin in _pins("U2", other)
    )


def _pins(ref: str, net: Net) -> list[Pin]:
    return [pin for part, pin in net if part.ref == ref]


def _by_reference(part: Part) -> tuple[str, int]:
    letters = re.sub(r"\d+$", "", part.ref)
    return letters, int(part.ref.removeprefix(letters))
