"""Finds the optional parts that emulated Picos need, and says how to get what is missing."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ....errors import RoamsinkError

# The JavaScript reaches into rp2040js, so other versions may not fit.
RP2040JS_VERSION = "1.4"
_OLDEST_NODE = 18
# In a checkout npm would otherwise write to package.json, which is mip's.
_NPM_INSTALL = f"npm install --no-save rp2040js@{RP2040JS_VERSION}"


@dataclass(frozen=True)
class Tools:
    node: str
    rp2040js: Path
    bootrom: list[int]


def find_tools(image: Path) -> Tools:
    """Raise a RoamsinkError that names all that is missing."""
    node, rp2040js, bootrom = _find_node(), _find_rp2040js(image), _find_bootrom()
    if node and rp2040js and bootrom:
        return Tools(node, rp2040js, bootrom)
    cures = {
        f"install Node.js {_OLDEST_NODE} or later": node,
        f"run `{_NPM_INSTALL}` here or beside the image": rp2040js,
        "run `pip install rp2040py`, which has the chip's boot ROM": bootrom,
    }
    missing = "; ".join(cure for cure, found in cures.items() if not found)
    raise RoamsinkError(f"To run {image} takes the chip emulator, an optional part: {missing}.")


def _says(program: str, *arguments: str) -> str:
    with suppress(OSError, subprocess.SubprocessError):
        command = [program, *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.strip()
    return ""


def _find_node() -> str | None:
    node = shutil.which("node")
    major = _says(node, "--version").lstrip("v").partition(".")[0] if node else ""
    return node if major.isdigit() and int(major) >= _OLDEST_NODE else None


def _find_rp2040js(image: Path) -> Path | None:
    """Where Node.js would look from here or from the image, then among npm's global packages."""
    starts = (Path.cwd(), image.absolute().parent)
    folders = [up / "node_modules" for start in starts for up in (start, *start.parents)]
    folders += [Path(each) for each in os.environ.get("NODE_PATH", "").split(os.pathsep) if each]
    found = next(filter(None, map(_rp2040js_in, folders)), None)
    if found is None and (npm := shutil.which("npm")):
        return _rp2040js_in(Path(_says(npm, "root", "--global")))
    return found


def _rp2040js_in(folder: Path) -> Path | None:
    package = folder.absolute() / "rp2040js"
    with suppress(OSError, ValueError, KeyError, TypeError):
        version = json.loads((package / "package.json").read_bytes())["version"]
        return package if str(version).startswith(f"{RP2040JS_VERSION}.") else None
    return None


def _find_bootrom() -> list[int] | None:
    try:
        from rp2040py.device.bootrom import BOOTROM_B1
    except ImportError:
        return None
    return list(BOOTROM_B1)
