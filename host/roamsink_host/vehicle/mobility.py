"""A plan for other tools: GeoJSON for maps, and mobility files for ns-2 and Cooja."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..geo import Origin
from ..planner.plan import Plan, Stop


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


def ns2(plan: Plan, speed_mps: float, node: int) -> Iterator[str]:
    first = plan.route[0]
    for axis, value_m in zip("XYZ", (first.x_m, first.y_m, 0), strict=True):
        yield f"$node_({node}) set {axis}_ {value_m:.3f}"
    for stay, then in zip(_stays(plan, speed_mps), plan.route[1:], strict=False):
        move = f"setdest {then.x_m:.3f} {then.y_m:.3f} {speed_mps:g}"
        yield f'$ns_ at {stay.leave_s:.3f} "$node_({node}) {move}"'


def cooja(plan: Plan, speed_mps: float, node: int) -> Iterator[str]:
    """For the Mobility plugin, which jumps, and starts again after the last line."""
    stays = list(_stays(plan, speed_mps))
    moments = [(stay.arrive_s, stay.stop) for stay in stays]
    for time_s, stop in [*moments, (stays[-1].leave_s, stays[-1].stop)]:
        yield f"{node} {time_s:.3f} {stop.x_m:.3f} {stop.y_m:.3f}"
