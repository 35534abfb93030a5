"""An inductive divider and voltage multiplier in each module, and a capacitor between adjacent legs."""

from collections.abc import Iterator
from itertools import pairwise

from evencell.plant.converter import Frequency, Hazard, NonNegative, Positive, Prototype
from evencell.plant.multiplier import MultiplierCircuit, MultiplierSystem, Pump
from evencell.plant.tanks import Network, Tank, clock_hazards
from evencell.plant.wires import Wires

_MAX_SKEW_DEG = 2.0


class IvdVmCircuit(MultiplierCircuit):
    trip_a: Positive = 40.0  # only resistance limits the current between unequal modules
    frequency_hz: Frequency = 100_000
    series_inductance_uh: Positive = 4.7
    shunt_inductance_uh: Positive = 8.2
    diode_v: NonNegative = 0.3
    share_resistance_mohm: Positive = 353.0
    module_capacitance_uf: Positive = 33.0
    module_resistance_mohm: Positive = 217.0
    cable_inductance_nh: NonNegative = 12.7


class IvdVm(MultiplierSystem[IvdVmCircuit]):
    circuit_table = IvdVmCircuit
    prototype = Prototype("edlc-400f", 3, 6)
    overload_a = 15.0

    def nameplate(self) -> dict[str, int]:
        circuit = self.circuit
        return {
            "frequency_hz": circuit.frequency_hz,
            "series_inductance_nh": round(circuit.series_inductance_uh * 1e3),  # L_1, from the leg
            "shunt_inductance_nh": round(circuit.shunt_inductance_uh * 1e3),  # L_2, across the multiplier
            "diode_mv": round(circuit.diode_v * 1e3),  # V_f of one diode
            "share_resistance_mohm": round(circuit.share_resistance_mohm),  # R_eq to each cell
            "module_capacitance_uf": round(circuit.module_capacitance_uf),  # C_m, between adjacent legs
            "module_resistance_mohm": round(circuit.module_resistance_mohm),  # R_m, in series with C_m
        }

    def pump(self, frequency_hz: int, module_v: float, lowest_v: float) -> Pump | None:
        """The divider is a square wave behind its two inductors in parallel, clamped by the lowest cell."""
        series_h, shunt_h = self.circuit.series_inductance_uh * 1e-6, self.circuit.shunt_inductance_uh * 1e-6
        drive_v = module_v * shunt_h / (series_h + shunt_h)
        clamp_v = lowest_v + 2 * self.circuit.diode_v
        if drive_v <= clamp_v:
            return None
        parallel_h = series_h * shunt_h / (series_h + shunt_h)
        output_a = (drive_v**2 - clamp_v**2) / (32 * frequency_hz * parallel_h * drive_v)
        return Pump(output_a, None, module_v / (8 * frequency_hz * series_h))

    def join_modules(self, network: Network) -> None:
        circuit = self.circuit
        henry, farad = circuit.cable_inductance_nh * 1e-9, circuit.module_capacitance_uf * 1e-6
        branch = Tank(henry, farad, circuit.module_resistance_mohm * 1e-3).halved()
        for pair in pairwise(range(self.modules)):
            network.join(pair, branch)

    def wiring_hazards(self, before: Wires, after: Wires) -> Iterator[Hazard]:
        yield from clock_hazards(after.legs)
        for module, (lower, upper) in enumerate(pairwise(after.legs), start=1):
            skew_deg = abs((lower.phase_deg - upper.phase_deg + 180) % 360 - 180) if lower and upper else 0
            if skew_deg > _MAX_SKEW_DEG:
                detail = f"the legs of modules {module} and {module + 1} are {skew_deg:g} degrees apart"
                yield Hazard("legs-out-of-phase", detail)
