"""Files that are zip archives: Excel's workbooks and Google Earth's .kmz."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ... import limits
from ...errors import InputError, some
from .text import too_large, unpacked

_WORKBOOK = "xl/workbook.xml"


def first_bytes(path: Path) -> bytes:
    """The file's first 16 bytes. For a pipe none are read, since it can be read only once."""
    if not path.is_file():
        return b""
    with unpacked(path) as file:
        return file.read(16)


@contextmanager
def _damage_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception:
        # For a damaged file, zipfile and openpyxl raise errors of a dozen unrelated kinds.
        cause = "this is not a text file, nor a whole .xlsx or .kmz: it is damaged or locked."
        raise InputError.at(path, None, cause) from None


class Archive:
    def __init__(self, path: Path) -> None:
        self.path = path
        with unpacked(path) as file:
            self._data = file.read(limits.MAX_LAYOUT_BYTES + 1)
        if len(self._data) > limits.MAX_LAYOUT_BYTES:
            raise too_large(path, limits.MAX_LAYOUT_BYTES)
        with _damage_explained(path):
            self._zip = zipfile.ZipFile(io.BytesIO(self._data))
        if sum(each.file_size for each in self._zip.infolist()) > limits.MAX_LAYOUT_BYTES:
            raise too_large(path, limits.MAX_LAYOUT_BYTES)
        self.names = self._zip.namelist()

    @classmethod
    def at(cls, path: Path) -> Archive | None:
        """None if the file is no zip archive."""
        return cls(path) if first_bytes(path).startswith(b"PK\x03\x04") else None

    def member(self, name: str) -> bytes:
        with _damage_explained(self.path):
            return self._zip.read(name)

    def sheets(self, wanted: str | None = None) -> dict[str, str]:
        """Each sheet that is shown, or the one wanted, as text with tabs: a line per row."""
        if _WORKBOOK not in self.names:
            cause = f"this archive is no .xlsx workbook: it holds {some(self.names, 4)}."
            advice = "Unpack it, or save a spreadsheet as .xlsx or CSV."
            raise InputError.at(self.path, None, f"{cause} {advice}")
        from openpyxl import load_workbook

        with _damage_explained(self.path), warnings.catch_warnings():
            # openpyxl's warnings are about styles and extensions, which hold no values.
            warnings.simplefilter("ignore")
            book = load_workbook(io.BytesIO(self._data), read_only=True, data_only=True)
            sheets = [each for each in book.worksheets if each.sheet_state == "visible"]
            if wanted is not None:
                sheets = [each for each in book.worksheets if each.title.lower() == wanted.lower()]
            if not sheets:
                cause = f"it has no sheet {wanted or 'shown'}, only {some(book.sheetnames)}."
                raise InputError.at(self.path, None, cause)
            texts = {}
            for sheet in sheets:
                # Some programs save a wrong number of rows and columns, so ignore it.
                sheet.reset_dimensions()
                lines, cells = [], 0
                for row in sheet.iter_rows():
                    if (cells := cells + 1 + len(row)) > limits.MAX_SHEET_CELLS:
                        cause = f"a sheet is past the limit of {limits.MAX_SHEET_CELLS:,} cells."
                        raise InputError.at(self.path, None, cause)
                    lines.append("\t".join(_cell(each.value, each.number_format) for each in row))
                texts[sheet.title] = "\n".join(lines)
        return texts


def _cell(value: object, number_format: str | None) -> str:
    if isinstance(value, int | float) and "%" in (number_format or ""):
        return f"{100 * value:.12g}%"
    text = "" if value is None else " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
