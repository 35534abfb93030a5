"""Star-connected phase-shift switched capacitors between modules, and a resonant multiplier in each."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Self

from pydantic import model_validator

from evencell.plant.converter import Circuit, Frequency, Hazard, NonNegative, Positive, Prototype
from evencell.plant.multiplier import MultiplierSystem, Pump
from evencell.plant.tanks import Network, Tank, clock_hazards
from evencell.plant.wires import Wires


class PsSccCircuit(Circuit):
    frequency_hz: Frequency = 100_000
    module_inductance_uh: Positive = 4.7
    module_capacitance_uf: Positive = 47.0
    module_resistance_mohm: Positive = 100.0  # of each leg's branch of the star
    turns_ratio: Positive = 1.0
    resonant_inductance_uh: Positive = 3.1  # with the tapped inductor's leakage
    resonant_capacitance_nf: Positive = 470.0
    resonant_resistance_mohm: Positive = 250.0
    diode_v: NonNegative = 0.4
    share_resistance_mohm: Positive = 2478.0

    @property
    def referred_h(self) -> float:
        """The resonant inductance as the resonant capacitor sees it."""
        return self.resonant_inductance_uh * 1e-6 / (self.turns_ratio + 1) ** 2

    @model_validator(mode="after")
    def _rings(self) -> Self:
        critical_mohm = 2e3 * math.sqrt(self.referred_h / (self.resonant_capacitance_nf * 1e-9))
        if self.resonant_resistance_mohm >= critical_mohm:
            raise ValueError(
                f"resonant_resistance_mohm should be under {critical_mohm:.4g} for the tank to ring"
            )
        return self


class PsScc(MultiplierSystem[PsSccCircuit]):
    circuit_table = PsSccCircuit
    prototype = Prototype("edlc-400f", 5, 6)

    def nameplate(self) -> dict[str, int]:
        circuit = self.circuit
        return {
            "frequency_hz": circuit.frequency_hz,
            "module_inductance_nh": round(circuit.module_inductance_uh * 1e3),  # L_m, from a leg to the star
            "turns_ratio_pct": round(circuit.turns_ratio * 100),  # N of the tapped inductor
            "resonant_inductance_nh": round(circuit.resonant_inductance_uh * 1e3),  # L_r with leakage
            "resonant_capacitance_nf": round(circuit.resonant_capacitance_nf),  # C_r
            "resonant_resistance_mohm": round(circuit.resonant_resistance_mohm),  # R, which damps the ringing
            "diode_mv": round(circuit.diode_v * 1e3),  # V_f of one diode
            "share_resistance_mohm": round(circuit.share_resistance_mohm),  # R_eq to each cell
        }

    @property
    def share_ohm(self) -> float:
        return self.circuit.share_resistance_mohm * 1e-3

    @property
    def diode_v(self) -> float:
        return self.circuit.diode_v

    @cached_property
    def _ringing(self) -> tuple[float, float]:
        """The resonant tank's angular frequency, and what is left of its swing after a half wave."""
        circuit = self.circuit
        damping = circuit.resonant_resistance_mohm * 1e-3 / (2 * circuit.referred_h)
        omega = math.sqrt(1 / (circuit.referred_h * circuit.resonant_capacitance_nf * 1e-9) - damping**2)
        return omega, math.exp(-damping * math.pi / omega)

    def pump(self, frequency_hz: int, module_v: float, lowest_v: float) -> Pump | None:
        """Each edge of the leg rings the tank for one whole wave, after which the diodes block."""
        circuit, (omega, left) = self.circuit, self._ringing
        step_down = circuit.turns_ratio + 1
        drive_v, clamp_v = module_v / (2 * step_down), lowest_v / 2 + circuit.diode_v
        if drive_v <= clamp_v:
            return None
        siemens = 2 * frequency_hz * circuit.resonant_capacitance_nf * 1e-9 * (1 + left) / (1 + left**2)
        output_a = siemens * ((1 + left) * drive_v - (1 - left) * clamp_v)
        input_a = siemens * ((1 - left) * drive_v + (1 + left) * clamp_v) / step_down
        # The first half wave, nearly a half sine, carries the mean of these two currents.
        peak_a = (output_a / step_down + input_a) * omega / (4 * frequency_hz)
        return Pump(output_a, input_a, peak_a)

    def join_modules(self, network: Network) -> None:
        circuit = self.circuit
        henry, farad = circuit.module_inductance_uh * 1e-6, circuit.module_capacitance_uf * 1e-6
        network.join(range(self.modules), Tank(henry, farad, circuit.module_resistance_mohm * 1e-3))

    def wiring_hazards(self, before: Wires, after: Wires) -> Iterator[Hazard]:
        yield from clock_hazards(after.legs)
        highest_hz = self._ringing[0] / (4 * math.pi)
        for leg in after.legs:
            if leg and leg.frequency_hz > highest_hz:
                detail = f"at {leg.frequency_hz} Hz the multiplier still rings; it allows {highest_hz:.0f} Hz"
                yield Hazard("continuous-conduction", detail)
