"""Draws the five circuit diagrams in docs/images. Run: python docs/draw_circuits.py"""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import schemdraw
import schemdraw.elements as elm

IMAGES = Path(__file__).parent / "images"
CELL = 2.4  # the height of one cell
Point = tuple[float, float]


class Sheet:
    """Parts placed by their end points."""

    def __init__(self) -> None:
        self.drawing = schemdraw.Drawing(canvas="svg", show=False)
        self.drawing.config(fontsize=11, lw=1.3, bgcolor="white", inches_per_unit=0.4, margin=1)

    def part(self, element: Any, start: Point, end: Point) -> None:
        self.drawing.add(element.endpoints(start, end))

    def wire(self, *points: Point) -> None:
        for start, end in pairwise(points):
            self.part(elm.Line(), start, end)

    def dots(self, *points: Point) -> None:
        for point in points:
            self.drawing.add(elm.Dot(radius=0.08).at(point))

    def text(self, x: float, y: float, words: str, align: str = "center") -> None:
        self.drawing.add(elm.Label().at((x, y)).theta(0).label(words, halign=align))

    def box(self, left: float, bottom: float, right: float, top: float, words: str) -> None:
        self.wire((left, bottom), (right, bottom), (right, top), (left, top), (left, bottom))
        self.text((left + right) / 2, (bottom + top) / 2, words)

    def switch(self, start: Point, end: Point) -> None:
        self.part(elm.Switch(), start, end)

    def cells(self, x: float, y: float, count: int, first: int = 1, label_dx: float = -1.3) -> None:
        for index in range(count):
            bottom = y + index * CELL
            self.part(elm.BatteryCell(), (x, bottom + CELL), (x, bottom))
            self.text(x + label_dx, bottom + CELL / 2, f"cell {first + index}")

    def leg(self, x: float, bottom: float, top: float) -> float:
        """A half bridge; returns the height of its midpoint."""
        middle = (bottom + top) / 2
        self.switch((x, bottom), (x, middle))
        self.switch((x, middle), (x, top))
        self.dots((x, middle))
        return middle

    def taps(self, y: float, count: int, bus_a: float, bus_b: float) -> None:
        """Switches from a string at x = 0 to two buses in turn."""
        for tap in range(count + 1):
            height, bus = y + tap * CELL, bus_b if tap % 2 else bus_a
            self.switch((0, height), (2.6, height))
            self.wire((2.6, height), (bus, height))
            self.dots((0, height), (bus, height))
            self.text(0.55, height + 0.35, f"S{tap + 1}")

    def save(self, name: str) -> None:
        svg = self.drawing.get_imagedata("svg").decode()
        (IMAGES / f"{name}.svg").write_text(re.sub(r"(\.\d\d)\d+", r"\1", svg) + "\n")


def cidab() -> Sheet:
    sheet = Sheet()
    for group, y, first in (("X", 0.0, 1), ("Y", 7.5, 3)):
        top = y + 2 * CELL
        sheet.cells(0, y, 2, first)
        sheet.taps(y, 2, 3.2, 4.2)
        sheet.switch((0, top + 1.2), (2.6, top + 1.2))
        sheet.text(0.6, top + 1.55, "SM")
        sheet.wire((0, top), (0, top + 1.2))
        sheet.wire((2.6, top + 1.2), (4.2, top + 1.2), (4.2, y + CELL))
        sheet.wire((3.2, top), (3.2, y), (5.4, y))
        sheet.wire((4.2, top), (5.4, top))
        sheet.dots((4.2, top))
        sheet.text(4.75, y + 0.35, "A")
        sheet.text(4.75, top + 0.35, "B")
        sheet.box(5.4, y - 0.4, 8, top + 0.4, "odd pair:\nstraight\n\neven pair:\ncrossed")
        sheet.wire((8, y), (11, y))
        sheet.wire((8, top), (11, top))
        sheet.part(elm.Capacitor(), (9.2, y), (9.2, top))
        sheet.dots((9.2, y), (9.2, top), (11, y))
        sheet.leg(11, y, top)
        sheet.text(11, top + 0.45, f"leg {group}")
    sheet.wire((0, 6), (0, 7.5))
    sheet.wire((11, CELL), (15, CELL))
    sheet.part(elm.Inductor(), (15, CELL), (15, 6.5))
    sheet.part(elm.Capacitor(), (15, 6.5), (15, 7.5 + CELL))
    sheet.wire((15, 7.5 + CELL), (11, 7.5 + CELL))
    sheet.wire((11, 0), (13, 0))
    sheet.part(elm.Capacitor(), (13, 4.5), (13, 7.5))
    sheet.wire((13, 0), (13, 4.5))
    sheet.wire((13, 7.5), (11, 7.5))
    sheet.part(elm.Inductor(), (15, CELL), (17.6, CELL))
    sheet.part(elm.Capacitor(), (17.6, CELL), (19.4, CELL))
    sheet.wire((13, 0), (17.6, 0))
    sheet.part(elm.Capacitor(), (17.6, 0), (19.4, 0))
    sheet.dots((15, CELL), (13, 0))
    for x, y, words in ((15.5, 4.4, "L"), (15.7, 8.2, "C"), (13.7, 6, "C"), (16.3, 3.1, "LM")):
        sheet.text(x, y, words)
    sheet.text(19.6, 1.2, "to the next\nmodule's\nleg X", "left")
    return sheet


def multiplier_module(sheet: Sheet) -> float:
    """A leg at x = 0, and three cells at x = 15 with their multiplier, fed along x = 9.5."""
    top = 3 * CELL
    sheet.cells(15, 0, 3, label_dx=1.3)
    sheet.wire((0, 0), (15, 0))
    sheet.wire((0, top), (15, top))
    for index in range(3):
        bottom, middle = index * CELL, (index + 0.5) * CELL
        sheet.part(elm.Diode().scale(0.8), (13, bottom), (13, middle))
        sheet.part(elm.Diode().scale(0.8), (13, middle), (13, bottom + CELL))
        sheet.part(elm.Capacitor(), (9.5, middle), (13, middle))
        sheet.dots((13, bottom), (13, middle))
        if index:
            sheet.wire((13, bottom), (15, bottom))
            sheet.dots((15, bottom))
    sheet.wire((9.5, CELL / 2), (9.5, top - CELL / 2))
    sheet.dots((9.5, top / 2), (13, top))
    sheet.text(0, top + 0.45, "leg")
    sheet.text(11.5, top + 0.45, "voltage multiplier")
    return sheet.leg(0, 0, top)


def ps_scc() -> Sheet:
    sheet = Sheet()
    y = multiplier_module(sheet)
    sheet.wire((0, y), (1.2, y), (1.2, 5.9))
    sheet.part(elm.Capacitor(), (1.2, 5.9), (3.6, 5.9))
    sheet.part(elm.Inductor(), (3.6, 5.9), (7, 5.9))
    sheet.part(elm.Inductor(), (7, 5.9), (7, y))
    sheet.part(elm.Inductor(), (7, y), (7, 0))
    sheet.wire((7, y), (9.5, y))
    sheet.dots((7, y), (7, 0))
    sheet.part(elm.Inductor(), (-3, y), (0, y))
    sheet.part(elm.Capacitor(), (-5.2, y), (-3, y))
    sheet.wire((-5.2, 0.8), (-5.2, 6.4))
    sheet.dots((-5.2, y))
    labels = (
        (2.4, 5.1, "Cr"),
        (5.3, 5.4, "Lr"),
        (5.4, 2.6, "tapped\nN : 1"),
        (-1.5, 4.3, "Lm"),
        (-4.1, 4.3, "Cm"),
    )
    for x, height, words in (*labels, (-5.2, 7.1, "common node\nof all modules")):
        sheet.text(x, height, words)
    return sheet


def ivd_vm() -> Sheet:
    sheet = Sheet()
    y = multiplier_module(sheet)
    sheet.part(elm.Capacitor(), (0, y), (3.4, y))
    sheet.part(elm.Inductor(), (3.4, y), (7, y))
    sheet.part(elm.Inductor(), (7, y), (7, 0))
    sheet.wire((7, y), (9.5, y))
    sheet.wire((0, y), (-3, y))
    sheet.part(elm.Capacitor(), (-3, y), (-3, 6.8))
    sheet.part(elm.Capacitor(), (-3, y), (-3, 0.4))
    sheet.dots((7, y), (7, 0), (-3, y))
    labels = (1.9, 2.7, "DC block"), (5.2, 4.3, "L1"), (6.3, 1.8, "L2"), (-3.9, 5.2, "Cm"), (-3.9, 2, "Cm")
    for x, height, words in (*labels, (-3, 7.2, "to the leg above"), (-3, -0.1, "to the leg below")):
        sheet.text(x, height, words)
    return sheet


def multiplexed() -> Sheet:
    sheet = Sheet()
    top = 3 * CELL
    sheet.cells(0, 0, 3)
    sheet.taps(0, 3, 3.2, 4.2)
    sheet.wire((3.2, 2 * CELL), (3.2, 0), (16, 0))
    sheet.wire((4.2, CELL), (4.2, top), (16, top))
    sheet.text(5.4, -0.45, "bus A")
    sheet.text(5.4, top + 0.4, "bus B")
    for x, name, dot_y in (
        (7, "primary", 6.5),
        (11.5, "inverted\nsecondary", 4.9),
        (16, "upright\nsecondary", 6.5),
    ):
        sheet.part(elm.Inductor(), (x, top), (x, 4.2))
        sheet.dots((x - 0.35, dot_y))
        sheet.text(x + 0.5, 5.7, name, "left")
        if name == "primary":
            sheet.switch((x, 0), (x, 4.2))
            continue
        for side in (-0.9, 0.9):
            sheet.wire((x, 4.2), (x + side, 4.2))
            sheet.wire((x, 0.5), (x + side, 0.5))
            ends = (x + side, 2.6), (x + side, 4.2)
            sheet.part(elm.Diode(), *(ends if side < 0 else ends[::-1]))
            sheet.switch((x + side, 0.5), (x + side, 2.6))
        sheet.wire((x, 0), (x, 0.5))
        sheet.dots((x, 4.2), (x, 0.5))
    sheet.dots((7, 0), (7, top), (11.5, 0), (11.5, top))
    sheet.text(12, top + 0.4, "three windings on one core")
    return sheet


def two_stage() -> Sheet:
    sheet = Sheet()
    for module, y in enumerate((0.0, 6.0)):
        top = y + 2 * CELL
        sheet.cells(0, y, 2, 2 * module + 1, label_dx=-1.2)
        for cell in range(2):
            for height, bus in ((y + cell * CELL + 0.4, 3.2), (y + (cell + 1) * CELL - 0.5, 4.2)):
                sheet.switch((0, height), (2.6, height))
                sheet.wire((2.6, height), (bus, height))
                sheet.dots((0, height), (bus, height))
        sheet.wire((3.2, y + CELL + 0.4), (3.2, y + 0.4), (5.6, y + 0.4))
        sheet.wire((4.2, y + CELL - 0.5), (4.2, top - 0.5), (5.6, top - 0.5))
        sheet.text(5.1, y + 0.75, "-")
        sheet.text(5.1, top - 0.15, "+")
        sheet.box(5.6, y, 9, top - 0.1, f"second stage\nof module {module + 1}\n\nflyback")
        sheet.wire((9, y + 3), (10.2, y + 3))
        sheet.wire((9, y + 1.8), (11.2, y + 1.8))
    sheet.wire((0, 2 * CELL), (0, 6))
    sheet.wire((10.2, 3), (10.2, 9))
    sheet.wire((11.2, 1.8), (11.2, 7.8))
    sheet.wire((10.2, 6), (13, 6))
    sheet.wire((11.2, 4.8), (13, 4.8))
    sheet.dots((10.2, 6), (11.2, 4.8))
    sheet.text(12.1, 5.35, "10 V")
    sheet.box(13, 3.6, 16.2, 7.2, "first stage\n\nflyback")
    sheet.wire((0, 10.8), (0, 11.6), (14.6, 11.6), (14.6, 7.2))
    sheet.wire((0, 0), (0, -0.9), (14.6, -0.9), (14.6, 3.6))
    sheet.text(12.4, 11.1, "the whole string")
    return sheet


if __name__ == "__main__":
    for draw in (cidab, ps_scc, ivd_vm, multiplexed, two_stage):
        draw().save(draw.__name__.replace("_", "-"))
