"""Lets other programs on this computer, such as `drive`, talk to the sink through `collect`.

Each client has its own threads and a bounded queue, so that none can hold up the logging.
"""

from __future__ import annotations

import queue
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from roamsink_fw.core import trace

from ...traces.records import Lines

_MOST_CLIENTS = 16
_MOST_QUEUED_BYTES = 1 << 20
_POLL_S = 0.1


class Relay:
    def __init__(self, to_sink: Callable[[bytes], None], tell: Callable[[str], None]) -> None:
        self._to_sink = to_sink
        self._tell = tell
        self._server = socket.create_server(("127.0.0.1", 0))
        self._server.settimeout(_POLL_S)
        self.url = f"socket://127.0.0.1:{self._server.getsockname()[1]}"
        # Replaced, never changed, so that other threads can go through it.
        self._clients: list[_Client] = []
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._accept, name="collect relay", daemon=True)
        self._thread.start()

    def publish(self, lines: list[bytes]) -> None:
        data = b"\n".join(lines) + b"\n"
        for client in self._clients:
            if client.open and not client.offer(data):
                client.hang_up()
                self._tell(f"{self.url}: dropped a client that had stopped reading.")

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._server.close()
        for client in self._clients:
            client.hang_up()

    def _accept(self) -> None:
        while not self._closing.is_set():
            try:
                link, _ = self._server.accept()
            except TimeoutError:
                continue
            except OSError:
                self._closing.wait(_POLL_S)
                continue
            clients = [client for client in self._clients if client.open]
            if len(clients) < _MOST_CLIENTS:
                client = _Client(link, self._to_sink)
                self._clients = [*clients, client]
                client.start()
            else:
                link.close()


class _Client(threading.Thread):
    def __init__(self, link: socket.socket, to_sink: Callable[[bytes], None]) -> None:
        super().__init__(name="collect client", daemon=True)
        self._link = link
        self._to_sink = to_sink
        self._queue: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._offered_bytes = 0
        self._sent_bytes = 0
        self.open = True

    def offer(self, data: bytes) -> bool:
        if self._offered_bytes - self._sent_bytes > _MOST_QUEUED_BYTES:
            return False
        self._offered_bytes += len(data)
        self._queue.put(data)
        return True

    def hang_up(self) -> None:
        self.open = False
        self._queue.put(b"")
        with suppress(OSError):
            self._link.shutdown(socket.SHUT_RDWR)

    def run(self) -> None:
        sender = threading.Thread(target=self._send, name="collect client", daemon=True)
        sender.start()
        lines = Lines()
        with suppress(OSError):
            while data := self._link.recv(4096):
                for line in lines.feed(data):
                    if trace.unseal(line) is not None:
                        # Cut off what comes before "RS1". The CRC does not cover it, and it could
                        # hold a Ctrl-C.
                        self._to_sink(line[line.rfind(trace.MARK) :].rstrip() + b"\n")
        self.hang_up()
        sender.join()
        self._link.close()

    def _send(self) -> None:
        with suppress(OSError):
            while data := self._queue.get():
                self._link.sendall(data)
                self._sent_bytes += len(data)
