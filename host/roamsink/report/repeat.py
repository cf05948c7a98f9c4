"""The commands that make a page again."""

from __future__ import annotations

import shlex
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from ..scenario import Scenario

# A repeat gets new names, so that the first run's folder and page are kept to compare with.
_FOLDER = "repeat"
_PAGE = "repeat.html"


class Repeat(NamedTuple):
    commands: list[str]
    notes: list[str]


def command_words(command: str | None) -> list[str]:
    """A stored command's words, if it is a `compare` or an `emulate`."""
    try:
        words = shlex.split(command or "")
    except ValueError:
        return []
    known = words[:2] in (["roamsink", "compare"], ["roamsink", "emulate"])
    return words if known and len(words) > 2 else []


def repeat(path: Path, command: str | None, scenario: Scenario | None = None) -> Repeat:
    """For the results at `path`, which `command` made, reported with any `scenario`."""
    given = []
    if scenario is not None:
        overrides = (word for each in scenario.overrides for word in ("--set", each))
        given = ["--scenario", scenario.name, *overrides]
    run = command_words(command)
    if run and not _may_lack_its_plan(run):
        run[2] = _not_a_flag(run[2])
        report = ["roamsink", "report", _FOLDER, *given, "--out", _PAGE]
        note = "Run these in the folder of the first run, with the files and versions below."
        return Repeat([shlex.join([*run, "--out", _FOLDER]), shlex.join(report)], [note])
    report = ["roamsink", "report", _not_a_flag(str(path)), *given, "--out", _PAGE]
    notes = ["This draws the stored results again. Run it in the folder where this page was made."]
    if run:
        notes.append(f"They come from “{shlex.join(run)}”, with a --plan if one was given.")
    return Repeat([shlex.join(report)], notes)


def _may_lack_its_plan(run: list[str]) -> bool:
    """A trace of OPT that names no plan may have followed a saved one, or have solved for one."""
    policy = dict(pairwise(run)).get("--policy", "")
    return policy.strip().lower().partition("+")[0] == "opt" and "--plan" not in run


def _not_a_flag(path: str) -> str:
    return f"./{path}" if path.startswith("-") else path
