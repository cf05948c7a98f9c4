"""Runs the whole firmware on MicroPython's Pico image, and holds it against the emulator."""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from chip_bench import Bench, find_lora
from chip_line import LINES, run_line
from chip_sink import run_sink

from roamsink.errors import InputError, RoamsinkError
from roamsink.fleet.testbed.chips.image import Image

SINKS = {"tr1000-sink": "tr1000", "sx1262-sink": "sx1262"}
NAMES = [*(line.name for line in LINES), *SINKS]
LORA = Path(__file__).parents[1] / ".tools" / "lora"
NO_LORA = (
    "The SX1262 needs micropython-lib's `lora`. Name its folder or a checkout with --lora, "
    "or put the folder beside the image."
)
CAVEAT = "The chip and its radios are emulated: docs/testbed.md says what only silicon can show."


def measure(options: argparse.Namespace, folder: Path) -> dict[str, Any]:
    image = Image(options.image)
    lora = find_lora([options.lora] if options.lora else [image.path.parent, LORA])
    names = [name for name in NAMES if any(part in name for part in options.only or [""])]
    if not names:
        raise InputError(f"--only matches none of {', '.join(NAMES)}.")
    skipped = [] if lora else [name for name in names if name.startswith("sx1262")]
    if skipped and (options.lora or skipped == names):
        raise InputError(NO_LORA)
    if skipped:
        print(f"Leaving out {', '.join(skipped)}. {NO_LORA}", file=sys.stderr)

    bench = Bench(image, lora, folder, options.seed, options.cache_misses)
    runs, sinks, lines = [], [], {line.name: line for line in LINES}
    for name in (name for name in names if name not in skipped):
        if name in lines:
            runs.append(run_line(bench, lines[name], options.readings, options.air))
        else:
            sinks.append(run_sink(bench, SINKS[name]))
        text = describe_line(runs[-1]) if name in lines else describe_sink(sinks[-1])
        print(text, file=sys.stderr if options.json else sys.stdout, flush=True)
    facts = {"micropython": bench.micropython, "skipped": skipped, "caveat": CAVEAT}
    return {"runs": runs, "sinks": sinks, "cache_misses": options.cache_misses, **facts}


def shown(value: float | None, form: str) -> str:
    return "unknown" if value is None else format(value, form)


def describe_line(run: dict[str, Any]) -> str:
    sample = (
        f"; a sample takes {shown(run['sample_cpu_ms'], '.1f')} ms of CPU, "
        f"{shown(run['sample_awake_ms'], '.1f')} ms awake"
    )
    return (
        f"{run['name']}: {shown(run['acked_first_try'], '.1%')} of {run['data_frames']} data "
        f"frames acknowledged at the first try (emulator {run['emulator_acked_first_try']:.1%}); "
        f"energy {run['energy_over_ledger']:.3f} of the emulator's; "
        f"idle CPU {shown(run['idle_cpu_share'], '.2%')}{sample * run['sleeping']}"
        + f"; {run['resets']} resets"
        * bool(run["resets"])
    )


def describe_sink(run: dict[str, Any]) -> str:
    return (
        f"{run['name']}: of {run['frames']} frames, {run['unanswered']} unanswered and "
        f"{run['late']} late; slowest answer {shown(run['slowest_answer_ms'], '.1f')} ms of "
        f"{run['turnaround_ms']:g}; {shown(run['free_bytes'], ',')} bytes free"
        + "; it never decided" * (not run["decided"])
        + "; its backlog never filled" * (not run["backlog_full"])
        + f"; {run['resets']} resets" * bool(run["resets"])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", type=Path, help="RPI_PICO.uf2, from micropython.org")
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--lora", type=Path, metavar="DIR", help="micropython-lib's lora")
    parser.add_argument(
        "--only", action="append", metavar="PART", help=f"of a name: {', '.join(NAMES)}"
    )
    parser.add_argument("--readings", type=int, default=60, help="from each mote of a line")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--cache-misses", action="store_true", help="let the CPU wait for the flash"
    )
    parser.add_argument("--air", action="store_true", help="put every frame in the JSON")
    options = parser.parse_args()
    if options.readings < 1:
        parser.error("--readings must be at least 1")
    try:
        with tempfile.TemporaryDirectory() as folder:
            result = measure(options, Path(folder))
    except RoamsinkError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
    print(json.dumps(result, indent=2) if options.json else CAVEAT)


if __name__ == "__main__":
    main()
