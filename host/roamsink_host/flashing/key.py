"""The network key: made at random by `flash`, and kept in a file of its own beside the fleet's."""

from __future__ import annotations

import os
import re
import secrets
from pathlib import Path

from ..errors import InputError
from ..files.text import explained, make_folder, read_text

_MARK = "roamsink-key-1"
_KEY_BYTES = 16


def key_path(fleet_path: Path) -> Path:
    return fleet_path.with_suffix(".key")


def network_key(fleet_path: Path, save: bool = True) -> str:
    """The fleet's key in hex. If it has none yet, one is made."""
    path = key_path(fleet_path)
    if path.exists():
        words = read_text(path, 1 << 20).lower().split()
        if len(words) != 2 or words[0] != _MARK or not re.fullmatch("[0-9a-f]{32}", words[1]):
            cause = f"expected '{_MARK}' and 32 hex digits. Delete it to key all boards anew."
            raise InputError.at(path, 1, cause)
        return words[1]
    key = secrets.token_hex(_KEY_BYTES)
    if save:
        make_folder(path.parent)
        with explained(path, "write it"):
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            with os.fdopen(descriptor, "w") as file:
                file.write(f"{_MARK} {key}\n")
    return key
