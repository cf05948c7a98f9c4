"""Text in whatever encoding an editor or a spreadsheet chose, and writes that lose nothing."""

from __future__ import annotations

import codecs
import gzip
import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TextIO, cast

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


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes, gunzipped if need be."""
    with explained(path, "read it"), path.open("rb") as file:
        try:
            yield (
                cast(IO[bytes], gzip.GzipFile(fileobj=file))
                if file.peek(2)[:2] == b"\x1f\x8b"
                else file
            )
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError.at(path, None, "this gzip file is cut short or damaged.") from None


def too_large(path: Path, max_bytes: int) -> InputError:
    cause = f"it is larger, unpacked, than the limit of {max_bytes >> 20:,} MB."
    return InputError.at(path, None, cause)


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with every kind of line end turned into a newline."""
    with unpacked(path) as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise too_large(path, max_bytes)
    text = _decode(data)
    if text is None or "\0" in text:
        raise InputError.at(path, None, "this is not a text file. Save a spreadsheet as CSV.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file's first bytes show either."""
    for bom, encoding in _BOMS:
        if start.startswith(bom):
            return encoding
    if start[:2].count(0) == 1 and start[2:4].count(0) == len(start[2:4]) // 2:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None


def _decode(data: bytes) -> str | None:
    wide = wide_encoding(data[:4])
    for encoding in [wide] if wide else ["utf-8-sig", "cp1252"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Where to write a file, so that it appears whole or not at all."""
    with explained(path, "write it"):
        if path.exists() and not path.is_file():
            # A device such as /dev/stdout must be written to, not replaced.
            yield path
            return
        path = path.resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.{os.getpid()}.part")
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Write a text file whole or not at all."""
    with drafting(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        yield file


def refuse_to_overwrite(out: Path | None, *inputs: Path) -> None:
    if out is not None and out.resolve() in [path.resolve() for path in inputs]:
        raise InputError.at(out, None, "it is one of the inputs. Choose another file to write.")


def write_json(path: Path, value: dict[str, Any]) -> None:
    with replacing(path) as file:
        file.write(json.dumps(value, indent=2, allow_nan=False) + "\n")


def make_folder(path: Path) -> None:
    with explained(path, "make this folder"):
        path.mkdir(parents=True, exist_ok=True)


def parse_json(path: Path, text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError.at(path, error.lineno, f"this is not valid JSON: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise InputError.at(path, None, "its JSON is too deep, or has too long a number.") from None


def read_json(path: Path, max_bytes: int, version: int) -> dict[str, Any]:
    """A JSON object whose `version`, if it has one, is at most `version`."""
    values = parse_json(path, read_text(path, max_bytes))
    if not isinstance(values, dict):
        raise InputError.at(path, None, "this is not a JSON object.")
    found = values.get("version", version)
    if not isinstance(found, int) or found > version:
        raise InputError.at(path, None, f"version {found} is newer than this Roamsink reads.")
    return values
