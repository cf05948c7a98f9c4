"""Does `roamsink costs` read a million records in under 15 s and 300 MB? Needs Linux or macOS.

    python benchmarks/costs_trace.py [--records 1000000]

The traces are synthetic, for the 400 motes of paper-8x8. The mix is what a testbed with every board
on a cable logs; a trace of nothing but meter records is the worst case.
"""

from __future__ import annotations

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from roamsink.scenario import load_scenario
from roamsink.traces.folder import EmulatedPorts
from roamsink_fw.core import trace
from roamsink_fw.core.services import meter
from roamsink_fw.core.wire import frames
from roamsink_sim import provision
from roamsink_sim.world.field import Field

SCENARIO = "paper-8x8"
TARGET_S = 15
TARGET_MB = 300
PERIOD_US = 8192 * 10**6
READINGS_PER_METER = 4
METERS_PER_STAY = 4


def write_trace(folder: Path, field: Field, records: int, mixed: bool) -> None:
    ports, draw = EmulatedPorts(folder), random.Random(1)
    written = 0

    def board(address: int, role: str) -> trace.Trace:
        def emit(line: bytes) -> None:
            nonlocal written
            if written < records:
                ports.write(address, line)
                written += 1

        log = trace.Trace(emit)
        log.open(address, 1)
        log.write(0, trace.BOOT, role, provision.fingerprint(field))
        return log

    sink = board(frames.SINK, "sink")
    motes = [board(address, "mote") for address in provision.addresses(field)]
    totals_us = [[0] * 2 * len(meter.CLASS_NAMES) for _ in motes]
    step = 0
    while written < records:
        stay, within = divmod(step, METERS_PER_STAY)
        now_us = (step + 1) * PERIOD_US * READINGS_PER_METER
        marks = trace.HERE | (0 if within else trace.NEW_EPOCH)
        for mote, times_us in zip(motes, totals_us, strict=True):
            times_us[:] = [total + draw.randrange(200_000) for total in times_us]
            fields = (2 * stay + 1, stay % len(field.sites), marks, *times_us)
            mote.write(now_us, trace.METER, *fields)
            if mixed:
                sink.write(now_us, trace.REPORT, mote.address, 1, now_us // 1000, *fields)
                for reading in range(step * READINGS_PER_METER, (step + 1) * READINGS_PER_METER):
                    mote.write(now_us, trace.MADE, reading)
                    sink.write(now_us, trace.GOT, mote.address, 1, reading, 9, 310, 32, b"23.4")
        step += 1
    ports.flush()


def measure(label: str, folder: Path) -> None:
    command = [sys.executable, "-m", "roamsink", "costs", SCENARIO, "--json"]
    command += ["--trace", str(folder), "--out", str(folder / "costs.csv")]
    with tempfile.TemporaryFile() as printed, tempfile.TemporaryFile() as said:
        started_s = time.monotonic()
        process = subprocess.Popen(command, stdout=printed, stderr=said)
        # Unlike `wait`, this gives the one child's own peak.
        _, status, used = os.wait4(process.pid, 0)
        wall_s = time.monotonic() - started_s
        process.returncode = os.waitstatus_to_exitcode(status)
        printed.seek(0)
        said.seek(0)
        if process.returncode:
            sys.exit(said.read().decode())
        summary = json.load(printed)
    peak_mb = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    print(
        f"{label}: {summary['records']:,} records, {summary['measured']:,} pairs measured; "
        f"{wall_s:.1f} s ({used.ru_utime + used.ru_stime:.1f} s of CPU), peak {peak_mb:.0f} MB",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Time roamsink costs on large traces.")
    parser.add_argument("--records", type=int, default=1_000_000)
    records = parser.parse_args().records
    field = load_scenario(SCENARIO).network.field
    print(f"Targets for a million records: {TARGET_S} s and {TARGET_MB} MB", flush=True)
    for label, mixed in (("Mixed (40 % made, 40 % got, 20 % meters)", True), ("All meters", False)):
        with tempfile.TemporaryDirectory() as folder:
            write_trace(Path(folder), field, records, mixed)
            measure(label, Path(folder))


if __name__ == "__main__":
    main()
