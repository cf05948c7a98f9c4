"""Cooja's .csc files, old and new. Their scripts and build commands are never looked at."""

from __future__ import annotations

import logging
import re
from dataclasses import replace

from ...errors import InputError
from . import markup
from .layout import Layout, LayoutBuilder
from .medium import CoojaMedium, Edge

log = logging.getLogger(__name__)

# Plugins have <mote> tags too, which are indexes.
_MOTE_PARENTS = ("simulation", "motetype")
_RATIOS = {"success_ratio": "tx", "success_ratio_tx": "tx", "success_ratio_rx": "rx"}
# Old files name an edge's ends as the motes are shown: "Sky 3".
_SHOWN_ID = re.compile(r"\d+$")


def read(survey: LayoutBuilder, text: str) -> Layout:
    handler = _Handler(survey)
    handler.parse(text)
    if not handler.simulation:
        cause = f"this XML, <{markup.root_of(text)}>, is not a Cooja simulation, KML or GPX."
        raise InputError.at(survey.path, None, cause)
    layout = survey.layout("cooja", range_m=handler.range_m, medium=handler.medium or None)
    return replace(layout, medium=_medium(survey, handler, set(layout.points.ids)))


def _medium(survey: LayoutBuilder, handler: _Handler, ids: set[str]) -> CoojaMedium | None:
    name, ratios = handler.medium, handler.ratios
    if name == "DirectedGraphMedium":
        for line, edge in handler.edges:
            if strangers := [end for end in edge[:2] if end not in ids]:
                raise survey.error(line, f"this edge names mote {strangers[0]!r}, which it lacks.")
        if handler.edges:
            return CoojaMedium(name, edges=[edge for _, edge in handler.edges])
        message = "%s: its graph has no edges, so links are taken as perfect discs."
        log.warning(message, survey.path)
    elif name not in ("", "UDGM", "UDGMConstantLoss"):
        message = "%s: its radio medium, %s, is not modelled. Links are taken as perfect discs."
        log.warning(message, survey.path, name)
    elif min(ratios.values()) < 1:
        return CoojaMedium(name or "UDGM", ratios["tx"], ratios["rx"])
    return None


class _Handler(markup.Handler):
    def __init__(self, survey: LayoutBuilder) -> None:
        super().__init__(survey)
        self._mote: dict[str, str] | None = None
        self._edge: dict[str, str] | None = None
        self._start_line = 0
        self.simulation = False
        self.range_m: float | None = None
        self.medium = ""
        self.ratios = {"tx": 1.0, "rx": 1.0}
        self.edges: list[tuple[int, Edge]] = []

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self.simulation |= name == "simulation"
        if name == "mote" and self.parents[-1] in _MOTE_PARENTS:
            self._mote, self._start_line = {}, self.line()
        elif name == "edge" and self.parents[-1] == "radiomedium":
            self._edge, self._start_line = {}, self.line()
        elif name == "pos" and self._mote is not None:
            self._mote.update(attributes)

    def end(self, name: str, text: str) -> None:
        survey, mote, parent = self.survey, self._mote, self.parents[-1]
        if self._edge is not None:
            self._end_in_edge(self._edge, name, text)
        elif name == "radiomedium":
            self.medium = text.rpartition(".")[2]
        elif name == "transmitting_range" and parent == "radiomedium":
            self.range_m = survey.number(self.line(), name, text)
        elif name in _RATIOS and parent == "radiomedium":
            self.ratios[_RATIOS[name]] = self._ratio(name, text)
        elif name == "plugin" and text.endswith("Mobility"):
            message = "%s: its Mobility plugin moves motes. They are taken where they were saved."
            log.warning(message, survey.path)
        elif mote is not None and parent == "interface_config" and name != "pos":
            mote.setdefault(name, text)
        elif mote is not None and name == "mote":
            x, y, z = (survey.number(self._start_line, axis, mote.get(axis)) for axis in "xyz")
            survey.add(self._start_line, mote.get("id"), [x, y, z or 0.0])
            self._mote = None

    def _end_in_edge(self, edge: dict[str, str], name: str, text: str) -> None:
        if name != "edge":
            edge.setdefault(name, text)
            return
        ends = edge.get("source", edge.get("src", "")), edge.get("radio", edge.get("dest", ""))
        src, dst = (found[0] if (found := _SHOWN_ID.search(end[-20:])) else end for end in ends)
        pdr = self._ratio("ratio", edge.get("ratio", "1"))
        self.edges.append((self._start_line, (src, dst, pdr)))
        self._edge = None

    def _ratio(self, name: str, text: str) -> float:
        ratio = self.survey.number(self.line(), name, text)
        if ratio is None or not 0 <= ratio <= 1:
            raise self.survey.error(self.line(), f"{name} must be from 0 to 1, not {text[:40]!r}.")
        return ratio
