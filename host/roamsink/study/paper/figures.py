"""Figures 1 to 5 of the paper, redrawn from our results."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from scipy.sparse import csr_array, triu

from roamsink_sim.model import power
from roamsink_sim.world.geometry import Floats, Points

from .experiment import SIDES, T_MINS_S, Cells, scenario_of
from .findings import short

# Styles that can be told apart by colour-blind readers, and when printed in grey.
_STYLES = {
    "opt": ("#0072b2", "o"),
    "gmre": ("#d55e00", "s"),
    "rm": ("#009e73", "^"),
    "static": ("#555555", "x"),
}


def figures(cells: Cells) -> Iterator[tuple[str, Figure]]:
    yield "figure-1-field", _field()
    yield "figure-2-lifetime", _lifetime(cells)
    yield "figure-3-residual-energy", _residual(cells)
    yield "figure-4-consumption", _consumption()
    yield "figure-5-stays", _stays(cells)


def _figure(title: str, width_in: float, height_in: float) -> Figure:
    figure = Figure((width_in, height_in), layout="constrained")
    figure.suptitle(title)
    return figure


def _edges(points: Points, graph: csr_array) -> list[Floats]:
    return [points.xyz_m[list(pair), :2] for pair in zip(*triu(graph).nonzero(), strict=True)]


def _map(axes: Axes, values: Floats, norm: Normalize, title: str = "") -> AxesImage:
    """Values on a square grid that spans the field edge to edge."""
    side = round(len(values) ** 0.5)
    edge_m = 200 / (side - 1)
    extent_m = (-edge_m, 400 + edge_m, -edge_m, 400 + edge_m)
    axes.set(title=title, xlabel="x, m", ylabel="y, m", xticks=[0, 200, 400], yticks=[0, 200, 400])
    return axes.imshow(values.reshape(side, side), origin="lower", extent=extent_m, norm=norm)


def _field() -> Figure:
    field = scenario_of(SIDES[0]).network.field
    figure = _figure("Motes, sites, links and moves", 6, 6.6)
    axes = figure.subplots()
    axes.add_collection(
        LineCollection(_edges(field.motes, field.links), colors="#bbb", label="link")
    )
    moves = _edges(field.sites, field.moves)
    axes.add_collection(LineCollection(moves, colors="#d55e00", linestyles="--", label="move"))
    axes.plot(*field.motes.xyz_m[:, :2].T, ".", color="#555555", label="mote")
    axes.plot(*field.sites.xyz_m[:, :2].T, "s", color="#d55e00", markersize=9, label="site")
    axes.set(xlabel="x, m", ylabel="y, m", aspect="equal")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _lifetime(cells: Cells) -> Figure:
    figure = _figure(
        "Lifetime against t_min, with 95 % intervals (flow model, paper ledger)", 12, 4.4
    )
    for side, axes in zip(SIDES, figure.subplots(1, len(SIDES), sharey=True), strict=True):
        for policy, (colour, marker) in _STYLES.items():
            series = [cells[side, t_min_s].series[policy] for t_min_s in T_MINS_S]
            axes.errorbar(
                T_MINS_S,
                [each.lifetime_s / 1e6 for each in series],
                [(each.result.ci95_s or 0) / 1e6 for each in series],
                color=colour,
                marker=marker,
                capsize=3,
                label=policy.upper() if side == SIDES[0] else None,
            )
        axes.set(title=f"{side}×{side} sites", xlabel="t_min, s", xscale="log")
        axes.set_xticks(T_MINS_S, [short(t_min_s) for t_min_s in T_MINS_S])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.axes[0].set(ylabel="Lifetime, million s", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _residual(cells: Cells) -> Figure:
    figure = _figure("Energy left when STATIC's first mote dies", 6, 5.2)
    used = cells[SIDES[0], T_MINS_S[0]].series["static"].used_share
    figure.colorbar(_map(figure.subplots(), 100 * (1 - used), Normalize(0, 100)), label="%")
    return figure


def _consumption() -> Figure:
    network = scenario_of(SIDES[0]).network
    power_uw = power.data_power_w(network) * 1e6
    figure = _figure("Each mote's power, by where the sink is", 12, 4)
    norm = LogNorm(power_uw.min(), power_uw.max())
    places = {"At a corner": 0, "At an edge": 1, "At the centre": -1}
    for (title, place), axes in zip(places.items(), figure.subplots(1, 3), strict=True):
        image = _map(axes, power_uw[:, place], norm, title)
        axes.plot(*network.field.places.xyz_m[place, :2], "r*", markersize=12, clip_on=False)
    figure.colorbar(image, ax=figure.axes, label="µW")
    return figure


def _stays(cells: Cells) -> Figure:
    figure = _figure("Mean time at each site, at t_min 50K s", 11, 9.5)
    for side, row in zip(SIDES, figure.subplots(len(SIDES), 3), strict=True):
        series = cells[side, T_MINS_S[0]].series
        stays = {policy: series[policy].stay_s[: side**2] / 1e6 for policy in ("opt", "gmre", "rm")}
        norm = Normalize(0, np.max(list(stays.values())))
        for (policy, stay), axes in zip(stays.items(), row, strict=True):
            image = _map(axes, stay, norm, f"{policy.upper()}, {side}×{side}")
        figure.colorbar(image, ax=row, label="million s")
    return figure
