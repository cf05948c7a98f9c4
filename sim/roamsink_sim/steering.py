"""Makes the firmware's policy object, the same way for both engines."""

from __future__ import annotations

from roamsink_fw.core.policies import BY_NAME, Policy
from roamsink_fw.core.rng import Rng
from roamsink_fw.core.sink_config import SinkConfig


def policy_for(config: SinkConfig, seed: int, boot_us: int = 0) -> Policy:
    return BY_NAME[config.policy](config, Rng(f"{seed} policy {boot_us}".encode()))
