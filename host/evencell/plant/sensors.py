"""The front end and the current sensors: what the firmware gets to see."""

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from evencell.plant.converter import Vector
from evencell.plant.current_sensor import CurrentSensor
from evencell.plant.miswiring import across_swapped_taps
from evencell.plant.spec import Pack, Sensor
from evencell.plant.wires import Readings
from evencell_fw.sample import CORRUPT, NOT_READY, VALID

_STEP_UV = 100
_STEPS_PER_V = 1e6 / _STEP_UV
_FULL_SCALE_STEPS = 0xFFFE
_FILTER_S = 0.010
_FILTER_SETTLED_S = 0.150
_OPEN_WIRE_PERIOD_US = 2_000_000
_FLOAT_V_PER_S = 0.002
_FLOAT_LIMIT_V = 0.2
_NOISE_BLOCK = 256


class _Noise:
    """For each reading: the cells' errors in converter steps, and the modules' and string's in mA."""

    def __init__(self, sensor: Sensor, pack: Pack, offset_mv: Vector, random: np.random.Generator) -> None:
        self._random = random
        self._offset_mv, self._spread_mv = offset_mv, sensor.noise_mv
        self._offset_ma = (
            *np.broadcast_to(sensor.converter_offset_ma, pack.modules),
            sensor.string_offset_ma,
        )
        self._spread_ma = (sensor.converter_noise_ma,) * pack.modules + (sensor.string_noise_ma,)
        self._block: tuple[tuple[Vector, list[float]], ...] = ()
        self._used = 0

    def next(self) -> tuple[Vector, list[float]]:
        if self._used == len(self._block):
            self._draw()
        self._used += 1
        return self._block[self._used - 1]

    def _draw(self) -> None:
        noise = self._random.standard_normal((_NOISE_BLOCK, len(self._offset_mv)))
        error_mv = self._offset_mv + self._spread_mv * noise
        error_ma = self._random.normal(self._offset_ma, self._spread_ma, (_NOISE_BLOCK, len(self._offset_ma)))
        # The half step turns the truncation in convert into rounding.
        self._block = tuple(zip(error_mv * 1e3 / _STEP_UV + 0.5, error_ma.tolist(), strict=True))
        self._used = 0


class Sensors:
    """Faults are set through the public collections, which hold cell or tap indices from 0."""

    def __init__(self, sensor: Sensor, pack: Pack, random: np.random.Generator) -> None:
        self.open_since_us: dict[int, int] = {}
        self.forced_uv: dict[int, int] = {}
        self.frozen_uv: dict[int, int] = {}
        self.swapped_taps: tuple[tuple[int, int], ...] = ()
        self.sees_buses = True
        self.corrupt: set[int] = set()
        self.forced_c: dict[int, float] = {}
        self.offset_mv: Vector = random.uniform(-1, 1, pack.cell_count) * sensor.max_offset_mv
        if sensor.offset_mv is not None:
            self.offset_mv[:] = sensor.offset_mv
        self._shape = pack.shape
        self.show_temperatures(np.broadcast_to(pack.temperature_c, pack.modules).tolist())
        self._ready_after_us: list[float] = (
            np.broadcast_to(sensor.ready_after_s, pack.modules) * 1e6
        ).tolist()
        self._all_valid = bytes([VALID] * pack.modules)
        self._filtered_a = [0.0] * pack.modules
        self._noise = _Noise(sensor, pack, self.offset_mv, random)
        (drift_random,) = random.spawn(1)  # a stream of its own, so that the noise is the same with any drift
        self._string = CurrentSensor(
            sensor.string_gain, sensor.string_drift_ma, sensor.string_step_ma, drift_random
        )
        self._converters = [
            CurrentSensor(gain, sensor.converter_drift_ma, sensor.converter_step_ma, drift_random)
            for gain in np.broadcast_to(sensor.converter_gain, pack.modules).tolist()
        ]
        self._open_tap = 0
        self.restart(0)

    def restart(self, time_us: int) -> None:
        self._started_us = self._next_test_us = time_us
        self._all_ready_us = time_us + max(self._ready_after_us)

    def show_temperatures(self, module_c: list[float]) -> None:
        self._temperature_mc = [round(celsius * 1e3) for celsius in module_c]

    def reverse(self, modules: Collection[int], string: bool) -> None:
        """Wire these current sensors backwards, and the others forwards."""
        self._string.sign = -1 if string else 1
        for module, sensor in enumerate(self._converters):
            sensor.sign = -1 if module in modules else 1

    def filter(self, converter_a: list[float], dt_s: float) -> None:
        """Let the converter current sensors follow a current that has flowed for dt_s."""
        if dt_s >= _FILTER_SETTLED_S:
            self._filtered_a = converter_a
        else:
            kept = math.exp(-dt_s / _FILTER_S)
            self._filtered_a = [
                now + (before - now) * kept for now, before in zip(converter_a, self._filtered_a, strict=True)
            ]

    def convert(self, cell_v: Vector, errors: Vector | None = None) -> NDArray[np.int32]:
        steps = cell_v * _STEPS_PER_V
        steps += self._noise.next()[0] if errors is None else errors
        np.minimum(np.maximum(steps, 0.0, out=steps), _FULL_SCALE_STEPS, out=steps)
        cell_uv = steps.astype(np.int32)
        cell_uv *= _STEP_UV
        return cell_uv

    def read(self, time_us: int, cell_v: Vector, string_a: float, tripped: bool, bus_live: bool) -> Readings:
        cell_errors, current_errors_ma = self._noise.next()
        if time_us >= self._next_test_us:
            self._open_tap = min(self.open_since_us, default=-1) + 1
            self._next_test_us = time_us + _OPEN_WIRE_PERIOD_US
        if self.open_since_us:
            cell_v = self._float(time_us, cell_v)
        if self.swapped_taps:
            cell_v = across_swapped_taps(cell_v, self.swapped_taps)
        readings = Readings(
            self.convert(cell_v, cell_errors),
            self._temperature_mc.copy(),
            self._all_valid,
            [
                sensor.read_ma(time_us, amps, error)
                for sensor, amps, error in zip(
                    self._converters, self._filtered_a, current_errors_ma, strict=False
                )
            ],
            self._string.read_ma(time_us, string_a, current_errors_ma[-1]),
            self._open_tap,
            tripped,
            bus_live and self.sees_buses,
        )
        if time_us < self._all_ready_us or self.frozen_uv or self.forced_uv or self.corrupt:
            self._spoil(time_us, readings)
        return readings

    def _float(self, time_us: int, cell_v: Vector) -> Vector:
        """A loose input drifts on its filter capacitor: one neighbour gains what the other loses."""
        cell_v = cell_v.copy()
        for tap, since_us in self.open_since_us.items():
            drift_v = min(_FLOAT_LIMIT_V, (time_us - since_us) * 1e-6 * _FLOAT_V_PER_S)
            cell_v[max(tap - 1, 0) : tap] += drift_v
            cell_v[tap : tap + 1] -= drift_v
        return cell_v

    def _spoil(self, time_us: int, readings: Readings) -> None:
        for index, microvolts in (*self.frozen_uv.items(), *self.forced_uv.items()):
            readings.cell_uv[index] = microvolts
        corrupt = {self._shape.module_of[index] for index in self.corrupt}
        status = [
            NOT_READY if time_us < self._started_us + after_us else CORRUPT if module in corrupt else VALID
            for module, after_us in enumerate(self._ready_after_us)
        ]
        for module, state in enumerate(status):
            if state != VALID:
                readings.cell_uv[self._shape.cells[module]] = 0
                readings.temperature_mc[module] = 0
        readings.status = bytes(status)
