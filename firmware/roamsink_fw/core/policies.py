"""The name under which users' policies import what they need, on boards too."""

from .mobility.policies import (
    BY_NAME,
    FollowPlan,
    Gmre,
    Perimeter,
    Policy,
    Price,
    RandomMovement,
    Situation,
    Static,
)

__all__ = [
    "BY_NAME",
    "FollowPlan",
    "Gmre",
    "Perimeter",
    "Policy",
    "Price",
    "RandomMovement",
    "Situation",
    "Static",
]
