"""Draws a sheet as SVG. It adds no connection of its own."""

import re
from typing import Any, Literal

import schemdraw
from schemdraw import elements

from .sheet import GROUND, Label, Part, Point, Sheet, Side

Align = Literal["left", "center", "right"]

INK, WIRE, NET, FAINT = "#000000", "#00662b", "#0033aa", "#666666"
LEGEND = "Equal labels are connected. A cross marks a pin left open. No board has been built."
TWO_PIN: dict[str, Any] = {
    "resistor": elements.ResistorIEC,
    "capacitor": elements.Capacitor,
    "inductor": elements.Inductor2,
    "bead": elements.ResistorIEC,
}
STUB = 1.25
BOX_WIDTH = 4.5


def svg(sheet: Sheet) -> str:
    # Left to itself, schemdraw draws letters as paths if an optional package is installed.
    schemdraw.svgconfig.text = "text"
    page = _Page()
    for wire in sheet.wires:
        page.line(*wire, color=WIRE)
    for part in sheet.parts:
        page.part(part)
    for label in sheet.labels:
        page.label(label)
    for point in sheet.junctions():
        page.drawing.add(elements.Dot(radius=0.12).at(_flip(point)).color(WIRE))
    for x, y in sheet.left_open:
        page.line((x - 0.15, y - 0.15), (x + 0.15, y + 0.15), color=FAINT)
        page.line((x - 0.15, y + 0.15), (x + 0.15, y - 0.15), color=FAINT)
    for at, text in sheet.notes:
        page.text(at, text, "left")
    page.text((-1, -3.25), sheet.title, "left", size=20)
    page.text((-1, -2), LEGEND, "left", color=FAINT)
    image = page.drawing.get_imagedata("svg").decode()
    # The last digits of a float differ between maths libraries.
    image = re.sub(r"-?\d+\.\d+(e-\d+)?", lambda m: f"{round(float(m[0]), 2) + 0.0:g}", image)
    return re.sub(r"><(?!/?tspan|/text)", ">\n<", image) + "\n"


def _flip(point: Point) -> Point:
    return point[0], -point[1]


class _Page:
    def __init__(self) -> None:
        self.drawing = schemdraw.Drawing(canvas="svg", show=False)
        self.drawing.config(inches_per_unit=0.4, lw=1.4, bgcolor="white", margin=1)

    def line(self, *points: Point, color: str = INK) -> None:
        shape = elements.Element()
        shape.segments.append(schemdraw.Segment([_flip(point) for point in points]))
        self.drawing.add(shape.at((0, 0)).theta(0).color(color))

    def text(self, at: Point, text: str, align: Align, color: str = INK, size: int = 14) -> None:
        # Viewers disagree on where a line of text has its middle, but not its baseline.
        baseline = at[0], at[1] + size / 80
        shape = elements.Element()
        shape.segments.append(
            schemdraw.SegmentText(
                _flip(baseline), text, align=(align, "base"), fontsize=size, font="sans-serif"
            )
        )
        self.drawing.add(shape.at((0, 0)).theta(0).color(color))

    def label(self, label: Label) -> None:
        x, y = label.at
        if label.net == GROUND and label.side == "down":
            self.drawing.add(elements.Ground().at(_flip(label.at)).theta(0).color(WIRE))
            return
        places: dict[Side, tuple[Point, Align]] = {
            "left": ((x - 0.25, y), "right"),
            "right": ((x + 0.25, y), "left"),
            "up": ((x, y - 0.5), "center"),
            "down": ((x, y + 0.5), "center"),
        }
        at, align = places[label.side]
        self.text(at, label.net, align, color=NET)

    def part(self, part: Part) -> None:
        name = f"{part.ref} {part.value}"
        x, y = part.pins[0].at
        if part.shape == "box":
            self._box(part, name)
        elif part.shape == "testpoint":
            self._circle((x + 0.2, y), 0.2)
            self.text((x + 0.6, y), name, "left")
        elif part.shape == "coax":
            self._circle((x + 1, y), 0.5)
            self._circle((x + 1, y), 0.12)
            self.line((x, y), (x + 0.88, y))
            self.line((x + 1, y + 0.5), part.pins[1].at)
            self.text((x + 1, y - 1), name, "center")
        else:
            end_x, end_y = part.pins[1].at
            body = TWO_PIN[part.shape]().endpoints((x, -y), (end_x, -end_y))
            self.drawing.add(body.fill(FAINT) if part.shape == "bead" else body)
            if y == end_y:
                rise = 0.85 if part.shape == "inductor" else 0.65
                self.text(((x + end_x) / 2, y - rise), name, "center")
            else:
                self.text((x + 0.55, (y + end_y) / 2 - 0.3), part.ref, "left")
                self.text((x + 0.55, (y + end_y) / 2 + 0.35), part.value, "left")

    def _circle(self, centre: Point, radius: float) -> None:
        shape = elements.Element()
        shape.segments.append(schemdraw.SegmentCircle(_flip(centre), radius))
        self.drawing.add(shape.at((0, 0)).theta(0))

    def _box(self, part: Part, name: str) -> None:
        xs, ys = zip(*(pin.at for pin in part.pins), strict=True)
        left = min(xs) + STUB
        right = max(max(xs) - STUB, left + BOX_WIDTH)
        top, bottom = min(ys) - 0.75, max(ys) + 0.75
        self.line((left, top), (right, top), (right, bottom), (left, bottom), (left, top))
        self.text(((left + right) / 2, top - 0.55), name, "center", size=16)
        for pin in part.pins:
            x, y = pin.at
            align: Align
            edge, inward, align = (left, 0.25, "left") if x < left else (right, -0.25, "right")
            self.line(pin.at, (edge, y))
            self.text((edge + inward, y), pin.name, align)
            if pin.number != pin.name:
                self.text(((x + edge) / 2, y - 0.3), pin.number, "center", size=12)
