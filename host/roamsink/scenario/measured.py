"""Turns measured links into those that a field uses, and draws a map where there is none."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree

from roamsink_sim.world.geometry import Floats

from ..errors import some
from ..formats.files.ids import Ids
from ..formats.links import Links
from .source import Source

log = logging.getLogger(__name__)

# Poorer links are left out, since routing by hop count would favour long links that hardly work.
_MIN_PDR = 0.5
_PIVOTS = 50


def usable(source: Source, links: Links, motes: Sequence[str]) -> csr_array:
    """The pdr from mote to mote. A link must be good enough both ways, since ACKs go back."""
    name, find = source.settings.radio.links, Ids(motes).find
    rows = np.array([-1 if (row := find(mote)) is None else row for mote in links.ids])
    strangers = [mote for mote, row in zip(links.ids, rows, strict=True) if row < 0]
    if strangers:
        log.warning("Ignored motes of %s that the layout lacks: %s.", name, some(strangers))
    if len(set(rows[rows >= 0])) < (rows >= 0).sum():
        raise source.error("radio.links", f"{name} spells one mote's id in two ways.")
    src, dst = rows[links.src].astype(np.int32), rows[links.dst].astype(np.int32)
    kept = (src >= 0) & (dst >= 0)
    pdr = csr_array((links.pdr[kept], (src[kept], dst[kept])), shape=(len(motes),) * 2)
    if links.one_way == len(links.src):
        log.warning("%s gives each link in one direction: both are taken to be alike.", name)
        pdr = csr_array(pdr + pdr.T)
    worse = csr_array(pdr.minimum(pdr.T))
    worse.eliminate_zeros()
    if cut_off := _cut_off(worse, motes):
        cause = f"no two-way link in {name} joins mote {some(cut_off)} to the rest."
        raise source.error("radio.links", cause)

    connects_at = float(-minimum_spanning_tree(-worse).data.max(initial=-1))
    min_pdr = source.settings.radio.min_pdr or min(_MIN_PDR, connects_at)
    good = worse >= min_pdr
    if cut_off := _cut_off(good, motes):
        enough = math.floor(connects_at * 1e4) / 1e4
        cause = f"mote {some(cut_off)} would be cut off. A min_pdr of {enough:g} connects all."
        raise source.error("radio.min_pdr", cause)
    if source.settings.radio.min_pdr is None and min_pdr < _MIN_PDR:
        log.warning("Links with a pdr as low as %.2f are used, to connect every mote.", min_pdr)
    pdr = csr_array(pdr.multiply(good))
    pdr.eliminate_zeros()
    return pdr


def _cut_off(graph: csr_array, motes: Sequence[str]) -> list[str]:
    island = connected_components(graph, directed=False)[1]
    return [motes[row] for row in np.flatnonzero(island != np.bincount(island).argmax()).tolist()]


def sketch_m(pdr: csr_array, range_m: float) -> Floats:
    """Positions whose distances are roughly those along the links, by pivot scaling."""
    length_m = pdr.copy()
    length_m.data = range_m * (1 - pdr.data / 2)
    columns = [dijkstra(length_m, directed=False, indices=0)]
    for _ in range(min(_PIVOTS, pdr.shape[0]) - 1):
        farthest = np.min(columns, axis=0).argmax()
        columns.append(dijkstra(length_m, directed=False, indices=farthest))
    squares = np.array(columns).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, weights, _ = np.linalg.svd(centred, full_matrices=False)
    xy = axes[:, :2] * np.sqrt(weights[:2])
    xy *= np.where(xy[0] > 0, -1, 1)
    xy *= np.max(columns) / np.ptp(xy[:, 0])
    # Motes with the same neighbours would fall on one point.
    xy += np.random.default_rng(0).uniform(-0.1, 0.1, xy.shape) * range_m
    xyz_m: Floats = np.column_stack([xy - xy.min(axis=0), np.zeros(len(xy))]).round(3)
    return xyz_m
