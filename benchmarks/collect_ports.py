"""Does `roamsink collect` keep up with 50 ports at 115,200 baud, in steady memory? Needs Linux.

    python benchmarks/collect_ports.py [--ports 50] [--seconds 60]

Each pty is fed at the line's full rate. As on a UART, bytes that find no room are lost.
"""

from __future__ import annotations

import argparse
import json
import os
import select
import subprocess
import sys
import tempfile
import time
import tty
from contextlib import suppress
from pathlib import Path

from roamsink.traces.records import Reader
from roamsink_fw.core import trace

# Eight bits, a start bit and a stop bit.
BYTES_PER_S = 115_200 // 10
STEP_S = 0.01
WARM_UP_S = 3


class Board:
    def __init__(self, address: int) -> None:
        self._wire, self.port = os.openpty()
        tty.setraw(self.port)
        os.set_blocking(self._wire, False)
        self._waiting = bytearray()
        self._trace = trace.Trace(self._waiting.extend)
        self._trace.open(address, 1)
        self.records = 0
        self.sent_bytes = 0

    def catch_up(self, elapsed_s: float) -> None:
        due_bytes = int(elapsed_s * BYTES_PER_S) - self.sent_bytes
        while len(self._waiting) < due_bytes:
            fields = (self.records * (each + 1) for each in range(8))
            self._trace.write(int(elapsed_s * 1e6), trace.METER, 1, 0, 1, *fields)
            self.records += 1
        self._send(due_bytes)

    def finish(self) -> None:
        self._send(len(self._waiting))

    def _send(self, count_bytes: int) -> None:
        with suppress(BlockingIOError):
            os.write(self._wire, self._waiting[:count_bytes])
        del self._waiting[:count_bytes]
        self.sent_bytes += count_bytes


def resident_mb(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def measure(out: Path, ports: int, seconds: float) -> None:
    boards = [Board(address + 1) for address in range(ports)]
    command = [sys.executable, "-m", "roamsink", "collect", "--out", str(out), "--json"]
    command += [os.ttyname(board.port) for board in boards]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            while not (out / "sink.url").exists():
                if process.poll() is not None:
                    sys.exit("collect did not start.")
                time.sleep(STEP_S)
            started_s, first_mb = time.monotonic(), 0.0
            while (elapsed_s := time.monotonic() - started_s) < seconds:
                for board in boards:
                    board.catch_up(elapsed_s)
                if elapsed_s < WARM_UP_S:
                    first_mb = resident_mb(process.pid)
                time.sleep(STEP_S)
            for board in boards:
                board.finish()
            while select.select([board.port for board in boards], [], [], 0)[0]:
                if process.poll() is not None:
                    sys.exit("collect stopped early.")
                time.sleep(STEP_S)
            behind_s = time.monotonic() - started_s - seconds
            last_mb = resident_mb(process.pid)
        finally:
            process.terminate()
        summary = json.loads(process.communicate()[0])
    used = os.times()
    cpu_s = used.children_user + used.children_system
    sent, kept = sum(board.records for board in boards), sum(1 for _ in Reader(out))
    rate = sum(board.sent_bytes for board in boards) / ports / seconds
    print(f"{ports} ports for {seconds:g} s, each at {rate:,.0f} bytes/s")
    print(f"Records: {sent:,} sent, {kept:,} in the logs, {sent - kept:,} lost")
    print(f"collect counted {summary['records']:,}, and {summary['missing']:,} missing")
    print(f"The last byte was read {behind_s:.2f} s after it was due")
    print(f"CPU: {cpu_s:.1f} s, {cpu_s / seconds:.0%} of a core")
    print(f"Memory: {first_mb:.1f} MB after {WARM_UP_S} s, {last_mb:.1f} MB at the end")


def main() -> None:
    parser = argparse.ArgumentParser(description="Time roamsink collect on busy ports.")
    parser.add_argument("--ports", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=60)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder) / "trace", options.ports, options.seconds)


if __name__ == "__main__":
    main()
