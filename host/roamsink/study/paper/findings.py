"""Each result that the paper states, beside ours."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from roamsink_sim.outcome import Outcome
from roamsink_sim.world.profiles import PAPER

from .experiment import SIDES, T_MINS_S, Cells, Series

# Table I of the paper: mean latency in seconds, by policy, for these (side, t_min_s).
LATENCY_CASES = ((4, 50_000), (4, 1_000_000), (8, 50_000), (8, 1_000_000))
PUBLISHED_LATENCY_S = {
    "opt": (0.31, 0.31, 0.315, 0.315),
    "gmre": (0.32, 0.30, 0.32, 0.29),
    "rm": (0.27, 0.28, 0.25, 0.26),
    "static": (0.19, 0.19, 0.19, 0.19),
}

# A result further than this from the published number is a miss.
TOLERANCE = 0.2
# Where the paper says "little", we take that as less than this, and "clearly" as more.
_LITTLE_PERCENT = 10


@dataclass(frozen=True)
class Finding:
    result: str
    # A number, or the paper's words where it gives none.
    published: float | str
    reproduced: float
    note: str = ""
    # Where the paper gives words: the least and the most that fit them.
    fits: tuple[float, float] | None = None

    @property
    def is_miss(self) -> bool:
        if isinstance(self.published, str):
            assert self.fits is not None
            return not self.fits[0] <= self.reproduced <= self.fits[1]
        return abs(self.reproduced - self.published) > TOLERANCE * self.published

    @property
    def difference(self) -> float | None:
        """Ours over the published value, less one."""
        if isinstance(self.published, str) or not self.published:
            return None
        return self.reproduced / self.published - 1

    def to_json(self) -> dict[str, object]:
        keys = "result", "published", "reproduced", "note", "difference"
        return {key: getattr(self, key) for key in keys} | {"miss": self.is_miss}


def short(t_min_s: int) -> str:
    return f"{t_min_s // 1_000_000}M" if t_min_s >= 1_000_000 else f"{t_min_s // 1000}K"


def findings(
    cells: Cells, readings: dict[int, dict[str, Series]], emulated: Outcome
) -> list[Finding]:
    lost = Finding(
        "Packets lost",
        0,
        emulated.dropped,
        f"Of {emulated.generated:,} in the emulator, over {len(emulated.path) - 1} GMRE moves.",
    )
    static = cells[SIDES[0], T_MINS_S[0]].series["static"]
    return [*_static(static), *_gains(cells, readings), *_spread(cells), lost, *_latencies(cells)]


def _static(static: Series) -> Iterator[Finding]:
    fitted = (
        f"Calibration, not evidence: the airtime multiplier {PAPER.airtime_factor} is fitted to it."
    )
    yield Finding("STATIC lifetime, s", 7_013_801, static.lifetime_s, fitted)
    left = 1 - static.used_share.reshape(20, 20)
    yield Finding("STATIC: motes that die together", 4, int((left < 0.005).sum()))
    cross = np.zeros(left.shape, dtype=bool)
    cross[9:11] = cross[:, 9:11] = True
    yield Finding(
        "STATIC: energy left on the cross's arms, %",
        71.07,
        100 * float(left[cross & (left >= 0.005)].mean()),
        f"The mean of two rows and two columns. With the dead, {100 * left[cross].mean():.1f}.",
    )
    yield Finding("STATIC: motes that keep over 95 %, %", 42.75, 100 * float((left > 0.95).mean()))


def _gains(cells: Cells, readings: dict[int, dict[str, Series]]) -> Iterator[Finding]:
    for policy, side, published in (
        ("gmre", 4, 3.0),
        ("gmre", 8, 4.5),
        ("rm", 4, 2.0),
        ("rm", 8, 3.2),
    ):
        best = max(
            (cells[side, t_min_s] for t_min_s in T_MINS_S), key=lambda cell: cell.gain(policy)
        )
        note = f"At t_min {short(best.t_min_s)}."
        if policy == "gmre":
            static_s = best.series["static"].lifetime_s
            others = (f"{how}, {s.lifetime_s / static_s:.2f}" for how, s in readings[side].items())
            note += f" OPT here is {best.gain('opt'):.2f}. With {'; with '.join(others)}."
        name = f"{policy.upper()} over STATIC at best, {side * side} sites"
        yield Finding(name, published, best.gain(policy), note)

    under = {
        f"{side}x{side} at {short(t_min_s)}": 100 * (1 - cell.gain("gmre") / cell.gain("opt"))
        for (side, t_min_s), cell in cells.items()
        if t_min_s <= 250_000
    }
    every = "All cases: " + ", ".join(f"{case} {share:.0f}" for case, share in under.items()) + "."
    for name, published, pick in (("least", 16, min), ("most", 28, max)):
        case = pick(under, key=under.__getitem__)
        result = f"GMRE under OPT for t_min up to 250K, {name}, %"
        yield Finding(result, published, under[case], f"On {case}. {every}")

    for policy, words in (("opt", "little"), ("gmre", "clearly"), ("rm", "clearly")):
        kept = fmean(
            cells[side, T_MINS_S[-1]].gain(policy) / cells[side, T_MINS_S[0]].gain(policy)
            for side in SIDES
        )
        result = f"{policy.upper()} shortened from t_min 50K to 1M, %"
        fits = (0, _LITTLE_PERCENT) if words == "little" else (_LITTLE_PERCENT, 100)
        note = f"The mean of the three grids. Read as {fits[0]} to {fits[1]} %."
        yield Finding(result, words, 100 * (1 - kept), note, fits)


def _spread(cells: Cells) -> Iterator[Finding]:
    for policy, published in (("static", 1), ("gmre", 20), ("opt", 60)):
        shares = {
            side: 100 * cells[side, T_MINS_S[0]].series[policy].share_over_80 for side in SIDES
        }
        grids = ", ".join(f"{share:.0f} on {side}x{side}" for side, share in shares.items())
        note = "" if policy == "static" else f"At t_min 50K, the mean of {grids}."
        result = f"{policy.upper()}: motes that used over 80 %, %"
        yield Finding(result, published, fmean(shares.values()), note)

    side = SIDES[-1]
    for policy, words in (
        ("opt", "corners, edges"),
        ("gmre", "corners, edges"),
        ("rm", "near centre"),
    ):
        stay_s = cells[side, T_MINS_S[0]].series[policy].stay_s[: side * side].reshape(side, side)
        rim = 100 * (1 - stay_s[1:-1, 1:-1].sum() / stay_s.sum())
        note = f"On {side}x{side} at 50K; the rim has {4 * side - 4} of the {side**2} sites."
        # What the rim would get if all sites had the same time.
        even = 100 * (4 * side - 4) / side**2
        fits = (0, even) if words == "near centre" else (even, 100)
        note += f" Read as {fits[0]:.0f} to {fits[1]:.0f} %."
        yield Finding(f"{policy.upper()}: time spent on the rim, %", words, float(rim), note, fits)


def _latencies(cells: Cells) -> Iterator[Finding]:
    for policy, published_s in PUBLISHED_LATENCY_S.items():
        for (side, t_min_s), each_s in zip(LATENCY_CASES, published_s, strict=True):
            result = f"{policy.upper()} latency, {side}x{side} at {short(t_min_s)}, s"
            series = cells[side, t_min_s].series[policy]
            hops = series.result.hops / series.result.delivered
            note = (
                f"{hops:.1f} hops at {1000 * series.latency_s / hops:.1f} ms; the paper's value "
                f"would be {1000 * each_s / hops:.1f} ms a hop."
            )
            yield Finding(result, each_s, series.latency_s, note)
