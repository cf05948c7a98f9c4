"""Layouts in JSON: IoT-LAB's and Mercator's lists of nodes, and GeoJSON."""

from __future__ import annotations

import logging
import re
from collections import Counter
from typing import Any

from ..errors import InputError
from ..files.ids import host_label
from .layout import Layout, Survey
from .table import COLUMNS, ID_COLUMNS

log = logging.getLogger(__name__)

OPENING = re.compile(r'\s*(\{\s*["}]|\[\s*[{\]])')

_WGS84 = re.compile(r"CRS84|\b(4326|4979|4258|4269)\b")


def read(survey: Survey, document: Any) -> Layout:
    if isinstance(document, dict) and str(document.get("type")).lower().startswith("feature"):
        return _geojson(survey, document)
    types: Counter[str] = Counter()
    nodes = [_known(node) for node in _nodes(survey, document)]
    degrees = not any("x" in node for node in nodes)
    axes = ("longitude", "latitude") if degrees else ("x", "y")
    for number, node in enumerate(nodes, 1):
        position = [*(node.get(axis) for axis in axes), node.get("z", node.get("altitude"))]
        _add(survey, f"record {number}", node, position)
        if "archi" in node:
            types[str(node["archi"]).partition(":")[0]] += 1
    if len(types) > 1:
        message = "%s mixes boards (%s). All are taken to hear each other; remove any that cannot."
        log.warning(message, survey.path, ", ".join(f"{n} {kind}" for kind, n in types.items()))
    return survey.layout("iotlab" if types else "json", degrees, types=dict(types))


def _nodes(survey: Survey, document: Any) -> list[dict[str, Any]]:
    """The list of nodes, from within the API's `items`, or from each of Mercator's sites."""
    nodes: list[dict[str, Any]] = []
    pending = [document]
    while pending:
        item = pending.pop()
        if isinstance(item, list):
            pending += reversed(item)
        elif not isinstance(item, dict):
            raise survey.error(f"record {len(nodes) + 1}", "this is not a JSON object.")
        elif inner := [key for key in ("items", "nodes", "motes") if key in item]:
            pending.append(item[inner[0]])
        else:
            nodes.append(item)
            survey.check_count(f"record {len(nodes)}", len(nodes))
    return nodes


def _known(values: dict[str, Any]) -> dict[str, Any]:
    return {COLUMNS.name_of(key) or key.lower(): value for key, value in values.items()}


def _add(survey: Survey, where: str, values: dict[str, Any], position: list[Any]) -> None:
    names = [values[key] for key in ID_COLUMNS if values.get(key) not in (None, "")]
    survey.add(
        where,
        host_label(str(names[0]).strip()) if names else None,
        [survey.number(where, axis, value) for axis, value in zip("xyz", position, strict=True)],
        *(survey.number(where, key, values.get(key)) for key in ("energy_j", "rate_bps")),
    )


def _geojson(survey: Survey, document: dict[str, Any]) -> Layout:
    if document.get("crs") and not _WGS84.search(str(document["crs"])):
        cause = "its crs is not WGS84. Export it with longitude and latitude (EPSG:4326)."
        raise InputError.at(survey.path, None, cause)
    features = document.get("features", [document])
    for number, feature in enumerate(features if isinstance(features, list) else [features], 1):
        where = f"feature {number}"
        try:
            shape, values = feature.get("geometry") or {}, _known(feature.get("properties") or {})
            if not any(key in values for key in ID_COLUMNS):
                values["id"] = feature.get("id")
            points = {"Point": [shape.get("coordinates")], "MultiPoint": shape.get("coordinates")}
            found = points.get(shape.get("type", "")) or [None]
            for point in found:
                position = [*(point or ()), None, None, None][:3]
                _add(survey, where, values if len(found) == 1 else {}, position)
        except (AttributeError, TypeError):
            raise survey.error(where, "this is not a GeoJSON feature.") from None
    return survey.layout("geojson", degrees=True)
