"""The host's end of a virtual board's USB cable: a pty, and a link to it."""

from __future__ import annotations

import os
import select
from contextlib import suppress
from pathlib import Path

_READ_BYTES = 4096


class Port:
    """Removing the link unplugs the board, and making a file there asks to plug it in again."""

    def __init__(self, link: Path) -> None:
        import tty

        self.link = link
        self._pty, host_end = os.openpty()
        os.set_blocking(self._pty, False)
        tty.setraw(host_end)
        device = os.ttyname(host_end)
        os.close(host_end)
        draft = link.with_name(f".{link.name}")
        draft.unlink(missing_ok=True)
        draft.symlink_to(device)
        draft.replace(link)

    def fileno(self) -> int:
        return self._pty

    def close(self) -> None:
        os.close(self._pty)

    def is_plugged_in(self) -> bool:
        return self.link.is_symlink()

    def is_open(self) -> bool:
        """Whether a program has it open."""
        events = select.poll()
        events.register(self._pty, select.POLLIN)
        return not any(mask & select.POLLHUP for _, mask in events.poll(0))

    def read(self) -> bytes:
        with suppress(OSError):
            return os.read(self._pty, _READ_BYTES)
        return b""

    def write(self, output: bytes) -> bytes:
        """Returns what must wait. As in MicroPython since 1.24, a closed port throws it away."""
        if not output or not self.is_open():
            return b""
        with suppress(OSError):
            return output[os.write(self._pty, output) :]
        return output
