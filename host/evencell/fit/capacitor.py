"""Puts a capacitor's cell file together from discharges and spectra."""

import math

import numpy as np

from evencell.errors import InputError
from evencell.fit import discharge, impedance
from evencell.fit.comparison import Comparison, SeriesComparison, SpectrumComparison, bias_soc
from evencell.fit.draft import Draft, Resistances, significant
from evencell.fit.measurements import Series, Spectrum
from evencell.fit.response import counted_soc
from evencell.fit.sheet import MIN_ROWS

_HIGHEST_EDLC_V = 3.3  # only a lithium-ion capacitor goes higher, and it must not be emptied
_LIC_EMPTY_V = 2.2
_LEAST_RATED_V = 0.3
_MARGIN_V = 0.1
_LEAK_PER_S = 1e-6
_FASTEST_DISCHARGE_S = 20.0


def fit_capacitor(draft: Draft, tests: list[Series], spectra: list[Spectrum]) -> list[Comparison]:
    ramps = [_ramp(series) for series in tests]
    seen_v = [float(ramp.voltage_v[0]) for ramp in ramps]
    seen_v += [spectrum.bias_v for spectrum in spectra if spectrum.bias_v is not None]
    empty_v, full_v = _working_range(draft, seen_v)
    models = impedance.fit_spectra(spectra) if spectra else []
    if ramps:
        fit = discharge.fit_discharges(ramps)
        capacitance_f = fit.c0_f + fit.k_f_per_v * np.array([empty_v, full_v])
        draft.notes.append(f"C = {fit.c0_f:.4g} F {fit.k_f_per_v:+.3g} F/V * V")
        draft.set_resistances(fit.resistances())
    else:
        position = np.array([((spectrum.bias_v or 0) - empty_v) / (full_v - empty_v) for spectrum in spectra])
        capacitance_f = impedance.by_position(position, np.array([model.capacitance_f for model in models]))
        draft.set_resistances(Resistances(np.array([models[0].resistance_ohm]), {}))
    draft.content["capacitor"] = {
        "empty_v": empty_v,
        "full_v": full_v,
        "capacitance_f": significant(capacitance_f),
    }

    charge_as = float(capacitance_f.mean()) * (full_v - empty_v)
    largest_a = max((np.abs(series.current_a).max() for series in tests), default=0.0)
    draft.assume(
        self_discharge_a=charge_as * _LEAK_PER_S,
        min_v=round(max(empty_v - _MARGIN_V, 0.0), 2),
        max_v=round(full_v + _MARGIN_V, 2),
        max_current_a=significant(max(1.05 * largest_a, charge_as / _FASTEST_DISCHARGE_S), 2)[0],
        min_temperature_c=-20,
        max_temperature_c=60,
    )
    if spectra:
        soc = np.array([bias_soc(draft.cell(), spectrum) for spectrum in spectra])
        draft.set_resistances(impedance.as_resistances(spectra, models, soc))

    cell = draft.cell()
    return [
        *(SeriesComparison("capacitor discharge", cell, ramp, counted_soc(cell, ramp)) for ramp in ramps),
        *(SpectrumComparison(cell, *pair) for pair in zip(spectra, models, strict=True)),
    ]


def _ramp(series: Series) -> Series:
    ramp = discharge.find_ramp(series)
    if ramp is None:
        raise InputError(f"{series.name}: a capacitor's test needs a discharge of {MIN_ROWS} rows or more")
    return ramp


def _working_range(draft: Draft, seen_v: list[float]) -> tuple[float, float]:
    base = draft.content.get("capacitor", {})
    full_v = draft.options.rated_v or base.get("full_v")
    if not full_v:
        full_v = round(max(seen_v, default=0.0) * 20) / 20
        if full_v < _LEAST_RATED_V:
            raise InputError("these files do not show the capacitor's rated voltage; add --rated-v")
        draft.assumed.append("full_v (the highest voltage measured)")
    if full_v <= _HIGHEST_EDLC_V or "empty_v" in base:
        return base.get("empty_v", 0.0), full_v
    draft.assumed.append("empty_v")
    return max(_LIC_EMPTY_V, draft.options.limits.get("min_v", -math.inf)), full_v
