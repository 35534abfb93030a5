"""Refuses a fit that is plainly wrong, with the likely cause: a cell file becomes a board's limits."""

import numpy as np

from evencell.cells import Cell
from evencell.cells.curves import Floats
from evencell.errors import InputError
from evencell.fit.comparison import LOW_SOC, Comparison, SeriesComparison, SpectrumComparison
from evencell.fit.measurements import Measurement, Spectrum
from evencell.fit.response import polarization_v

_POOR_RMS_V, _BAD_RMS_V = 0.05, 0.1
_POOR_SHARE, _BAD_SHARE = 0.1, 0.2
_LIKE_BASE = (0.2, 30)  # times its resistance: heat, or cold and age together, change it by less
_PAST_LIMIT_V = 0.2
_LEAST_BASE_SHARE = 0.8
_LEAST_SPAN = 0.15  # of the highest voltage, for a chemistry that is not listed
# By the range of its median voltage, what a lithium cell falls below when empty and passes when full.
# Iron phosphate is so flat that, on charge, only its last rise shows that it is full.
_CHEMISTRIES = {(3.15, 3.38): (3.21, 3.33, 3.5), (3.38, 5.0): (3.45, 4.0, 4.0)}
_CAUSE = "the files may be of different cells, have rows missing, or hold a cell's first cycle"
_SPECTRUM_CAUSE = "it is too noisy, or not that of a cell"
_BASE_CAUSE = f"{_CAUSE}, or the --base may have another chemistry or size"


def is_whole(voltage_v: Floats, base: Cell | None = None, charging: bool = False) -> bool:
    """Whether voltages, evenly spaced in charge, reach from near empty to near full."""
    low_v, high_v = voltage_v.min(), voltage_v.max()
    if base and np.ptp(np.clip(base.soc([low_v, high_v]), 0, 1)) < _LEAST_BASE_SHARE:
        return False
    for (least_v, most_v), (empty_v, full_v, charged_v) in _CHEMISTRIES.items():
        if least_v <= np.median(voltage_v) < most_v:
            return bool(low_v <= empty_v and high_v >= (charged_v if charging else full_v))
    return bool(high_v - low_v >= _LEAST_SPAN * high_v)


def is_like_base(base: Cell, measurement: Measurement) -> bool:
    ohms = np.abs(measurement.impedance_ohm) if isinstance(measurement, Spectrum) else measurement.jump_ohms()
    return bool(ohms.size) and _is_of_its_size(base, float(np.median(ohms)))


def _is_of_its_size(base: Cell, ohm: float) -> bool:
    return _LIKE_BASE[0] < ohm / _instant_ohm(base) < _LIKE_BASE[1]


def check_against_base(base: Cell, comparisons: list[Comparison]) -> None:
    """What is kept of a base cell, its limits above all, must suit the cell that was tested."""
    for item in comparisons:
        if isinstance(item, SpectrumComparison):
            _check_size(base, item, np.abs(item.spectrum.impedance_ohm).min())
            if item.spectrum.bias_v is not None:
                _check_voltage(item, np.array([item.spectrum.bias_v]))
        else:
            _check_voltage(item, item.series.voltage_v)
            _check_size(base, item, _instant_ohm(item.cell))


def _check_voltage(item: Comparison, voltage_v: Floats) -> None:
    cell, (low_v, high_v) = item.cell, np.quantile(voltage_v, [0.01, 0.99])
    if low_v < cell.min_v - _PAST_LIMIT_V or high_v > cell.max_v + _PAST_LIMIT_V:
        raise InputError(
            f"no cell written: {item.title} is at {low_v:.2f} to {high_v:.2f} V, outside the limits of "
            f"{cell.min_v:g} to {cell.max_v:g} V; choose a --base of its kind, or give --min-v and --max-v"
        )


def _check_size(base: Cell, item: Comparison, ohm: float) -> None:
    if not _is_of_its_size(base, ohm):
        raise InputError(
            f"no cell written: {item.title} shows {ohm * 1e3:.4g} mOhm and the base cell "
            f"{_instant_ohm(base) * 1e3:.4g}; check the unit of current or impedance, "
            "or resize the base with --capacity-ah"
        )


def _instant_ohm(cell: Cell) -> float:
    return float(cell.nominal()["r0_uohm"] * 1e-6)


def judge(comparisons: list[Comparison], has_base: bool) -> list[str]:
    """Notes on the measurements that fit poorly. One that fits badly is refused."""
    spectra = [item for item in comparisons if isinstance(item, SpectrumComparison)]
    tests = [item for item in comparisons if isinstance(item, SeriesComparison)]
    for spectrum in spectra:
        if not spectrum.model_error() <= _BAD_SHARE:
            raise _missed(spectrum, f"{spectrum.model_error() * 100:.0f} %", _SPECTRUM_CAUSE)
    # A battery that is nearly empty is far from linear, so that part counts only if there is no other.
    charged = [test for test in tests if test.cell.kind == "battery" and np.median(test.soc) > LOW_SOC]
    for test in charged or tests:
        rms_v = test.rms_v(LOW_SOC if charged else -np.inf)
        drop_v = np.sqrt(np.mean(polarization_v(test.cell, test.series, test.soc) ** 2))
        if not rms_v <= max(_BAD_RMS_V, _BAD_SHARE * drop_v):
            raise _missed(test, f"{rms_v * 1e3:.0f} mV", _BASE_CAUSE if has_base else _CAUSE)
    poor = [item.title for item in spectra if item.model_error() > _POOR_SHARE]
    poor += [item.title for item in tests if item.rms_v() > _POOR_RMS_V]
    return [f"{title} fits poorly; check its units and its plot" for title in poor]


def _missed(item: Comparison, error: str, cause: str) -> InputError:
    return InputError(f"no cell written: the best fit misses {item.title} by {error} rms; {cause}")
