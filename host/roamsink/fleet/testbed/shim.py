"""Makes MicroPython's unix port behave like a board. This file runs under MicroPython.

It gives the process a file system of its own, runs main.py, and serves the raw REPL that mpremote
expects. The unix port would end at a soft reset; here a reset forgets the modules and starts over.

Arguments: the board's folder, its unique id in hex, and the descriptor of its line to the medium.
"""

import sys
from binascii import unhexlify

import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n>"
CTRL_A, CTRL_B, CTRL_C, CTRL_D = b"\x01", b"\x02", b"\x03", b"\x04"
RAW_PASTE = b"\x05A"


class Reset(BaseException):
    """Unwinds whatever is running."""


class Machine:
    """The little of `machine` that the firmware and `flash` use."""

    MEDIUM = open(int(sys.argv[3]), "r+b")  # noqa: SIM115

    class ADC:
        CORE_TEMP = 4

        def __init__(self, channel: int) -> None:
            pass

        def read_u16(self) -> int:
            # 0.7146 V, which an RP2040 gives at 22 degrees.
            return 14_191

    class WDT:
        def __init__(self, timeout: int) -> None:
            pass

        def feed(self) -> None:
            pass

    def unique_id(self) -> bytes:
        return unhexlify(sys.argv[2])

    def reset(self) -> None:
        raise Reset


def say(data: bytes) -> None:
    sys.stdout.buffer.write(data)


def hear() -> bytes:
    byte = sys.stdin.buffer.read(1)
    if not byte:
        sys.exit()
    return byte


def fresh_names() -> "dict[str, Any]":
    sys.modules.clear()
    modules: dict[str, Any] = sys.modules
    modules["machine"] = Machine()
    return {"__name__": "__main__"}


def run(source: "bytes | str", names: "dict[str, Any]", mode: str, between: bytes = b"") -> None:
    """Run code, then write `between`, then any traceback."""
    try:
        exec(compile(source, "<stdin>", mode), names)
        say(between)
    except (Exception, KeyboardInterrupt) as error:
        say(between)
        sys.print_exception(error)  # type: ignore[attr-defined]


def raw_repl(names: "dict[str, Any]") -> None:
    say(RAW_PROMPT)
    code = bytearray()
    while True:
        byte = hear()
        if byte == CTRL_B:
            return
        if byte not in (CTRL_A, CTRL_C, CTRL_D):
            code.extend(byte)
            continue
        if byte == CTRL_A:
            say(b"R\x00" if code == RAW_PASTE else RAW_PROMPT)
        elif byte == CTRL_D and code:
            say(b"OK")
            run(bytes(code), names, "exec", CTRL_D)
            say(CTRL_D + b">")
        elif byte == CTRL_D:
            names = fresh_names()
            say(b"OK\r\nMPY: soft reboot\r\n" + RAW_PROMPT)
        code = bytearray()


def friendly_repl(names: "dict[str, Any]") -> None:
    """One line at a time, until Ctrl-D."""
    say(b"\r\n>>> ")
    line = b""
    while True:
        byte = hear()
        if byte == CTRL_D:
            say(b"\r\nMPY: soft reboot\r\n")
            return
        if byte == CTRL_A:
            raw_repl(names)
        elif byte == b"\r" and line:
            say(b"\r\n")
            run(line, names, "single")
        elif byte >= b" ":
            line += byte
            say(byte)
            continue
        line = b""
        say(b"\r\n>>> ")


def boot() -> None:
    names = fresh_names()
    try:
        with open("main.py") as file:
            source = file.read()
    except OSError:
        source = ""
    run(source, names, "exec")
    friendly_repl(names)


def main() -> None:
    files = vfs.VfsPosix(sys.argv[1])
    vfs.umount("/")
    vfs.mount(files, "/")
    sys.path[:] = ["", ".frozen", "/lib"]
    while True:
        try:  # noqa: SIM105
            boot()
        except Reset:
            pass


if __name__ == "__main__":
    main()
