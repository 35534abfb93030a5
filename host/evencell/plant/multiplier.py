"""What the two systems with voltage multipliers share: a leg for each module, and no matrix."""

from abc import abstractmethod
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple, TypeVar

import numpy as np

from evencell.plant.converter import Circuit, Converter, Drive, Flow, NonNegative, Operation, Positive, Vector
from evencell.plant.tanks import Network


class MultiplierCircuit(Circuit):
    diode_v: NonNegative
    share_resistance_mohm: Positive  # the equivalent, from the multiplier's common node to each cell


CircuitT = TypeVar("CircuitT", bound=MultiplierCircuit)


class Pump(NamedTuple):
    """A multiplier's currents."""

    output_a: float
    input_a: float | None  # None: whatever carries the power of the output, diodes and sharing included
    peak_a: float  # in the leg


def fill_level(total_a: float, outlets: Sequence[tuple[float, float]]) -> float:
    """The voltage at which diodes to (volts, siemens) outlets, in rising order, pass a total current."""
    sum_a, sum_s, level_v = total_a, 0.0, float("inf")
    for volts, siemens in outlets:
        if volts >= level_v:
            break
        sum_a += volts * siemens
        sum_s += siemens
        level_v = sum_a / sum_s
    return level_v


class MultiplierSystem(Converter[CircuitT]):
    has_matrix = False

    @abstractmethod
    def pump(self, frequency_hz: int, module_v: float, lowest_v: float) -> Pump | None:
        """A multiplier's currents, or None where its diodes do not conduct."""

    @abstractmethod
    def join_modules(self, network: Network) -> None: ...

    def operate(self, drive: Drive, pack_ohm: Vector) -> Operation | None:
        size, scale, broken = self.cells_per_module, self.circuit.current_scale, drive.open_taps
        legs = [None if {m * size, (m + 1) * size} & broken else leg for m, leg in enumerate(drive.legs)]
        if not any(legs):
            return None
        network = Network(legs, scale)
        self.join_modules(network)
        spans = np.repeat(np.eye(self.modules), size, axis=1)
        to_port_v = network.loaded(spans @ pack_ohm @ spans.T) @ spans
        maps = np.concatenate([np.eye(self.modules), network.mean_s, network.loss_s, network.edge_s])
        to_all = maps @ to_port_v
        share_s = 1 / (self.circuit.share_resistance_mohm * 1e-3 + np.diag(pack_ohm))
        share_s[[cell for cell in range(self.cell_count) if {cell, cell + 1} & broken]] = 0.0
        cell_s: list[float] = share_s.tolist()
        running = [
            (
                module,
                leg.frequency_hz,
                [cell for cell in range(module * size, (module + 1) * size) if cell_s[cell]],
            )
            for module, leg in enumerate(legs)
            if leg
        ]
        count, diodes_v = self.modules, 2 * self.circuit.diode_v

        def flow(source_v: Vector) -> Flow:
            values, cell_v = to_all.dot(source_v).tolist(), source_v.tolist()
            port_v, drawn_a = values[:count], values[count : 2 * count]
            tanks_w = sum(map(mul, port_v, values[2 * count :]))
            # A resistive tank's current peaks between the edges, at about twice its mean.
            tank_peak_a = max(*map(abs, values[3 * count :]), *[2 * abs(amps) for amps in drawn_a], 0.0)
            pump_peak_a, into_a = 0.0, [0.0] * len(cell_v)
            for module, frequency_hz, cells in running:
                outlets = sorted([(cell_v[cell], cell_s[cell]) for cell in cells])
                pump = self.pump(frequency_hz, port_v[module], max(outlets[0][0], 0.0)) if cells else None
                if pump is None or not scale:
                    continue
                output_a = scale * pump.output_a
                level_v = fill_level(output_a, outlets)
                for cell in cells:
                    if cell_v[cell] < level_v:
                        into_a[cell] = (level_v - cell_v[cell]) * cell_s[cell]
                if pump.input_a is None:
                    drawn_a[module] += output_a * (level_v + diodes_v) / port_v[module]
                else:
                    drawn_a[module] += scale * pump.input_a
                pump_peak_a = max(pump_peak_a, scale * pump.peak_a)
            cell_a = np.array(into_a) - np.array(drawn_a).dot(spans)
            # The sharing resistance is only an equivalent, so this loss is input less output.
            multipliers_w = -cell_a.dot(source_v + pack_ohm.dot(cell_a)) - tanks_w
            losses_w = {"module converter": tanks_w, "multipliers": multipliers_w}
            return Flow(cell_a, drawn_a, losses_w, tank_peak_a + pump_peak_a)

        return flow
