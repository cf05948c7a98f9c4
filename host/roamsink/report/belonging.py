"""Whether a folder's scene.json was saved with its trace.json, and that with its logs.

A run that is cut off can leave an earlier run's scene, with other batteries or another radio.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from roamsink_sim.world.profiles import PROFILES

from ..study.saved.provenance import Provenance
from ..study.saved.run_history import RunHistory
from ..study.saved.scene import Scene, load
from .repeat import command_words

# Boards' clocks drift, and a few lines may be damaged.
_SLACK = 0.1
_SLACK_S = 60
_SLACK_READINGS = 5


def describes(duration_s: float | None, delivered: int | None, logged: RunHistory) -> bool:
    """Whether a run that lasted so long, and delivered so many, can have written the logs."""
    if duration_s is not None and logged.duration_s > duration_s * (1 + _SLACK) + _SLACK_S:
        return False
    arrived = sum(row.delivered or 0 for row in logged.motes)
    return delivered is None or math.isclose(
        arrived, delivered, rel_tol=_SLACK, abs_tol=_SLACK_READINGS
    )


def own_scene(path: Path, made_by: Provenance, settings: Mapping[str, Any]) -> Scene | None:
    """The scene at `path`, if the trace's description vouches for it."""
    run = command_words(made_by.command)
    if not run:
        return None
    scene = load(Scene, path)
    if scene.scenario_sha256 or made_by.scenario_sha256:
        return scene if scene.scenario_sha256 == made_by.scenario_sha256 else None
    # Older files have no digest, and are compared in what both of them state.
    return scene if scene.name == run[2] and _agrees(scene, flat(settings)) else None


def _agrees(scene: Scene, settings: Mapping[str, Any]) -> bool:
    physical = settings.get("radio.ledger") == "physical"
    if physical != (scene.floor_w > 0):
        return False
    # A layout may give each mote a battery of its own.
    energy_j = None if "motes.layout" in settings else settings.get("motes.energy_j")
    if energy_j is not None and any(each != energy_j for each in scene.battery_j):
        return False
    profile = PROFILES.get(str(settings.get("radio.profile")).lower())
    if profile is None:
        return True
    sending_w = profile.awake_w + profile.tx_w if physical else profile.charged_tx_w
    return math.isclose(scene.tx_w + scene.floor_w, sending_w, rel_tol=0.05)


def flat(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's settings by their dotted keys."""
    sections = {name: each for name, each in settings.items() if isinstance(each, dict)}
    return {f"{name}.{key}": each for name in sections for key, each in sections[name].items()}
