"""Makes the firmware's policy object, or a user's, the same way for both engines."""

from __future__ import annotations

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from roamsink_fw.core.policies import BY_NAME, Policy, Situation
from roamsink_fw.core.rng import Rng
from roamsink_fw.core.sink_config import SinkConfig

from .network import Mission


class PolicyError(Exception):
    """A user's policy is at fault. The message names its file."""


@contextmanager
def _blaming(file: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        steps = traceback.extract_tb(error.__traceback__)
        lines = [step.lineno for step in steps if step.filename == file]
        if isinstance(error, SyntaxError):
            lines.append(error.lineno)
        where = f"{file}, line {lines[-1]}" if lines else file
        cause = error.msg if isinstance(error, SyntaxError) else error
        raise PolicyError(f"{where}: {type(error).__name__}: {cause}") from None


@cache
def policy_class(policy: str, source: str | None) -> type[Policy]:
    if source is None:
        return BY_NAME[policy]
    file, _, name = policy.rpartition(":")
    names: dict[str, Any] = {"__name__": "policy"}
    with _blaming(file):
        exec(compile(source, file, "exec"), names)
    found = names.get(name)
    if not (isinstance(found, type) and issubclass(found, Policy)):
        raise PolicyError(
            f"{file}: it has no class {name} that extends {Policy.__module__}.Policy."
        )
    return found


class _Checked(Policy):
    """Holds a user's policy to the rules, which a board would enforce without a word."""

    def __init__(self, kind: type[Policy], policy: str, config: SinkConfig, rng: Rng) -> None:
        super().__init__(config, rng)
        self._file = policy.rpartition(":")[0]
        with _blaming(self._file):
            self._theirs = kind(config, rng)
        self.needs_energy, self.needs_costs = self._theirs.needs_energy, self._theirs.needs_costs

    def stay_us(self, situation: Situation) -> int | None:
        with _blaming(self._file):
            stay_us = self._theirs.stay_us(situation)
            return None if stay_us is None else int(stay_us)

    def next_site(self, situation: Situation) -> int:
        allowed = [*situation.adjacent, situation.site]
        with _blaming(self._file):
            site = self._theirs.next_site(situation)
        if site not in allowed:
            cause = (
                f"next_site chose {site!r}, but from site {allowed[-1]} it may choose {allowed}."
            )
            raise PolicyError(f"{self._file}: {cause}")
        return int(site)


def policy_for(mission: Mission, config: SinkConfig, seed: int, boot_us: int = 0) -> Policy:
    kind, rng = (
        policy_class(mission.policy, mission.source),
        Rng(f"{seed} policy {boot_us}".encode()),
    )
    return (
        kind(config, rng) if mission.source is None else _Checked(kind, mission.policy, config, rng)
    )
