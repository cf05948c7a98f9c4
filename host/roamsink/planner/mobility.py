"""A plan for other tools: GeoJSON for maps, and mobility files for ns-2 and Cooja."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from roamsink_sim.world.geometry import Floats

from ..formats.geo import Origin
from .plan import Plan, Stop

log = logging.getLogger(__name__)

_NS2_INSET_M = 0.001


class _Stay(NamedTuple):
    stop: Stop
    arrive_s: float
    leave_s: float


def _stays(plan: Plan, speed_mps: float) -> Iterator[_Stay]:
    now_s, last = 0.0, plan.route[0]
    for stop in plan.route:
        now_s += math.dist((last.x_m, last.y_m), (stop.x_m, stop.y_m)) / speed_mps
        yield _Stay(stop, now_s, now_s + stop.stay_s)
        now_s, last = now_s + stop.stay_s, stop


def geojson(plan: Plan, speed_mps: float, origin: Origin) -> dict[str, Any]:
    """A point per stop, and a line through them."""

    def feature(kind: str, coordinates: object, **properties: object) -> dict[str, Any]:
        geometry = {"type": kind, "coordinates": coordinates}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    line, features = [], []
    for order, (stop, arrive_s, _) in enumerate(_stays(plan, speed_mps), 1):
        line.append([round(angle, 8) for angle in origin.to_degrees(stop.x_m, stop.y_m)[::-1]])
        times = {"arrive_s": arrive_s, "stay_s": stop.stay_s}
        features.append(feature("Point", line[-1], order=order, site=stop.site, **times))
    if len(line) > 1:
        features.append(feature("LineString", line, lifetime_s=plan.lifetime_s))
    return {"type": "FeatureCollection", "features": features}


def ns2(plan: Plan, speed_mps: float, node: int, field_m: Floats | None = None) -> Iterator[str]:
    """`field_m` has the x and y of all else that ns-2's grid must hold.

    That grid starts at 0, 0, and ns-2 refuses a destination on its edge or beyond.
    """
    points_m = np.array([(stop.x_m, stop.y_m) for stop in plan.route], dtype=float)
    if field_m is not None:
        points_m = np.vstack([points_m, field_m])
    shift_m = np.maximum(0, -points_m.min(axis=0)).round(3) + 0.0
    size_m = np.maximum((points_m.max(axis=0) + shift_m).round(3), 2 * _NS2_INSET_M)

    def inside_m(stop: Stop) -> list[float]:
        at_m = np.clip(
            shift_m + np.array([stop.x_m, stop.y_m]), _NS2_INSET_M, size_m - _NS2_INSET_M
        )
        return [float(value_m) for value_m in at_m]

    yield "# Needs a grid of at least: load_flatgrid {:.0f} {:.0f}".format(*np.ceil(size_m))
    if shift_m.any():
        note = "Add {:.3f} m to each mote's x and {:.3f} m to its y".format(*shift_m)
        log.warning("ns-2 has no negative positions, so the route is shifted. %s.", note)
        yield f"# {note}, as was done to this route."
    for axis, value_m in zip("XYZ", (*inside_m(plan.route[0]), 0), strict=True):
        yield f"$node_({node}) set {axis}_ {value_m:.3f}"
    for stay, then in zip(_stays(plan, speed_mps), plan.route[1:], strict=False):
        move = "setdest {:.3f} {:.3f} {:g}".format(*inside_m(then), speed_mps)
        yield f'$ns_ at {stay.leave_s:.3f} "$node_({node}) {move}"'


def cooja(plan: Plan, speed_mps: float, node: int) -> Iterator[str]:
    """For the Mobility plugin, which jumps, and starts again after the last line."""
    stays = list(_stays(plan, speed_mps))
    moments = [(stay.arrive_s, stay.stop) for stay in stays]
    for time_s, stop in [*moments, (stays[-1].leave_s, stays[-1].stop)]:
        yield f"{node} {time_s:.3f} {stop.x_m:.3f} {stop.y_m:.3f}"
