"""Fits sL + R + pore + ZARCs to impedance spectra, and turns the result into RC pairs."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import least_squares, nnls

from evencell.cells import curves
from evencell.cells.curves import Floats
from evencell.fit.draft import Resistances
from evencell.fit.measurements import Complexes, Spectrum

FASTEST_HZ = 100.0  # a cell file follows the spectrum up to here; the rest is series resistance
_MAX_ZARCS = 2
_WORTHWHILE = 0.7  # a further ZARC must cut the error to this share
_GOOD_ENOUGH = 0.002
_CURVE_POINTS = 11
_ZARC_QUANTILES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


@dataclass(frozen=True)
class Zarc:
    resistance_ohm: float
    tau_s: float
    alpha: float

    def pair_taus_s(self) -> Floats:
        """Five time constants, each amid a fifth of the element's distribution of relaxation times."""
        angle = self.alpha * np.pi
        ratio = np.sin(angle * _ZARC_QUANTILES) / np.sin(angle * (1 - _ZARC_QUANTILES))
        return np.asarray(self.tau_s * ratio ** (1 / self.alpha))


@dataclass(frozen=True)
class ImpedanceModel:
    inductance_h: float
    resistance_ohm: float
    capacitance_f: float
    pore_tau_s: float
    zarcs: tuple[Zarc, ...]

    def impedance_ohm(self, frequency_hz: Floats) -> Complexes:
        s = 2j * np.pi * frequency_hz
        root = np.sqrt(s * self.pore_tau_s)
        pore_ohm = self.pore_tau_s / (self.capacitance_f * root * np.tanh(root))
        arcs_ohm = sum(zarc.resistance_ohm / (1 + (s * zarc.tau_s) ** zarc.alpha) for zarc in self.zarcs)
        return np.asarray(s * self.inductance_h + self.resistance_ohm + pore_ohm + arcs_ohm)


def pore_pairs(tau_s: float, capacitance_f: float) -> dict[float, float]:
    """The pore's three slowest RC pairs, each of capacitance C / 2: resistance by time constant."""
    taus_s = [tau_s / (math.pi * k) ** 2 for k in (1, 2, 3)]
    return {pair_tau_s: 2 * pair_tau_s / capacitance_f for pair_tau_s in taus_s}


def turns_capacitive(spectrum: Spectrum) -> bool:
    """Whether the Nyquist plot ends steeper than 60 degrees. A battery's diffusion ends near 45."""
    tail_ohm = spectrum.impedance_ohm[0] - spectrum.impedance_ohm[2]
    return bool(-tail_ohm.imag > math.sqrt(3) * tail_ohm.real)


def relative_error(fitted_ohm: Complexes, measured_ohm: Complexes) -> float:
    return float(np.sqrt(np.mean(np.abs(fitted_ohm / measured_ohm - 1) ** 2)))


def fit_spectra(spectra: list[Spectrum]) -> list[ImpedanceModel]:
    """A model for each spectrum, all with as many ZARCs as the first one justifies."""
    first = spectra[0]
    best_error, best = math.inf, np.empty(0)
    for zarcs in range(_MAX_ZARCS + 1):
        error, x = min((_refine(first, start) for start in _starts(first, zarcs)), key=lambda fit: fit[0])
        if error < _WORTHWHILE * best_error and best_error > _GOOD_ENOUGH:
            best_error, best = error, x
    return [_model(_refine(spectrum, best)[1]) for spectrum in spectra]


def as_resistances(spectra: list[Spectrum], models: list[ImpedanceModel], soc: Floats) -> Resistances:
    """RC pairs with the models' mean time constants, and resistances that follow each model."""
    each_s = [
        np.concatenate([list(pore_pairs(model.pore_tau_s, 1)), *(zarc.pair_taus_s() for zarc in model.zarcs)])
        for model in models
    ]
    lowest_hz = min(spectrum.frequency_hz[0] for spectrum in spectra)
    taus_s = np.unique(
        np.clip(np.exp(np.log(each_s).mean(axis=0)), 1 / (2 * np.pi * FASTEST_HZ), 1 / lowest_hz)
    )
    frequency_hz = np.geomspace(lowest_hz, FASTEST_HZ, 60)
    s = 2j * np.pi * frequency_hz
    terms = 1 / (1 + np.outer(s, np.r_[0, taus_s]))
    rows = []
    for model in models:
        whole_ohm = model.impedance_ohm(frequency_hz)
        wanted = (whole_ohm - s * model.inductance_h - 1 / (s * model.capacitance_f)) / np.abs(whole_ohm)
        weighted = terms / np.abs(whole_ohm)[:, None]
        rows.append(
            nnls(np.r_[weighted.real, weighted.imag], np.r_[wanted.real, wanted.imag], maxiter=1000)[0]
        )
    series_ohm, *pair_ohm = (by_position(soc, column) for column in np.transpose(rows))
    least_ohm = min(model.resistance_ohm for model in models)
    return Resistances(np.maximum(series_ohm, least_ohm), dict(zip(taus_s.tolist(), pair_ohm, strict=True)))


def by_position(position: Floats, values: Floats) -> Floats:
    """An evenly spaced curve through values at positions between 0 and 1."""
    order = np.argsort(position)
    return np.interp(curves.grid(_CURVE_POINTS if len(values) > 1 else 1), position[order], values[order])


def _model(x: Floats) -> ImpedanceModel:
    """From the logarithms of L, R, C and the pore's tau, then of each ZARC's R, tau and alpha."""
    inductance_h, resistance_ohm, capacitance_f, pore_tau_s = np.exp(x[:4]).tolist()
    zarcs = sorted((Zarc(*row) for row in np.exp(x[4:]).reshape(-1, 3).tolist()), key=lambda zarc: zarc.tau_s)
    return ImpedanceModel(inductance_h, resistance_ohm, capacitance_f, pore_tau_s, tuple(zarcs))


def _scales(spectrum: Spectrum) -> tuple[float, float, float, float]:
    """Rough sizes: resistance, capacitance, and the shortest and longest time that the sweep shows."""
    longest_s, shortest_s = 1 / (2 * np.pi * spectrum.frequency_hz[[0, -1]])
    ohm = float(np.abs(spectrum.impedance_ohm).min())
    return ohm, longest_s / max(-spectrum.impedance_ohm[0].imag, ohm / 100), shortest_s, longest_s


def _starts(spectrum: Spectrum, zarcs: int) -> list[Floats]:
    ohm, farad, shortest_s, longest_s = _scales(spectrum)
    fast_s, middle_s, slow_s = np.geomspace(shortest_s, longest_s, 7)[[1, 3, 5]]
    arc_taus = ([()], [(fast_s,), (middle_s,), (slow_s,)], [(fast_s, middle_s), (fast_s, slow_s)])[zarcs]
    return [
        np.log(
            [ohm * shortest_s / 10, ohm, farad, pore_s, *(x for tau_s in taus for x in (ohm / 2, tau_s, 0.8))]
        )
        for pore_s, taus in product((ohm * farad / 3, 3 * ohm * farad), arc_taus)
    ]


def _refine(spectrum: Spectrum, start: Floats) -> tuple[float, Floats]:
    ohm, farad, shortest_s, longest_s = _scales(spectrum)
    zarcs = (len(start) - 4) // 3
    low = np.log(
        [ohm * shortest_s * 1e-6, ohm / 10, farad / 10, shortest_s, *(ohm * 1e-4, shortest_s, 0.4) * zarcs]
    )
    high = np.log(
        [
            ohm * shortest_s * 1e3,
            ohm * 2,
            farad * 100,
            longest_s * 1e3,
            *(ohm * 1e4, longest_s, 0.999) * zarcs,
        ]
    )

    def error(x: Floats) -> Floats:
        relative = _model(x).impedance_ohm(spectrum.frequency_hz) / spectrum.impedance_ohm - 1
        return np.concatenate([relative.real, relative.imag])

    x = least_squares(error, np.clip(start, low, high), bounds=(low, high), ftol=1e-5, max_nfev=100).x
    return relative_error(_model(x).impedance_ohm(spectrum.frequency_hz), spectrum.impedance_ohm), x
