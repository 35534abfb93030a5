"""Makes injected faults happen in the cells, the equalizer and the sensors."""

from typing import NamedTuple

import numpy as np

from evencell.cells import Cell
from evencell.plant.converter import Vector
from evencell.plant.equalizer import Equalizer
from evencell.plant.miswiring import Miswiring, dead_lines
from evencell.plant.sensors import Sensors

_PAST_LIMIT_V = 0.15
_PAST_LIMIT_C = 15.0
_IMPLAUSIBLE_V = 6.0
_LEAK_A = 1.0
_WRONG_INDUCTOR = 1.3


class Fault(NamedTuple):
    """The moment of an injection."""

    time_us: int
    value: float | None
    terminal_v: Vector
    sensed_v: Vector


class Injector:
    def __init__(self, cell: Cell, equalizer: Equalizer, sensors: Sensors) -> None:
        self.in_cells: Vector | None = None  # a row of added volts and a row of leaked amperes
        self._equalizer = equalizer
        self._sensors = sensors
        self._count = equalizer.converter.cell_count
        self._active: dict[tuple[str, int], float] = {}  # by kind and cell index
        self._defaults = {
            "sensor-implausible": _IMPLAUSIBLE_V,
            "software-overcurrent": equalizer.converter.overload_a,
            "converter-leak": _LEAK_A,
            "cell-leak": _LEAK_A,
            "swapped-taps": 1.0,
            "wrong-inductor": _WRONG_INDUCTOR,
            "overvoltage": cell.max_v + _PAST_LIMIT_V,
            "undervoltage": cell.min_v - _PAST_LIMIT_V,
            "overtemperature": cell.max_temperature_c + _PAST_LIMIT_C,
            "undertemperature": cell.min_temperature_c - _PAST_LIMIT_C,
        }

    def inject(self, kind: str, index: int | None, fault: Fault) -> None:
        """Start a fault at a cell index, or with None at every cell."""
        sizes = np.full(
            self._count + 1, self._defaults.get(kind, 0.0) if fault.value is None else fault.value
        )
        if kind == "open-tap":
            sizes[:] = fault.time_us
        elif kind == "sensor-frozen":
            sizes[:-1] = self._sensors.convert(fault.sensed_v)
        elif kind in ("overvoltage", "undervoltage"):
            sizes[:-1] -= fault.terminal_v
        for each in range(self._count) if index is None else [index]:
            self._active[kind, each] = float(sizes[each])
        self._take_effect()

    def repair(self, kind: str, index: int | None) -> None:
        for each in self._of(kind) if index is None else [index]:
            self._active.pop((kind, each), None)
        self._take_effect()

    def _of(self, *kinds: str) -> dict[int, float]:
        return {index: size for (kind, index), size in self._active.items() if kind in kinds}

    def _miswire(self) -> None:
        converter = self._equalizer.converter
        module_of = converter.shape.module_of
        miswiring = Miswiring(
            frozenset(module_of[cell] for cell in self._of("swapped-legs")),
            dead_lines(converter.banks, self._of("dead-switch")),
            tuple((module_of[cell], scale) for cell, scale in self._of("wrong-inductor").items()),
        )
        self._equalizer.miswiring = miswiring if any(miswiring) else None
        swapped = self._of("swapped-taps").items()
        self._sensors.swapped_taps = tuple((tap, tap + round(higher)) for tap, higher in swapped)
        backwards = {module_of[cell] for cell in self._of("reversed-sensor")}
        self._sensors.reverse(backwards, string=bool(self._of("reversed-string-sensor")))

    def _take_effect(self) -> None:
        equalizer, sensors = self._equalizer, self._sensors
        equalizer.dead = bool(self._of("converter-dead"))
        equalizer.shorted = bool(self._of("overcurrent"))
        equalizer.open_taps = frozenset(self._of("open-tap"))
        equalizer.stuck_taps = set(self._of("stuck-switch"))
        equalizer.leaks_a = self._of("converter-leak")
        equalizer.overloads_a = self._of("software-overcurrent")
        sensors.open_since_us = {tap: int(time_us) for tap, time_us in self._of("open-tap").items()}
        sensors.frozen_uv = {index: int(reading) for index, reading in self._of("sensor-frozen").items()}
        sensors.forced_uv = {
            index: round(volts * 1e6) for index, volts in self._of("sensor-implausible").items()
        }
        sensors.sees_buses = not self._of("bus-sense-dead")
        sensors.corrupt = set(self._of("sensor-corrupt"))
        sensors.forced_c = self._of("overtemperature", "undertemperature")
        self._miswire()
        in_cells = np.zeros((2, self._count))
        for row, kind in ((0, "overvoltage"), (0, "undervoltage"), (1, "cell-leak")):
            for index, size in self._of(kind).items():
                in_cells[row, index] += size
        self.in_cells = in_cells if in_cells.any() else None
