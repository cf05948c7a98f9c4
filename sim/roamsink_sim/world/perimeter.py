"""A closed tour of the outermost sites, for the sink that circles the field."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import ConvexHull, QhullError

from .field import Field
from .geometry import Floats


def _rim(xy_m: Floats) -> list[int]:
    """The points on the convex hull's edges, anticlockwise; of points in a line, its two ends."""
    centred_m = xy_m - xy_m.mean(axis=0)
    try:
        edges = ConvexHull(centred_m).equations
    except (QhullError, ValueError):
        along = np.lexsort(centred_m.round(6).T)
        return [int(along[0]), int(along[-1])]
    outermost = np.flatnonzero((centred_m @ edges[:, :2].T + edges[:, 2]).max(axis=1) > -1e-6)
    angles = np.arctan2(centred_m[outermost, 1], centred_m[outermost, 0])
    rim: list[int] = outermost[np.argsort(angles, kind="stable")].tolist()
    return rim


def perimeter_tour(field: Field) -> list[int]:
    """Sites in order, the last leading back to the first, each within d_max of the one before."""
    _, island = connected_components(field.moves, directed=False)
    joined = np.flatnonzero(island == np.bincount(island).argmax())
    rim = joined[_rim(field.sites.xyz_m[joined, :2])].tolist()
    # With squared lengths, many short moves cost less than one long one, so the tour keeps close to
    # the edge of the field.
    lengths = field.moves.copy()
    origin = np.repeat(np.arange(len(field.sites)), np.diff(lengths.indptr))
    lengths.data = 1e-9 + np.square(
        field.sites.xyz_m[origin] - field.sites.xyz_m[lengths.indices]
    ).sum(1)
    tour = []
    for site, target in zip(rim, [*rim[1:], rim[0]], strict=True):
        _, towards = dijkstra(lengths, indices=target, return_predecessors=True)
        while site != target:
            tour.append(site)
            site = target if target in field.adjacent(site) else int(towards[site])
    return tour or rim[:1]
