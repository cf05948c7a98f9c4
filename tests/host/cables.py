"""Pretend boards on ptys, and a `collect` process to listen to them."""

import json
import os
import select
import signal
import subprocess
import sys
import time
import tty
from contextlib import suppress

from roamsink_fw.core import trace

PATIENCE_S = 60


def record(address, sequence, kind="made", fields="1", *, boot=1, uptime_ms=None):
    uptime_ms = 1000 * sequence if uptime_ms is None else uptime_ms
    return trace.seal(f"{address} {boot} {sequence} {uptime_ms} {kind} {fields}")


def records(address, sequences, boot=1):
    return b"".join(record(address, sequence, boot=boot) for sequence in sequences)


def wait_for(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while True:
        with suppress(FileNotFoundError):
            if value := condition():
                return value
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.01)


class Cable:
    """A port with a fixed name, behind which a pty comes and goes."""

    def __init__(self, path):
        self.path = path
        self.plug()

    def plug(self):
        self.board, self._port = os.openpty()
        tty.setraw(self._port)
        os.set_blocking(self.board, False)
        self.path.symlink_to(os.ttyname(self._port))

    def unplug(self):
        if self.path.is_symlink():
            self.path.unlink()
            os.close(self.board)
            os.close(self._port)

    def send(self, data):
        data = memoryview(data)
        while data:
            assert select.select([], [self.board], [], PATIENCE_S)[1], "nothing reads the port"
            with suppress(BlockingIOError):
                data = data[os.write(self.board, data[:4096]) :]

    def drained(self):
        return not select.select([self._port], [], [], 0)[0]

    def receive(self, count_bytes):
        data = b""
        while len(data) < count_bytes:
            assert select.select([self.board], [], [], PATIENCE_S)[0], f"only {data} came"
            data += os.read(self.board, 4096)
        return data


class Collecting:
    """`roamsink collect --json`, once it has opened its ports."""

    def __init__(self, out, *arguments, stderr=None):
        self.out = out
        self._stderr = out.with_name(f"{out.name}.stderr")
        (out / "sink.url").unlink(missing_ok=True)
        command = [sys.executable, "-m", "roamsink", "collect", "--out", out, "--json"]
        with self._stderr.open("w") as file:
            self.process = subprocess.Popen(
                [*command, *map(str, arguments)], stdout=subprocess.PIPE, stderr=stderr or file
            )
        wait_for(lambda: (out / "sink.url").exists() or self.process.poll() is not None)
        assert self.process.poll() is None, self.said()

    def said(self):
        return self._stderr.read_text()

    def raw(self, board):
        return b"".join(path.read_bytes() for path in sorted(self.out.glob(f"raw/{board}.*log")))

    def wait_for_log(self, board, ending):
        wait_for(lambda: self.raw(board).endswith(ending))

    def stop(self, how=signal.SIGINT):
        """The summary, with the boards by name."""
        self.process.send_signal(how)
        printed, _ = self.process.communicate(timeout=PATIENCE_S)
        assert self.process.returncode == 0 and "Traceback" not in self.said(), self.said()
        summary = json.loads(printed)
        return {**summary, "boards": {board["board"]: board for board in summary["boards"]}}

    def kill(self):
        self.process.kill()
        self.process.communicate()
