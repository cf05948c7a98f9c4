"""A schematic sheet: parts and wires at coordinates, and the nets that follow from them.

As in a schematic editor, what touches is connected, and so is what carries the same label. The
netlist is read off the geometry that the picture shows, so the two cannot disagree.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

# x runs right and y down. Keep to multiples of 0.25, which floats hold exactly.
Point = tuple[float, float]
Side = Literal["left", "right", "up", "down"]
# SKiDL's names for what a pin does.
Role = Literal["INPUT", "OUTPUT", "TRISTATE", "BIDIR", "PASSIVE", "PWRIN", "PWROUT"]
Shape = Literal["box", "resistor", "capacitor", "inductor", "bead", "coax", "testpoint"]

GROUND = "GND"
SUPPLY = "+3V3"


class CircuitError(Exception):
    """The circuit must not be built. The message says why."""


@dataclass(frozen=True)
class Pin:
    number: str
    name: str
    role: Role
    at: Point


@dataclass(frozen=True)
class Part:
    ref: str
    value: str
    shape: Shape
    pins: tuple[Pin, ...]
    footprint: str
    specification: str
    purpose: str


Net = list[tuple[Part, Pin]]


@dataclass(frozen=True)
class Label:
    net: str
    at: Point
    side: Side


@dataclass
class Sheet:
    title: str
    parts: list[Part] = field(default_factory=list)
    wires: list[tuple[Point, Point]] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    left_open: list[Point] = field(default_factory=list)
    notes: list[tuple[Point, str]] = field(default_factory=list)

    def add(self, part: Part) -> dict[str, Point]:
        """Place a part, and return where its pins are, by name."""
        if any(other.ref == part.ref for other in self.parts):
            raise CircuitError(f"two parts are called {part.ref}")
        self.parts.append(part)
        return {pin.name: pin.at for pin in part.pins}

    def wire(self, *points: Point) -> None:
        for start, end in pairwise(points):
            if start[0] != end[0] and start[1] != end[1]:
                raise CircuitError(f"the wire from {start} to {end} is slanted")
            self.wires.append((start, end))

    def label(self, net: str, at: Point, side: Side) -> None:
        self.labels.append(Label(net, at, side))

    def ground(self, at: Point) -> None:
        self.label(GROUND, at, "down")

    def note(self, at: Point, text: str) -> None:
        self.notes.append((at, text))

    def junctions(self) -> list[Point]:
        """Where three or more branches meet. Wires that only cross do not meet."""
        branches = Counter(pin.at for part in self.parts for pin in part.pins)
        branches.update(label.at for label in self.labels if label.side == "down")
        for segment in self._segments():
            branches.update(segment)
        return sorted(point for point, count in branches.items() if count > 2)

    def nets(self) -> dict[str, Net]:
        """The pins of each net. A pin that touches nothing is in none."""
        parents: dict[Point | str, Point | str] = {}

        def root(node: Point | str) -> Point | str:
            while node in parents:
                node = parents[node]
            return node

        joins: list[tuple[Point, Point | str]] = [(label.at, label.net) for label in self.labels]
        joins += self._segments()
        for one, other in joins:
            if root(one) != root(other):
                parents[root(one)] = root(other)

        names: dict[Point | str, str] = {}
        for label in self.labels:
            name = names.setdefault(root(label.at), label.net)
            if name != label.net:
                raise CircuitError(f"{name} is shorted to {label.net}")

        groups = defaultdict(list)
        for part in self.parts:
            for pin in part.pins:
                groups[root(pin.at)].append((part, pin))
        nets = {}
        for node, members in groups.items():
            if node in names or len(members) > 1:
                part, pin = members[0]
                nets[names.get(node, f"{part.ref}_{pin.name}")] = members
        return nets

    def _segments(self) -> list[tuple[Point, Point]]:
        """The wires, cut wherever a pin, a label or another wire's end lies on them."""
        points = {pin.at for part in self.parts for pin in part.pins}
        points.update(label.at for label in self.labels)
        points.update(end for wire in self.wires for end in wire)
        segments: list[tuple[Point, Point]] = []
        for wire in self.wires:
            (left, top), (right, bottom) = sorted(wire)
            on_wire = [(x, y) for x, y in points if left <= x <= right and top <= y <= bottom]
            segments.extend(pairwise(sorted(on_wire)))
        return segments
