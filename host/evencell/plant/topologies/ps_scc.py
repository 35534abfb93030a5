"""Star-connected phase-shift switched capacitors between modules, and a resonant multiplier in each."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

from pydantic import model_validator

from evencell.plant.converter import Frequency, Hazard, NonNegative, Positive, Prototype
from evencell.plant.multiplier import MultiplierCircuit, MultiplierSystem, Pump
from evencell.plant.tanks import Network, Tank, clock_hazards
from evencell.plant.wires import Wires

_CLAMP_STEPS = 4096  # the ringing is solved once for each step of the clamp's share of the drive
_MAX_HALF_PERIODS = 1000
_SETTLED = 1e-7


class _Resonator(NamedTuple):
    henry: float
    farad: float
    damping: float  # 1/s
    omega: float  # rad/s


@lru_cache(maxsize=2 * _CLAMP_STEPS)
def _ring(tank: _Resonator, frequency_hz: int, clamp_v: float) -> tuple[float, float, float]:
    """The steady output, drive and peak currents of a tank between a square wave of +-1 V and a diode clamp.

    It usually rings for one whole wave after each edge; for half of one where the clamp is nearly as high
    as the drive; and on into the next edge where the clamp is low.
    """
    henry, farad, damping, omega = tank
    force_v, amps = 2.0, 0.0  # the drive less the capacitor's voltage, and the current, just after an edge
    for _ in range(_MAX_HALF_PERIODS):
        edge_v, edge_a = force_v, amps
        rectified_as = peak_a = 0.0
        left_s = 0.5 / frequency_hz
        while left_s > 0 and (amps or abs(force_v) > clamp_v):
            sign = math.copysign(1.0, amps or force_v)
            sine_a = ((force_v - sign * clamp_v) / henry - damping * amps) / omega
            to_zero_s = math.atan2(abs(amps), -sign * sine_a) / omega
            seconds = min(to_zero_s, left_s)
            decay = math.exp(-damping * seconds)
            cos, sin = decay * math.cos(omega * seconds), decay * math.sin(omega * seconds)
            slope = (omega * sine_a + damping * amps) * cos + (damping * sine_a - omega * amps) * sin
            after_v = sign * clamp_v + henry * slope
            rectified_as += farad * abs(force_v - after_v)
            peak_a = max(peak_a, math.hypot(amps, sine_a) * math.sqrt(decay))
            force_v, amps = after_v, 0.0 if seconds == to_zero_s else amps * cos + sine_a * sin
            left_s -= seconds
        driven_as = farad * (edge_v - force_v)
        force_v, amps = 2 - force_v, -amps  # the next half period, seen with the signs reversed
        if abs(force_v - edge_v) + abs(amps - edge_a) < _SETTLED:
            break
    return rectified_as * frequency_hz, driven_as * frequency_hz, peak_a


class PsSccCircuit(MultiplierCircuit):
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

    def __init__(self, circuit: PsSccCircuit, modules: int, cells_per_module: int | Sequence[int]) -> None:
        super().__init__(circuit, modules, cells_per_module)
        henry, farad = circuit.referred_h, circuit.resonant_capacitance_nf * 1e-9
        damping = circuit.resonant_resistance_mohm * 1e-3 / (2 * henry)
        self._resonator = _Resonator(henry, farad, damping, math.sqrt(1 / (henry * farad) - damping**2))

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

    def pump(self, frequency_hz: int, module_v: float, lowest_v: float) -> Pump | None:
        step_down = self.circuit.turns_ratio + 1
        drive_v, clamp_v = module_v / (2 * step_down), lowest_v / 2 + self.circuit.diode_v
        if drive_v <= clamp_v:
            return None
        share = round(clamp_v / drive_v * _CLAMP_STEPS) / _CLAMP_STEPS
        output_a, input_a, peak_a = _ring(self._resonator, frequency_hz, share)
        return Pump(output_a * drive_v, input_a * drive_v / step_down, peak_a * drive_v / step_down)

    def join_modules(self, network: Network) -> None:
        circuit = self.circuit
        henry, farad = circuit.module_inductance_uh * 1e-6, circuit.module_capacitance_uf * 1e-6
        network.join(range(self.modules), Tank(henry, farad, circuit.module_resistance_mohm * 1e-3))

    def wiring_hazards(self, before: Wires, after: Wires) -> Iterator[Hazard]:
        yield from clock_hazards(after.legs)
        highest_hz = self._resonator.omega / (4 * math.pi)
        for leg in after.legs:
            if leg and leg.frequency_hz > highest_hz:
                detail = f"at {leg.frequency_hz} Hz the multiplier still rings; it allows {highest_hz:.0f} Hz"
                yield Hazard("continuous-conduction", detail)
