"""The simulated pack with its equalizer, load and sensors."""

from operator import mul
from pathlib import Path

import numpy as np

from evencell.plant import matrix
from evencell.plant.converter import Flow, Vector
from evencell.plant.cycles import Cycle
from evencell.plant.dc_link import DcLink
from evencell.plant.equalizer import Equalizer
from evencell.plant.faults import check_fault, fault_index
from evencell.plant.injector import Fault, Injector
from evencell.plant.ledger import Ledger
from evencell.plant.load import StringLoad
from evencell.plant.pack import build_cells, pack_cell, told_cell
from evencell.plant.real_parts import draw_errors
from evencell.plant.recording import read_recordings
from evencell.plant.sensors import Sensors
from evencell.plant.spec import PlantSpec
from evencell.plant.wires import Readings, Wires

_MAX_REST_US = 60_000_000  # at rest the cells' own solution is exact
_MIN_STEP_US = 10_000
_STIFF_STEP_US = 50_000
_MAX_STEP_SOC = 4e-4
_INRUSH_S = 0.1  # long enough that the cells' own resistance adds no loss of note


class Plant:
    """Time moves only in advance_to. Currents are means over a switching period, held through each step."""

    def __init__(self, spec: PlantSpec, seed: int, base: Path | None = None) -> None:
        pack_random, sensor_random, parts_random = np.random.default_rng(seed).spawn(3)
        self.cell = pack_cell(spec.pack, base)
        if spec.real_parts:
            spec = draw_errors(spec, self.cell.capacity_ah, parts_random)
        self.spec = spec
        self.told_cell = told_cell(spec.told, spec.pack, self.cell, base)
        self.time_us = 0
        self.cells = build_cells(spec.pack, self.cell, pack_random)
        self.converter = spec.converter()
        self.equalizer = Equalizer(self.converter, spec.pack.tap_resistance_mohm * 1e-3)
        self.sensors = Sensors(spec.sensor, spec.pack, sensor_random)
        self.ledger = Ledger(self.cells)
        self.dc_link = DcLink(spec.dc_link) if spec.dc_link else None

        self.bank_widths = tuple(len(bank.lines) for bank in self.converter.banks)
        self.line_names = tuple(tuple(line.name for line in bank.lines) for bank in self.converter.banks)
        self.leg_names = tuple(self.converter.leg_names)
        self.leg_count = len(self.leg_names)
        self.reselections = 0

        self.recordings = read_recordings(spec.load, base)
        self._load = StringLoad(spec.load, self.cells, spec.longest_step_s, self.recordings, spec.inverter)
        self._max_step_us = round(spec.longest_step_s * 1e6)
        self._step_aus = _MAX_STEP_SOC * float(self.cells.capacity_as.min()) * 1e6
        self._last_selection: dict[int, matrix.Path] = {}
        self._faults = Injector(self.cell, self.equalizer, self.sensors)
        self._flow: Flow | None = None
        self._stiff, self._stepped_a = False, self.equalizer.idle.converter_a
        self._terminal_v = self.cells.emf_v.copy()
        self._load.follow(0, self.equalizer.wires)
        self._follow_temperature()

    def nameplate(self) -> dict[str, int]:
        """The circuit's values as the firmware is told them."""
        return self.spec.as_told().converter().nameplate()

    def apply(self, wires: Wires) -> None:
        """Change the outputs, now."""
        self.equalizer.wires = wires
        self._load.follow(self.time_us, wires)
        if self.dc_link:
            self.dc_link.follow(self.time_us, wires)
        self._rewire()

    def hear(self, identifier: int, data: bytes) -> None:
        """A CAN frame reaches the inverter, now."""
        self._load.inverter.hear(self.time_us, identifier, data)

    def rearm(self) -> None:
        """Release the overcurrent latch, unless the converter is still shorted."""
        if self.equalizer.tripped and not self.equalizer.shorted:
            self.equalizer.tripped = False
            self._rewire()

    def inject(self, kind: str, cell: int | None = None, value: float | None = None) -> None:
        """Start a fault of FAULT_KINDS, at a cell counted from 1."""
        check_fault(self.spec, kind, cell, value)
        index = fault_index(kind, cell)
        self._faults.repair(kind, index)  # so that a second injection replaces the first
        self._flow = None
        self._faults.inject(kind, index, Fault(self.time_us, value, self.terminal_v, self._sensed_v()))
        self._follow_temperature()
        self._rewire()

    def repair(self, kind: str, cell: int | None = None) -> None:
        """Remove the cause of a fault, at one cell or wherever it is. A latched trip stays latched."""
        check_fault(self.spec, kind, cell)
        self._faults.repair(kind, None if cell is None else fault_index(kind, cell))
        self._follow_temperature()
        self._rewire()

    def restart_front_end(self) -> None:
        self.sensors.restart(self.time_us)

    def advance_to(self, time_us: int) -> None:
        load, switches = self._load, self.equalizer.matrix
        while self.time_us < time_us:
            if load.has_limit:
                ahead_s = min(time_us - self.time_us, self._longest_step_us(abs(load.current_a))) * 1e-6
                load.regulate(self.time_us, self.equalizer.wires, self.terminal_v, ahead_s)
                self._flow = None
                if load.ambient_c != self._ambient_c:
                    self._follow_temperature()
            flow = self.flow
            self._step(flow, int(min(time_us, load.end_us, switches.next_event_us)) - self.time_us)
            if self.time_us >= load.end_us:
                load.follow(self.time_us, self.equalizer.wires)
                if load.ambient_c != self._ambient_c:
                    self._follow_temperature()
            if self.time_us >= switches.next_event_us:
                self._rewire()

    def read(self) -> Readings:
        equalizer = self.equalizer
        return self.sensors.read(
            self.time_us, self._sensed_v(), self._load.current_a, equalizer.tripped, equalizer.bus_live
        )

    @property
    def flow(self) -> Flow:
        """The equalizer's currents and losses at this instant."""
        if self._flow is None:
            cells, string_a = self.cells, self._load.current_a
            source_v = cells.emf_v + cells.resistance_ohm * string_a if string_a else cells.emf_v.copy()
            if self._faults.in_cells is not None:
                source_v += self._faults.in_cells[0] - cells.resistance_ohm * self._faults.in_cells[1]
            self._flow = self.equalizer.solve(self.time_us, source_v, cells.resistance_ohm)
            if self._flow is not self.equalizer.idle:
                source_v += cells.resistance_ohm * self._flow.cell_a
            self._terminal_v = source_v
        return self._flow

    @property
    def terminal_v(self) -> Vector:
        _ = self.flow
        return self._terminal_v

    @property
    def string_a(self) -> float:
        return self._load.current_a

    @property
    def cycles(self) -> list[Cycle]:
        """What each discharge so far has delivered."""
        return self._load.cycles

    @property
    def segments_played(self) -> int:
        """How many segments of the load are over, repeats included."""
        return self._load.segments_begun - 1

    @property
    def load_is_over(self) -> bool:
        return self._load.is_over

    @property
    def equalizer_as(self) -> Vector:
        """The net charge that the equalizer has put into each cell so far."""
        return self.ledger.equalizer_as.copy()

    @property
    def charge_moved_ah(self) -> float:
        """The charge that the equalizer has taken out of cells."""
        return self.ledger.moved_as / 3600

    @property
    def losses_wh(self) -> dict[str, float]:
        """Where the energy that the equalizer took from the pack has gone."""
        losses_j = {**self.ledger.losses_j, "cells": self.ledger.in_cells_j}
        return {name: float(joules) / 3600 for name, joules in losses_j.items()}

    @property
    def energy_lost_wh(self) -> float:
        return sum(self.losses_wh.values())

    @property
    def charge_balance_error(self) -> float:
        return self.ledger.charge_error()

    @property
    def energy_balance_error(self) -> float:
        return self.ledger.energy_error()

    @property
    def connected(self) -> tuple[tuple[int, int], ...]:
        """The first and last cell, from 1, on each port that the switches really connect."""
        ports = self.converter.selection(self.equalizer.drive)
        return tuple([(port.cells.start + 1, port.cells.stop) for port in ports if port])

    @property
    def selection(self) -> str:
        """The same in words, such as "cell 3, cell 9"; empty while nothing is connected."""
        return ", ".join(str(port) for port in self.converter.selection(self.equalizer.drive) if port)

    def _sensed_v(self) -> Vector:
        if self.spec.pack.tap_resistance_mohm:
            return self.terminal_v + self.equalizer.tap_drop_v(self.flow)
        return self.terminal_v

    def _step(self, flow: Flow, dt_us: int) -> None:
        string_a, equalizing = self._load.current_a, flow is not self.equalizer.idle
        cell_a = flow.cell_a + string_a if string_a else flow.cell_a
        if self._faults.in_cells is not None:
            cell_a = cell_a - self._faults.in_cells[1]
        if cell_a is self.equalizer.idle.cell_a and not self._load.has_limit:
            dt_us = min(dt_us, _MAX_REST_US)
        elif dt_us > _MIN_STEP_US:
            size_a = np.abs(cell_a)
            dt_us = min(dt_us, self._longest_step_us(size_a.item(size_a.argmax())))
            # Currents that reverse from step to step under the same wires are the integration ringing.
            self._stiff = self._stiff or sum(map(mul, flow.converter_a, self._stepped_a)) < 0
            self._stepped_a = flow.converter_a
            if self._stiff:
                dt_us = min(dt_us, _STIFF_STEP_US)
        dt_s = dt_us * 1e-6
        if equalizing:
            self.ledger.add_equalizer(flow, self._terminal_v, dt_s)
        if self._faults.in_cells is not None:
            added_v, leaked_a = self._faults.in_cells
            fault_w = added_v.dot(cell_a) + leaked_a.dot(self._terminal_v)
            self.ledger.add_cell_faults(leaked_a * dt_s, fault_w * dt_s)
        before_v = self.cells.emf_v.sum() if string_a else 0.0
        self.cells.step(cell_a, dt_s)
        if string_a:
            mean_v = self._terminal_v.sum() + (self.cells.emf_v.sum() - before_v) / 2
            self.ledger.add_string(string_a * dt_s, mean_v)
            self._load.meter.add(self.time_us, self.time_us + dt_us, string_a * dt_s, float(mean_v))
        self.sensors.filter(flow.converter_a, dt_s)
        self.time_us += dt_us
        self._flow = None

    def _longest_step_us(self, largest_a: float) -> int:
        if largest_a * self._max_step_us <= self._step_aus:
            return self._max_step_us
        return max(_MIN_STEP_US, int(self._step_aus / largest_a))

    def _follow_temperature(self) -> None:
        """A module is at an injected temperature, or else at the load segment's, or else at the pack's."""
        pack, shape = self.spec.pack, self.converter.shape
        self._ambient_c = self._load.ambient_c
        around_c = pack.temperature_c if self._ambient_c is None else self._ambient_c
        self.temperature_c: list[float] = np.broadcast_to(around_c, pack.modules).tolist()
        for cell, celsius in self.sensors.forced_c.items():
            self.temperature_c[shape.module_of[cell]] = celsius
        self.sensors.show_temperatures(self.temperature_c)
        self.cells.set_temperature(np.repeat(self.temperature_c, shape.sizes))
        self._flow = None

    def _rewire(self) -> None:
        self.equalizer.update(self.time_us)
        self._flow = None
        self._stiff, self._stepped_a = False, self.equalizer.idle.converter_a
        if self.equalizer.matrix.moving:
            return
        selection = self.converter.selection(self.equalizer.drive)
        fresh = {index: port for index, port in enumerate(selection) if port}
        if not fresh.items() <= self._last_selection.items():
            self._last_selection |= fresh
            self.reselections += 1
            for energy_j, cells in self.converter.reconnect(self.equalizer.drive, self.cells.emf_v):
                self._draw_inrush(energy_j, cells)

    def _draw_inrush(self, energy_j: float, cells: slice) -> None:
        """Take a recharging loss from the cells as a brief pulse, outside the plant's time."""
        flow, emf_v = self.converter.idle(), self.cells.emf_v
        if (supply_v := float(emf_v[cells].sum())) > 0:
            flow.cell_a[cells] = -energy_j / supply_v / _INRUSH_S
            flow.losses_w["reselection"] = energy_j / _INRUSH_S
            self.ledger.add_equalizer(flow, emf_v, _INRUSH_S)
            self.cells.step(flow.cell_a, _INRUSH_S)
