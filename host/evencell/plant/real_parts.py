"""Draws the errors that real parts have, for a scenario with `real_parts = true`."""

from typing import Any, TypeVar

import numpy as np

from evencell.files import Table
from evencell.plant.converter import Circuit
from evencell.plant.spec import PlantSpec

# The bundled boards read the string at 100 mV/A and a converter at 200 mV/A, with a 12-bit, 3.3 V ADC.
_GAIN_ERROR = 0.03  # 2 % of a Hall sensor, and 1 % of the ADC's reference
_STRING_OFFSET_MA = 150.0  # what a Pico's low reference makes of a sensor at half scale
_STRING_DRIFT_MA = 30.0
_STRING_NOISE_MA = 12.0  # the mean of four conversions of 8.7 effective bits
_STRING_STEP_MA = 8.0
_CONVERTER_OFFSET_MA = 50.0
_CONVERTER_DRIFT_MA = 10.0
_CONVERTER_NOISE_MA = 6.0
_CONVERTER_STEP_MA = 4.0
_LARGEST_CELL_AH = 50.0  # beyond it the string needs a wider sensor, whose errors grow in proportion

# How far a cell file is from the batch of cells that it stands for.
_OCV_ERROR_MV = 4.0
_OCV_ERROR_POINTS = 5
_CAPACITY_ERROR = 0.03
_RESISTANCE_ERROR = 0.2
_TAU_ERROR = 0.3

# Of each [circuit] value whose key has this word.
_PART_TOLERANCES = {
    "inductance": 0.1,
    "capacitance": 0.1,
    "resistance": 0.2,
    "diode": 0.1,
    "output_current": 0.05,
}

TableT = TypeVar("TableT", bound=Table)
SpecT = TypeVar("SpecT", bound=PlantSpec)


def draw_errors(spec: SpecT, capacity_ah: float, random: np.random.Generator) -> SpecT:
    """The spec with every error drawn, uniformly, that it does not give itself.

    The cells stay as they are, so a matched pack stays matched.
    """

    def around(middle: float, width: float, count: int | None = None) -> Any:
        return (middle + width * np.asarray(random.uniform(-1, 1, count))).tolist()

    modules, string_scale = spec.pack.modules, max(1.0, capacity_ah / _LARGEST_CELL_AH)
    sensor = _filled(
        spec.sensor,
        string_gain=around(1, _GAIN_ERROR),
        string_offset_ma=around(0, _STRING_OFFSET_MA * string_scale),
        string_drift_ma=_STRING_DRIFT_MA * string_scale,
        string_noise_ma=_STRING_NOISE_MA * string_scale,
        string_step_ma=_STRING_STEP_MA * string_scale,
        converter_gain=around(1, _GAIN_ERROR, modules),
        converter_offset_ma=around(0, _CONVERTER_OFFSET_MA, modules),
        converter_drift_ma=_CONVERTER_DRIFT_MA,
        converter_noise_ma=_CONVERTER_NOISE_MA,
        converter_step_ma=_CONVERTER_STEP_MA,
    )
    told = _filled(
        spec.told,
        ocv_error_mv=around(0, _OCV_ERROR_MV, _OCV_ERROR_POINTS),
        capacity_scale=around(1, _CAPACITY_ERROR),
        resistance_scale=around(1, _RESISTANCE_ERROR),
        tau_scale=around(1, _TAU_ERROR),
    )
    # The firmware keeps the design values, and the parts stray from them.
    parts = {key: value * around(1, _tolerance(key)) for key, value in _parts(spec.circuit).items()}
    strayed = {key: value for key, value in parts.items() if key not in told.circuit}
    told = told.model_copy(update={"circuit": _parts(spec.circuit) | told.circuit})
    circuit = spec.circuit.model_copy(update=strayed)
    return spec.model_copy(update={"sensor": sensor, "told": told, "circuit": circuit, "real_parts": False})


def _filled(table: TableT, **drawn: Any) -> TableT:
    return table.model_copy(update={key: drawn[key] for key in drawn.keys() - table.model_fields_set})


def _tolerance(key: str) -> float:
    return next((share for word, share in _PART_TOLERANCES.items() if word in key), 0.0)


def _parts(circuit: Circuit) -> dict[str, float]:
    return {key: value for key, value in circuit if _tolerance(key)}
