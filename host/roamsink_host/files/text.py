"""Text in whatever encoding an editor or a spreadsheet chose, and writes that lose nothing."""

from __future__ import annotations

import codecs
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from ..errors import InputError

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def explained(path: Path, doing: str) -> Iterator[None]:
    """Turn the system's refusal to open `path` into a message."""
    try:
        yield
    except OSError as error:
        raise InputError.at(path, None, f"cannot {doing}: {error.strerror or error}.") from None


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with every kind of line end turned into a newline."""
    with explained(path, "read it"), path.open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise InputError.at(path, None, f"it is larger than the limit of {max_bytes >> 20} MB.")
    text = _decode(data)
    if text is None or "\0" in text:
        raise InputError.at(path, None, "this is not a text file. Save a spreadsheet as CSV.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decode(data: bytes) -> str | None:
    encodings = [encoding for bom, encoding in _BOMS if data.startswith(bom)][:1]
    if not encodings and b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8-sig", "cp1252"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Write a text file whole or not at all."""
    with explained(path, "write it"):
        if path.exists() and not path.is_file():
            # A device such as /dev/stdout must be written to, not replaced.
            with path.open("w", encoding="utf-8", newline="") as file:
                yield file
            return
        path = path.resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.{os.getpid()}.part")
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                yield file
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_json(path: Path, value: dict[str, Any]) -> None:
    with replacing(path) as file:
        file.write(json.dumps(value, indent=2, allow_nan=False) + "\n")


def make_folder(path: Path) -> None:
    with explained(path, "make this folder"):
        path.mkdir(parents=True, exist_ok=True)


def read_json(path: Path, max_bytes: int, version: int) -> dict[str, Any]:
    """A JSON object whose `version`, if it has one, is at most `version`."""
    try:
        values = json.loads(read_text(path, max_bytes))
    except json.JSONDecodeError as error:
        raise InputError.at(path, error.lineno, f"this is not valid JSON: {error.msg}.") from None
    except (RecursionError, ValueError):
        values = None
    if not isinstance(values, dict):
        raise InputError.at(path, None, "this is not a JSON object.")
    found = values.get("version", version)
    if not isinstance(found, int) or found > version:
        raise InputError.at(path, None, f"version {found} is newer than this Roamsink reads.")
    return values
