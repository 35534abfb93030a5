"""Draws a fitted cell, and each measurement beside its prediction."""

import io
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from evencell.cells import Cell, curves
from evencell.fit.comparison import SeriesComparison, SpectrumComparison
from evencell.fit.fitter import Fit

_MEASURED, _CELL, _MODEL = "#444444", "#d55e00", "#0072b2"
_MAX_PANELS = 20


def plot_png(fit: Fit) -> bytes:
    rows = 1 + math.ceil(min(len(fit.comparisons), _MAX_PANELS) / 2)
    figure = Figure(figsize=(13, 4 * rows), layout="constrained")
    panels = figure.subfigures(rows, 2, squeeze=False).ravel()
    _draw_ocv(panels[0].add_subplot(), fit.cell)
    _draw_resistances(panels[1].add_subplot(), fit.cell)
    for panel, comparison in zip(panels[2:], fit.comparisons, strict=False):
        title = f"{comparison.title}\n{comparison.summary().splitlines()[0]}"
        panel.suptitle(title, fontsize="medium", parse_math=False)
        if isinstance(comparison, SeriesComparison):
            _draw_series(panel, comparison)
        else:
            _draw_spectrum(panel, comparison)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    return image.getvalue()


def _draw_ocv(axes: Axes, cell: Cell) -> None:
    soc = curves.grid(len(cell.ocv_curve_v))
    axes.plot(soc * 100, cell.ocv_curve_v, color=_CELL, linewidth=1)
    half_gap_v = curves.at(cell.hysteresis_curve_v, soc)
    axes.fill_between(
        soc * 100, cell.ocv(soc) - half_gap_v, cell.ocv(soc) + half_gap_v, color=_CELL, alpha=0.2
    )
    title = "Open-circuit voltage" + (" and hysteresis" if half_gap_v.any() else "")
    axes.set(title=title, xlabel="State of charge, %", ylabel="V")


def _draw_resistances(axes: Axes, cell: Cell) -> None:
    soc = curves.grid(101)
    layers = [curves.at(curve, soc) * 1e3 for curve in (cell.series_curve_ohm, *cell.rc_curves_ohm)]
    axes.stackplot(
        soc * 100, layers, labels=["series", *(f"{tau_s:.3g} s" for tau_s in cell.rc_tau_s)], alpha=0.7
    )
    axes.set(title="Resistance by time constant", xlabel="State of charge, %", ylabel="mOhm")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True, frameon=False)


def _draw_series(panel: SubFigure, comparison: SeriesComparison) -> None:
    series, predicted_v = comparison.series, comparison.predicted_v()
    elapsed_s = series.time_s - series.time_s[0]
    unit, time = ("h", elapsed_s / 3600) if elapsed_s[-1] > 7200 else ("s", elapsed_s)
    above, below = panel.subplots(2, sharex=True, height_ratios=(2, 1))
    above.plot(time, series.voltage_v, color=_MEASURED, linewidth=1.5, label="measured")
    above.plot(time, predicted_v, color=_CELL, linewidth=0.8, label="cell file")
    above.set(ylabel="V")
    above.legend(loc="lower center", ncols=2)
    below.plot(time, (predicted_v - series.voltage_v) * 1e3, color=_CELL, linewidth=0.6)
    below.set(xlabel=f"Time, {unit}", ylabel="Error, mV")


def _draw_spectrum(panel: SubFigure, comparison: SpectrumComparison) -> None:
    frequency_hz = comparison.spectrum.frequency_hz
    magnitude, phase = panel.subplots(2, sharex=True)
    for label, ohm, style, color in (
        ("measured", comparison.spectrum.impedance_ohm, ".", _MEASURED),
        ("pore and ZARC model", comparison.model.impedance_ohm(frequency_hz), "-", _MODEL),
        ("cell file", comparison.cell_ohm(), "--", _CELL),
    ):
        magnitude.loglog(frequency_hz[: len(ohm)], np.abs(ohm), style, color=color, label=label)
        phase.plot(frequency_hz[: len(ohm)], np.degrees(np.angle(ohm)), style, color=color)
    magnitude.set(ylabel="|Z|, Ohm")
    magnitude.legend(loc="upper right")
    phase.set(xlabel="Frequency, Hz", ylabel="Phase, degrees")
