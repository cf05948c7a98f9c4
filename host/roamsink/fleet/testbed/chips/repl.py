"""The raw REPL of an emulated Pico, in the boards' own time: nothing here hangs on the host's."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePosixPath

from ....errors import RoamsinkError
from .picos import Picos

_STEP_S = 0.005
_BOOT_S = 1.0
_PATIENCE_S = 60.0
_CHUNK_BYTES = 2048


class Repl:
    def __init__(self, picos: Picos, pico: int) -> None:
        """Power the board on afresh, and interrupt its main.py."""
        self._picos = picos
        self._cable = picos.cables[pico]
        self._cable.is_open = True
        picos.power_on(pico)
        picos.run(_BOOT_S)
        self._cable.to_board += b"\r\x03\x03\r\x01"
        self.read_until(b"raw REPL; CTRL-B to exit\r\n>")

    def read_until(self, end: bytes) -> bytes:
        heard, deadline_s = self._cable.from_board, self._picos.now_s + _PATIENCE_S
        while end not in heard:
            if self._picos.now_s > deadline_s:
                raise RoamsinkError(f"An emulated Pico does not answer. It said {heard[-200:]!r}.")
            self._picos.run(_STEP_S)
        before, _, heard[:] = heard.partition(end)
        return bytes(before)

    def start(self, code: str) -> None:
        self._cable.to_board += code.encode() + b"\x04"
        self.read_until(b"OK")

    def finish(self) -> str:
        """What the code has printed, once it ends."""
        output, error = self.read_until(b"\x04"), self.read_until(b"\x04>")
        if error:
            raise RoamsinkError(f"On an emulated Pico: {error.decode(errors='replace').strip()}")
        return output.decode(errors="replace").strip()

    def run(self, code: str) -> str:
        self.start(code)
        return self.finish()

    def write(self, files: Mapping[str, bytes]) -> None:
        folders = {str(up) for path in files for up in PurePosixPath(path).parents} - {"."}
        for folder in sorted(folders):
            self.run(f"import os\ntry: os.mkdir({folder!r})\nexcept OSError: pass")
        for path, data in files.items():
            self.run(f"file = open({path!r}, 'wb')")
            for at in range(0, len(data), _CHUNK_BYTES):
                self.run(f"file.write({data[at : at + _CHUNK_BYTES]!r})")
            self.run("file.close()")
