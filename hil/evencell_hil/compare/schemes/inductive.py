"""Schemes that fill an inductance from some cells and empty it into others, in every period.

A ramp is integrated over its current rather than over time, since dt = L di / (the inductance's voltage).

Published are the buck-boost's discontinuous current, the flyback's 50 uH and 5 kHz, and the forward
converter's 5 kHz, 0.6 V and 80 A peak. Every other value is assumed, as are equal windings with no leakage
inductance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evencell.plant.converter import Vector
from evencell_hil.compare.parts import Parts
from evencell_hil.compare.schemes.scheme import Cells, Scheme, Transfer

# Gauss-Legendre points and weights, from no current to the peak.
_POINTS, _WEIGHTS = (np.array(np.polynomial.legendre.leggauss(6)) + np.array([[1], [0]])) / 2
_LEAST_V = 1e-6

Numbers = Vector | float


class _Ramp(NamedTuple):
    mean_a: Vector
    heat_w: Vector


@dataclass(frozen=True)
class _Discontinuous(Scheme):
    inductance_h: float = 50e-6
    frequency_hz: float = 5000
    duty: float = 0.4
    branch_ohm: float = 0.03  # a winding with its switch or diode
    diode_v: float = 0.4

    def _peak_a(self, source_v: Numbers, ohm: Numbers, sink_v: Numbers) -> Vector:
        """The on-time is shortened where the current would not otherwise reach zero within the period."""
        source_v, sink_v = np.maximum(source_v, _LEAST_V), np.maximum(sink_v, 0) + self.diode_v
        on_s = np.minimum(self.duty, sink_v / (source_v + sink_v)) / self.frequency_hz
        return np.asarray(source_v / ohm * -np.expm1(-on_s * ohm / self.inductance_h))

    def _ramp(self, peak_a: Vector, volts: Numbers, ohm: Numbers, rising: bool) -> _Ramp:
        """Between zero and the peak: driven by a voltage through a resistance, or against both."""
        amps = np.multiply.outer(_POINTS, peak_a)
        across_v = np.maximum(volts, _LEAST_V) + (-amps if rising else amps) * ohm
        time_share = self.inductance_h * self.frequency_hz * peak_a / across_v
        return _Ramp(_WEIGHTS @ (amps * time_share), _WEIGHTS @ (amps**2 * time_share) * ohm)

    def _empty_into_lowest(self, peak_a: float, cells: Cells) -> Transfer:
        """Every cell has an equal winding and a diode, so the current divides by their voltages."""
        knee_v, ohm = np.maximum(cells.source_v, 0) + self.diode_v, self.branch_ohm + cells.ohm
        winding_v = _winding_v(_POINTS * peak_a, knee_v, ohm)
        amps = np.maximum(winding_v[:, None] - knee_v, 0) / ohm
        time_share = _WEIGHTS * self.inductance_h * self.frequency_hz * peak_a / winding_v
        cell_a = time_share @ amps
        return Transfer(cell_a, float(time_share @ amps**2 @ ohm), self.diode_v * float(cell_a.sum()))

    def assumptions(self) -> str:
        return (
            f"{self.inductance_h * 1e6:g} uH, {self.frequency_hz / 1e3:g} kHz, duty up to {self.duty:g}, "
            f"{self.branch_ohm * 1e3:g} mOhm a branch, {self.diode_v:g} V diodes"
        )


@dataclass(frozen=True)
class BuckBoost(_Discontinuous):
    """A converter for each adjacent pair moves charge from the higher cell to the lower."""

    inductance_h: float = 20e-6

    def transfer(self, cells: Cells) -> Transfer:
        rise_v = np.diff(cells.ocv_v)
        lower = np.arange(len(rise_v))
        source, sink = lower + (rise_v > 0), lower + (rise_v <= 0)
        burst = np.minimum(np.abs(rise_v) / cells.band_v, 1)
        volts, ohm = cells.source_v, self.branch_ohm + cells.ohm
        peak_a = self._peak_a(volts[source], ohm[source], volts[sink])
        filling = self._ramp(peak_a, volts[source], ohm[source], rising=True)
        emptying = self._ramp(peak_a, volts[sink] + self.diode_v, ohm[sink], rising=False)
        gained_a = np.bincount(sink, burst * emptying.mean_a, len(volts))
        given_a = np.bincount(source, burst * filling.mean_a, len(volts))
        heat_w = float(burst @ (filling.heat_w + emptying.heat_w))
        return Transfer(np.asarray(gained_a - given_a, float), heat_w, self.diode_v * float(gained_a.sum()))

    def parts(self, count: int) -> Parts:
        # The idle MOSFET's body diode rectifies.
        return Parts(mosfets=2 * (count - 1), inductors=count - 1)


@dataclass(frozen=True)
class Flyback(_Discontinuous):
    """The whole string fills the core. A limit on the peak keeps long strings from scaling up the power."""

    most_peak_a: float = 5.0

    def transfer(self, cells: Cells) -> Transfer:
        string_v, ohm = cells.source_v.sum(), self.branch_ohm + cells.ohm.sum()
        peak_a = np.minimum(self._peak_a(string_v, ohm, cells.source_v.min()), self.most_peak_a)
        filling = self._ramp(peak_a, string_v, ohm, rising=True)
        cell_a, heat_w, diode_w = self._empty_into_lowest(float(peak_a), cells)
        return Transfer(cell_a - filling.mean_a, heat_w + float(filling.heat_w), diode_w)

    def parts(self, count: int) -> Parts:
        return Parts(mosfets=1, diodes=count, transformers=1)

    def assumptions(self) -> str:
        return f"{super().assumptions()}; equal windings, {self.most_peak_a:g} A peak"


@dataclass(frozen=True)
class Forward(_Discontinuous):
    """The highest cell drives the core. Cells a diode drop below it conduct at once; the reset follows."""

    branch_ohm: float = 0.0015  # 80 A between two 1 mOhm cells that are 1 V apart
    diode_v: float = 0.6

    def transfer(self, cells: Cells) -> Transfer:
        # Cells that are level at the top take turns.
        turns = np.maximum(1 - (cells.ocv_v.max() - cells.ocv_v) / cells.band_v, 0)
        turns /= turns.sum()
        ohm = self.branch_ohm + cells.ohm
        source_v, source_ohm = float(turns @ cells.source_v), float(turns @ ohm)

        knee_v = cells.source_v + self.diode_v
        winding_v = _winding_v(source_v / source_ohm, np.append(knee_v, 0), np.append(ohm, source_ohm))
        direct_a = np.maximum(winding_v - knee_v, 0) / ohm
        total_a = float(direct_a.sum())
        direct_w = float(ohm @ direct_a**2) + source_ohm * total_a**2

        peak_a = self._peak_a(source_v, source_ohm, cells.source_v.min())
        filling = self._ramp(peak_a, source_v, source_ohm, rising=True)
        reset = self._empty_into_lowest(float(peak_a), cells)
        return Transfer(
            self.duty * (direct_a - turns * total_a) - turns * filling.mean_a + reset.cell_a,
            self.duty * direct_w + float(filling.heat_w) + reset.resistive_w,
            self.duty * self.diode_v * total_a + reset.diode_w,
        )

    def parts(self, count: int) -> Parts:
        # Body diodes carry the direct current, and a diode for each cell the reset.
        return Parts(mosfets=count, diodes=count, transformers=1)

    def assumptions(self) -> str:
        return f"{super().assumptions()}; equal windings, no leakage inductance"


def _winding_v(total_a: Numbers, knee_v: Vector, ohm: Vector) -> Vector:
    """The voltage at which parallel branches, each conducting above its knee, pass a total current."""
    order = knee_v.argsort()
    siemens = 1 / ohm[order]
    # Were exactly the lowest k branches to conduct; the true voltage is the least of these.
    candidates_v = np.add.outer(total_a, (knee_v[order] * siemens).cumsum()) / siemens.cumsum()
    return np.asarray(candidates_v.min(axis=-1))
