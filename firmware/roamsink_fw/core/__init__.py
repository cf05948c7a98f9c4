"""The protocol, with no I/O: boards and the emulator run these same files."""

# MicroPython's compiler folds `_NAME = const(1)` away, which spares heap. CPython needs the name.
const = int
