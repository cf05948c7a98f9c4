"""Checks each circuit, then writes its netlist, picture, parts list and pin table."""

import argparse
import re
import sys
from pathlib import Path

from .sx1262 import circuit as sx1262
from .tools.netlist import checked_netlist
from .tools.picture import svg
from .tools.sheet import CircuitError, Sheet
from .tools.tables import parts_csv, pin_table
from .tr1000 import circuit as tr1000

HERE = Path(__file__).parent
CIRCUITS = {"tr1000": tr1000.draw, "sx1262": sx1262.draw}
PIN_TABLE = re.compile(r"(?<=<!-- generated pin table -->\n).*?(?=<!-- end -->)", re.DOTALL)


def files(name: str, sheet: Sheet) -> dict[str, str]:
    """The text of each of a circuit's files, by path."""
    page = (HERE / name / "README.md").read_text(encoding="utf-8")
    page, tables = PIN_TABLE.subn(lambda _: f"\n{pin_table(sheet)}\n", page)
    if not tables:
        raise CircuitError("README.md has lost the comments that mark its pin table")
    return {
        f"{name}/{name}.net": checked_netlist(sheet, f"hardware/{name}/circuit.py"),
        f"{name}/schematic.svg": svg(sheet),
        f"{name}/parts.csv": parts_csv(sheet),
        f"{name}/README.md": page,
    }


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m hardware.build", description=__doc__)
    parser.add_argument("--out", type=Path, default=HERE, help="folder (default: hardware/)")
    out = parser.parse_args(arguments).out

    built: dict[str, str] = {}
    for name, draw in CIRCUITS.items():
        try:
            built |= files(name, draw())
        except CircuitError as error:
            print(f"{name} fails its check, so nothing was written:\n{error}", file=sys.stderr)
            return 1
    for path, text in built.items():
        (out / path).parent.mkdir(parents=True, exist_ok=True)
        (out / path).write_text(text, encoding="utf-8", newline="\n")
    print(f"{' and '.join(CIRCUITS)}: no errors, no warnings; wrote {len(built)} files")
    return 0


if __name__ == "__main__":
    sys.exit(main())
