"""Charts as inline SVG. Their labels are HTML, so that they stay legible at any width."""

import base64
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evencell_hil.report.axes import Axis, Floats
from evencell_hil.report.markup import Html, element

_GRID = 1000  # drawing units along each side of a plot
_PALETTE_SIZE = 12
_GAIN_RGB, _LOSS_RGB = (0x1F, 0x87, 0xE5), (0xF0, 0x7C, 0x1A)


@dataclass(frozen=True)
class Series:
    """A line. It breaks where y is not finite."""

    name: str
    x: ArrayLike
    y: ArrayLike
    colour: str  # any CSS colour; see palette()
    dashed: bool = False
    dots: bool = False


class Mark(NamedTuple):
    """A vertical line across a plot."""

    x: float
    name: str
    colour: str


class Bar(NamedTuple):
    name: str
    value: float
    text: str
    colour: str = "var(--c0)"


def palette(index: int) -> str:
    """Distinct colours that suit both the light and the dark page."""
    return f"var(--c{index % _PALETTE_SIZE})"


def legend(entries: Sequence[tuple[str, str]]) -> Html:
    """A key of (name, colour) pairs. Repeats are left out."""
    keys = (element("li", name, style=f"--key:{colour}") for name, colour in dict.fromkeys(entries))
    return element("ul", *keys, class_="legend")


def line_chart(
    x: Axis, y: Axis, series: Sequence[Series], marks: Sequence[Mark] = (), height: int = 260
) -> Html:
    """Pointing at a line names it."""
    grid = "".join(f"M0 {_GRID - y.share(value) * _GRID:.0f}H{_GRID}" for value, _ in y.ticks)
    lines = [element("path", d=grid, class_="grid"), *(_line(x, y, line) for line in series)]
    return _frame(x, y, lines, marks, height)


def heat_map(x: Axis, y: Axis, shares: Floats, marks: Sequence[Mark] = (), height: int = 260) -> Html:
    """A picture of values from -1 (orange) to 1 (blue) that fills the axes. Row 0 lies at the bottom."""
    upright = shares[::-1]
    pixels = np.empty((*upright.shape, 4), dtype=np.uint8)
    pixels[..., :3] = np.where(upright[..., None] >= 0, _GAIN_RGB, _LOSS_RGB)
    pixels[..., 3] = np.round(np.clip(np.abs(upright), 0, 1) * 255)
    source = "data:image/png;base64," + base64.b64encode(_png(pixels)).decode()
    image = element("image", href=source, width=_GRID, height=_GRID, preserveAspectRatio="none")
    return _frame(x, y, [image], marks, height)


def heat_legend(gain: str, loss: str) -> Html:
    return legend([(gain, f"rgb{_GAIN_RGB}"), (loss, f"rgb{_LOSS_RGB}")])


def bar_chart(bars: Sequence[Bar]) -> Html:
    longest = max((bar.value for bar in bars), default=0)
    cells = []
    for bar in bars:
        percent = 100 * bar.value / longest if bar.value > 0 else 0
        fill = element("i", style=f"width:{percent:.1f}%;background:{bar.colour}")
        cells += [
            element("span", bar.name),
            element("span", fill),
            element("span", bar.text, class_="number"),
        ]
    return element("div", *cells, class_="bars")


def _frame(x: Axis, y: Axis, drawing: Sequence[Html], marks: Sequence[Mark], height: int) -> Html:
    uprights = [
        element(
            "path",
            element("title", mark.name),
            d=f"M{x.share(mark.x) * _GRID:.0f} 0V{_GRID}",
            class_="line dashed",
            style=f"stroke:{mark.colour}",
        )
        for mark in marks
    ]
    svg = element(
        "svg",
        *drawing,
        *uprights,
        viewBox=f"0 0 {_GRID} {_GRID}",
        preserveAspectRatio="none",
        role="img",
        aria_label=f"{y.title} against {x.title}",
    )
    labels = [
        element("span", text, class_=side, style=f"{side}:{axis.share(value) * 100:.2f}%")
        for side, axis in (("left", x), ("bottom", y))
        for value, text in axis.ticks
    ]
    plot = element("div", svg, *labels, class_="plot", style=f"height:{height}px")
    return element(
        "figure", element("div", y.title, class_="y-title"), plot, element("div", x.title, class_="x-title")
    )


def _line(x: Axis, y: Axis, series: Series) -> Html:
    points = np.column_stack([x.share(series.x), 1 - y.share(series.y)]) * _GRID
    known = np.isfinite(points).all(axis=1) & np.isfinite(np.asarray(series.y, dtype=float))
    breaks = np.flatnonzero(np.diff(known)) + 1
    runs = [
        np.round(run).astype(int)
        for run, good in zip(np.split(points, breaks), np.split(known, breaks), strict=True)
        if good.any()
    ]
    name, style = element("title", series.name), f"stroke:{series.colour}"
    line = element(
        "path",
        name,
        d="".join(map(_path, runs)),
        class_="line dashed" if series.dashed else "line",
        style=style,
    )
    dotted = [run for run in runs if series.dots or not np.ptp(run, axis=0).any()]
    if not dotted:
        return line
    spots = "".join(f"M{left} {top}h0" for run in dotted for left, top in run.tolist())
    return element("g", line, element("path", name, d=spots, class_="dots", style=style))


def _path(points: NDArray[np.int_]) -> str:
    """Relative steps, without the points that lie inside a level stretch."""
    level = np.diff(points[:, 1]) == 0
    keep = np.ones(len(points), dtype=bool)
    keep[1:-1] = ~(level[:-1] & level[1:])
    steps = " ".join(map(str, np.diff(points[keep], axis=0).ravel().tolist())).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}l{steps or '0 0'}"


def _png(pixels: NDArray[np.uint8]) -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    height, width, _ = pixels.shape
    header = struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0)  # 8-bit RGBA
    rows = b"".join(b"\0" + row.tobytes() for row in pixels)
    return (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", header)
        + chunk(b"IDAT", zlib.compress(rows))
        + chunk(b"IEND", b"")
    )
