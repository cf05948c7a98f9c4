"""Records in flash: a folder of numbered pages, each a file of about one erase block."""

import os

from ..core.trace import unseal

FOLDER = "roamsink.backlog"

_PAGE_BYTES = 4000
# The saved state must always find room.
_SPARE_BYTES = 65_536


def _path(page: int) -> str:
    return "%s/%d" % (FOLDER, page)


def _read(page: int) -> bytes:
    try:
        with open(_path(page), "rb") as file:
            return file.read()
    except OSError:
        return b""


class Spool:
    def __init__(self) -> None:
        try:
            os.mkdir(FOLDER)
        except OSError:
            pass
        numbers = sorted(int(name) for name in os.listdir(FOLDER) if name.isdigit())
        # [number, size in bytes], oldest first.
        self._pages = [[page, os.stat(_path(page))[6]] for page in numbers]
        self._next_page = numbers[-1] + 1 if numbers else 0
        self.size_bytes = sum(size for _, size in self._pages)
        # How much of the first page has been confirmed.
        self._confirmed_bytes = 0
        # A power cut may have left the last line unfinished.
        self._separator = b"\n"
        self._reading = (0, 0)

    def append(self, lines: bytes) -> bool:
        """False if the flash has no room, or fails."""
        pages, data = self._pages, self._separator + lines
        try:
            if not pages or pages[-1][1] + len(data) > _PAGE_BYTES:
                status = os.statvfs(FOLDER)
                if status[0] * status[4] < _SPARE_BYTES:
                    return False
                pages.append([self._next_page, 0])
                self._next_page += 1
            self._separator = b"\n"
            with open(_path(pages[-1][0]), "ab") as file:
                file.write(data)
        except OSError:
            return False
        self._separator = b""
        pages[-1][1] += len(data)
        self.size_bytes += len(data)
        return True

    def rewind(self) -> None:
        self._reading = (self._pages[0][0] if self._pages else 0, self._confirmed_bytes)

    def read_on(self) -> "list[bytes] | None":
        """The next sound lines, up to a page of them; None at the end."""
        for page, size in self._pages:
            start = self._reading[1] if page == self._reading[0] else 0
            if page >= self._reading[0] and start < size:
                self._reading = (page, size)
                return [line + b"\n" for line in _read(page)[start:].split(b"\n") if unseal(line)]
        return None

    def confirm(self, head: bytes) -> None:
        """Forget the line that starts with `head`, if it is here, and all before it."""
        for index, (page, size) in enumerate(self._pages):
            data = _read(page)
            start = data.find(head)
            if start >= 0:
                end = data.find(b"\n", start) + 1 or size
                self._remove(index + (end >= size))
                self._confirmed_bytes = 0 if end >= size else end
                return

    def clear(self) -> None:
        self._remove(len(self._pages))
        self._confirmed_bytes = 0

    def _remove(self, count: int) -> None:
        for _ in range(count):
            page, size = self._pages.pop(0)
            self.size_bytes -= size
            try:
                os.remove(_path(page))
            except OSError:
                pass
