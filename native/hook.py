"""Adds `roamsink_native` to the wheel where there is a C compiler. Without one, builds go on."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class NativeHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if os.environ.get("ROAMSINK_PURE"):
            return
        self._folder = tempfile.TemporaryDirectory(prefix="roamsink-build-")
        # In a process of its own, since mypyc exits on any trouble.
        command = [sys.executable, str(Path(__file__).with_name("compile.py")), self._folder.name]
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        if done.returncode:
            self.app.display_warning(f"Roamsink will take the slow path:\n{done.stdout[-2000:]}")
            return
        package = Path(self._folder.name) / "roamsink_native"
        files = "force_include_editable" if version == "editable" else "force_include"
        build_data[files][str(package)] = package.name
        build_data.update(pure_python=False, infer_tag=True)
