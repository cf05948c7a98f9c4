"""Whether moving the sink pays on this hardware, and what drains the batteries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from roamsink_sim.world.network import Network

from ..words import label_of
from .results import Result

# A smaller gain is not worth a rover.
PAYING_GAIN = 1.1


@dataclass(frozen=True)
class Verdict:
    pays: bool
    # The longest life with a moving sink over the longest with a static one.
    gain: float
    best: str
    # What the first mote to die under the static sink spent its battery on, as shares.
    drain: dict[str, float]
    # Moving policies for whose routing no static sink was run.
    unjudged: tuple[str, ...] = ()

    def __str__(self) -> str:
        answer = "Moving the sink pays" if self.pays else "Moving the sink does not pay"
        parts = sorted(self.drain.items(), key=lambda part: -part[1])
        shares = ", ".join(f"{100 * share:.0f} % on {what}" for what, share in parts if share)
        return (
            f"{answer} for this hardware and rate: the best moving policy, {self.best}, lasts "
            f"{self.gain:.2f} times as long as the best static one.\n"
            f"The drain is dominated by {parts[0][0]}. With a static sink the first mote to die "
            f"spends {shares}. Moving spreads only the traffic."
        ) + "".join(
            f"\n{label} changes the routing too: add --routing both to weigh it."
            for label in self.unjudged
        )


def judge(network: Network, results: Sequence[Result]) -> Verdict | None:
    """None unless both a static and a moving sink were run to the end."""
    ended = sorted(
        (row for row in results if row.lifetime_s), key=lambda row: -(row.lifetime_s or 0)
    )
    static = next((row for row in ended if row.policy == "static"), None)
    # A gain from priced routing must not be put down to moving.
    routings = {row.routing for row in ended if row.policy == "static"}
    moving = next(
        (row for row in ended if row.policy != "static" and row.routing in routings), None
    )
    if static is None or moving is None or not (static.lifetime_s and moving.lifetime_s):
        return None
    ledger, ids = network.energy_model, network.field.motes.ids
    battery_j = network.energy_j[ids.index(static.first_dead[0] or ids[0])]
    power_w = max(float(battery_j) / static.lifetime_s, ledger.idle_w)
    floor = "the board asleep" if network.wake_s else "the board and radio always on"
    drain = {
        floor: ledger.floor_w / power_w,
        "sampling the air": ledger.sampling_w / power_w,
        "traffic": 1 - ledger.idle_w / power_w,
    }
    gain = moving.lifetime_s / static.lifetime_s
    unjudged = tuple(
        label_of(row.policy, row.routing) for row in ended if row.routing not in routings
    )
    best = label_of(moving.policy, moving.routing)
    return Verdict(gain >= PAYING_GAIN, gain, best, drain, unjudged)
