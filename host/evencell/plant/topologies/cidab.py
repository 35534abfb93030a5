"""The capacitively isolated dual active bridge: a matrix and a leg for each half of each module."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from operator import mul

import numpy as np

from evencell.plant.converter import (
    Circuit,
    Converter,
    Drive,
    Flow,
    Frequency,
    Hazard,
    Inrush,
    NonNegative,
    Operation,
    Positive,
    Prototype,
    Vector,
)
from evencell.plant.matrix import Bank, Line
from evencell.plant.tanks import Network, Tank, clock_hazards
from evencell.plant.wires import Leg, Wires

_SWITCHES_IN_A_PORT = 4  # a tap switch and a polarity switch, out and back


class CidabCircuit(Circuit):
    frequency_hz: Frequency = 100_000
    inductance_uh: Positive = 1.2
    module_inductance_uh: Positive = 1.2
    capacitance_uf: Positive = 160.0  # each of a tank's two series capacitors
    loop_resistance_mohm: Positive = 60.0
    switch_resistance_mohm: NonNegative = 94.0


class Cidab(Converter[CidabCircuit]):
    circuit_table = CidabCircuit
    prototype = Prototype(
        "ncr18650pf",
        1,
        12,
        allowed_cells_per_module=range(4, 13),
        allows_unequal=True,
        preferred_cells_per_module=(8, 4),
    )

    def __init__(self, circuit: CidabCircuit, modules: int, cells_per_module: int | Sequence[int]) -> None:
        super().__init__(circuit, modules, cells_per_module)
        series_f, loop_ohm = circuit.capacitance_uf * 1e-6 / 2, circuit.loop_resistance_mohm * 1e-3
        within = Tank(circuit.inductance_uh * 1e-6, series_f, loop_ohm).halved()
        between = Tank(circuit.module_inductance_uh * 1e-6, series_f, loop_ohm).halved()
        self._tanks = [(2 * module, 2 * module + 1, within) for module in range(modules)]
        self._tanks += [(2 * module, 2 * module + 2, between) for module in range(modules - 1)]
        self._capacitor_v = [0.0] * len(self._tanks)
        self._network = lru_cache(maxsize=8)(self._build_network)  # it outlives the cells' resistances

    def name_legs(self) -> list[str]:
        return [f"m{module + 1}_{group}" for module in range(self.modules) for group in "xy"]

    def build_banks(self) -> list[Bank]:
        banks = []
        for group, (name, cells) in enumerate(zip(self.name_legs(), self.shape.groups, strict=True)):
            bottom, size = cells.start, len(cells)
            lines = [Line(f"{name}_s{tap + 1}", ((bottom + tap, "AB"[tap % 2]),)) for tap in range(size + 1)]
            if size % 2 == 0:  # an odd group's top tap reaches bus B already
                lines.append(Line(f"{name}_sm", ((bottom + size, "B"),)))
            lines += [
                Line(f"{name}_odd", (("A", "port-"), ("B", "port+"))),
                Line(f"{name}_even", (("A", "port+"), ("B", "port-"))),
            ]
            banks.append(Bank(lines, self.circuit.switch_resistance_mohm * 1e-3, legs=[group]))
        return banks

    def nameplate(self) -> dict[str, int]:
        circuit = self.circuit
        return {
            "frequency_hz": circuit.frequency_hz,
            "inductance_nh": round(circuit.inductance_uh * 1e3),  # between a module's two legs
            "module_inductance_nh": round(circuit.module_inductance_uh * 1e3),  # between modules
            "port_resistance_mohm": round(_SWITCHES_IN_A_PORT * circuit.switch_resistance_mohm),
            "loop_resistance_mohm": round(circuit.loop_resistance_mohm),  # around one tank
        }

    @property
    def decay_us(self) -> float:
        # With the gates low the body diodes turn the tank's current against the ports, so it is gone
        # well within one half wave of the tank's own ringing.
        return float(max(np.pi * np.sqrt(tank.henry * tank.farad) for _, _, tank in self._tanks) * 1e6)

    def _build_network(self, legs: tuple[Leg | None, ...], wrong: tuple[tuple[int, float], ...]) -> Network:
        network = Network(legs, self.circuit.current_scale)
        for index, (first, second, branch) in enumerate(self._tanks):  # each module's own comes first
            network.join((first, second), branch._replace(henry=branch.henry * dict(wrong).get(index, 1.0)))
        return network

    def operate(self, drive: Drive, pack_ohm: Vector) -> Operation | None:
        legs = tuple([leg if port else None for leg, port in zip(drive.legs, drive.ports, strict=True)])
        count, network = len(legs), self._network(legs, drive.inductor_scales)
        if not len(network.edge_s):
            return None

        spans = np.zeros((count, self.cell_count))
        matrix_ohm = np.zeros(count)
        for index, port in enumerate(drive.ports):
            if port:
                spans[index, port.cells] = 1.0
                matrix_ohm[index] = port.ohm
        source_ohm = spans @ pack_ohm @ spans.T + np.diag(matrix_ohm)
        to_port_v = network.loaded(source_ohm) @ spans
        to_port_a = network.mean_s @ to_port_v
        to_drop_v, to_loss_a = matrix_ohm[:, None] * to_port_a, network.loss_s @ to_port_v
        to_all = np.concatenate([to_port_a, to_port_v, to_drop_v, to_loss_a, network.edge_s @ to_port_v])
        into_cells = -spans.T

        def flow(source_v: Vector) -> Flow:
            stacked = to_all.dot(source_v)
            values = stacked.tolist()  # for so few, plain floats are quicker than arrays
            port_a, port_v = values[:count], values[count : 2 * count]
            losses_w = {
                "matrix": sum(map(mul, port_a, values[2 * count :])),
                "converter": sum(map(mul, port_v, values[3 * count :])),
            }
            return Flow(
                into_cells.dot(stacked[:count]), port_a[::2], losses_w, max(map(abs, values[4 * count :]))
            )

        return flow

    def reconnect(self, drive: Drive, cell_v: Vector) -> list[Inrush]:
        """Both series capacitors of a tank hold the voltage between its two ports."""
        inrushes = []
        for index, (first, second, _) in enumerate(self._tanks):
            lower, upper = drive.ports[first], drive.ports[second]
            if lower and upper:
                offset_v = float(cell_v[lower.low : upper.low].sum())
                step_v, self._capacitor_v[index] = offset_v - self._capacitor_v[index], offset_v
                energy_j = self.circuit.capacitance_uf * 1e-6 * step_v**2
                inrushes.append(Inrush(energy_j, slice(lower.low, upper.low)))
        return inrushes

    def wiring_hazards(self, before: Wires, after: Wires) -> Iterator[Hazard]:
        yield from clock_hazards(after.legs)
        ports = self.settled(after).ports
        for first, second, _ in self._tanks:
            one, other = after.legs[first], after.legs[second]
            if (
                one
                and other
                and one.phase_deg != other.phase_deg
                and bool(ports[first]) != bool(ports[second])
            ):
                name = self.leg_names[second if ports[first] else first]
                yield Hazard("open-port", f"leg {name} is driven with no cell on its port")
