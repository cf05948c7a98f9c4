"""The protocol, with no I/O: boards and the emulator run these same files."""
