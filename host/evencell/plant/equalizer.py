"""The equalizer's hardware: matrix, converter and comparator, driven from the wires."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from evencell.plant.converter import Converter, Drive, Flow, Operation, Vector
from evencell.plant.matrix import Matrix, Path
from evencell.plant.miswiring import Miswiring
from evencell.plant.wires import Wires

_HALF_ON_FACTOR = 10.0  # on the resistance of switches whose gates are still charging
_BODY_DIODES_V = 1.4  # a reversed port conducts through both of its leg's MOSFETs
_LEAST_DRAIN_OHM = 0.05
_MAX_REMEMBERED_DRIVES = 64


class Drain(NamedTuple):
    """A current that bypasses the converter."""

    cells: slice
    ohm: float
    drop_v: float = 0.0
    limit_a: float = np.inf
    module: int | None = None  # whose current sensor it passes through
    leak: bool = False  # no output can stop it


class Equalizer:
    """Faults are set through the public attributes; call update after changing them."""

    def __init__(self, converter: Converter[Any], tap_ohm: float) -> None:
        circuit = converter.circuit
        delays_us = (circuit.switch_conduct_us, circuit.switch_on_us, circuit.switch_off_us)
        self.converter = converter
        self.matrix = Matrix(converter.banks, *map(round, delays_us))
        self.off = Wires((0,) * len(converter.banks), (None,) * len(converter.leg_names))
        self.wires = self.off
        self.drive = converter.settled(self.off)
        self.idle = converter.idle()
        self.tripped = False
        self.running = False
        self.bus_live = False

        self.dead = False
        self.shorted = False
        self.open_taps: frozenset[int] = frozenset()
        self.stuck_taps: set[int] = set()
        self.leaks_a: dict[int, float] = {}  # by cell index
        self.overloads_a: dict[int, float] = {}
        self.miswiring: Miswiring | None = None

        count = converter.cell_count
        # A tap wire carries the difference between its two cells' equalizer currents.
        neighbours = np.eye(count, k=1) + np.eye(count, k=-1)
        self._taps_ohm: Vector | None = tap_ohm * (2 * np.eye(count) - neighbours) if tap_ohm else None
        self._drains: list[Drain] = []
        self._operations: dict[Drive, Operation | None] = {}
        self._operation: Operation | None = None
        self._solved_for = b""
        self._prepared = False

    def update(self, time_us: int) -> None:
        """Work out what is connected now."""
        wires = self.off if self.tripped else self.wires  # the trip also gates the matrix's enable
        if self.miswiring:
            wires = self.miswiring.deliver(wires)
        self.matrix.follow(time_us, wires.lines)
        if self.stuck_taps or any(self.matrix.welded):
            asked = self.wires  # the firmware's, even while the trip holds them off
            pulsed = (asked.pulses.first, asked.pulses.second) if asked.pulses else ()
            self.matrix.weld(self.stuck_taps, pulsed, asked.lines)
        self._drains = []
        ports = tuple([self._port(index) for index in range(len(wires.lines))])
        pulses = wires.pulses
        if pulses and (held := self.matrix.closed(0)):
            pulses = replace(pulses, first=pulses.first | held, second=pulses.second | held)
        inductor_scales = self.miswiring.inductor_scales if self.miswiring else ()
        self.drive = Drive(ports, wires.legs, pulses, self.open_taps, inductor_scales)
        self.running = pulses is not None or any(wires.legs)
        self.bus_live = pulses is not None or self.matrix.bus_live
        self._prepared = False
        for faults, leak in ((self.leaks_a, True), (self.overloads_a if self.running else {}, False)):
            for index, amps in faults.items():
                module = self.converter.shape.module_of[index]
                cells = self.converter.module_cells(module)
                self._drains.append(Drain(cells, _LEAST_DRAIN_OHM, limit_a=amps, module=module, leak=leak))

    def solve(self, time_us: int, source_v: Vector, cell_ohm: Vector) -> Flow:
        """The flow for cells that would show source_v without it. Too much of it trips the comparator."""
        if (ohm_now := cell_ohm.tobytes()) != self._solved_for:
            self._operations.clear()
            self._solved_for, self._prepared = ohm_now, False
        if not self._prepared:
            self._operation, self._prepared = self._prepare(cell_ohm), True
        flow = self._operation(source_v) if self._operation else self.idle
        if not self.tripped and (
            flow.peak_a > self.converter.circuit.trip_a or (self.shorted and self.running)
        ):
            self.tripped = True
            self.update(time_us)
            flow = self.idle
        if self._taps_ohm is not None and flow is not self.idle:
            flow.losses_w["tap wires"] = self.tap_drop_v(flow).dot(flow.cell_a)
        return self._add_drains(flow, source_v, cell_ohm) if self._drains else flow

    def tap_drop_v(self, flow: Flow) -> Vector:
        """What the flow adds to each cell's voltage at the equalizer's end of the tap wires."""
        return self.idle.cell_a if self._taps_ohm is None else self._taps_ohm.dot(flow.cell_a)

    def _prepare(self, cell_ohm: Vector) -> Operation | None:
        if self.dead or not self.running:
            return None
        if self.drive not in self._operations:
            if len(self._operations) >= _MAX_REMEMBERED_DRIVES:
                self._operations.clear()
            pack_ohm = np.diag(cell_ohm) if self._taps_ohm is None else np.diag(cell_ohm) + self._taps_ohm
            self._operations[self.drive] = self.converter.operate(self.drive, pack_ohm)
        return self._operations[self.drive]

    def _port(self, index: int) -> Path | None:
        bank, word = self.matrix.banks[index], self.matrix.closed(index)
        if not word:
            return None
        port, short = bank.solve(word)
        path = port or short
        if path is None or path.low in self.open_taps or path.high in self.open_taps:
            return None
        if not self.matrix.is_fully_on(index):
            path = path._replace(ohm=path.ohm * _HALF_ON_FACTOR)
        if short or (bank.polarised and path.low > path.high):
            self._drains.append(Drain(path.cells, path.ohm, 0.0 if short else _BODY_DIODES_V))
            return None
        return path

    def _add_drains(self, flow: Flow, source_v: Vector, cell_ohm: Vector) -> Flow:
        cell_a, converter_a, leak_a = flow.cell_a.copy(), flow.converter_a.copy(), np.zeros_like(source_v)
        for drain in self._drains:
            driving_v = max(0.0, float(source_v[drain.cells].sum()) - drain.drop_v)
            amps = min(drain.limit_a, driving_v / (drain.ohm + float(cell_ohm[drain.cells].sum())))
            cell_a[drain.cells] -= amps
            if drain.leak:
                leak_a[drain.cells] -= amps
            if drain.module is not None:
                converter_a[drain.module] += float(np.copysign(amps, converter_a[drain.module]))
        # The converter was solved without the drains, so all the rest of the pack's output is theirs.
        drained_w = -float(cell_a.dot(source_v + cell_ohm * cell_a)) - sum(flow.losses_w.values())
        losses_w = {**flow.losses_w, "faults": drained_w}
        return Flow(cell_a, converter_a, losses_w, flow.peak_a, flow.hazard, leak_a)
