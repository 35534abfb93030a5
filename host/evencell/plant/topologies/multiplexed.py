"""One three-winding flyback converter, switched between any two cells in every period."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evencell.plant.converter import (
    Circuit,
    Converter,
    Drive,
    Flow,
    Frequency,
    Hazard,
    NonNegative,
    Operation,
    Positive,
    Prototype,
    Vector,
)
from evencell.plant.matrix import Bank, Line, Path
from evencell.plant.wires import Pulses, Wires

# The winding switches' bits, counted from the first line after the taps.
_PRIMARY, _INVERTED_ODD, _INVERTED_EVEN, _DIRECT_ODD, _DIRECT_EVEN = (1 << bit for bit in range(5))
_WINDING_NAMES = ("primary", "inverted_odd", "inverted_even", "direct_odd", "direct_even")
_CLAMP_OHM = 1e-3  # the clamps sit on the windings, so no switch is in their loop


class MultiplexedCircuit(Circuit):
    switch_conduct_us: NonNegative = 0.05
    switch_on_us: NonNegative = 0.1
    switch_off_us: NonNegative = 0.1
    frequency_hz: Frequency = 4000
    inductance_uh: Positive = 44.0
    loop_resistance_mohm: Positive = 380.0  # a winding and the switches in series with it
    diode_v: NonNegative = 0.4
    clamp_v: Positive = 25.0


class _Stretch(NamedTuple):
    """A part of the period, in which the winding sees a steady voltage through a resistance."""

    volts: float
    ohm: float
    seconds: float


def _ramp(start_a: float, stretch: _Stretch, henry: float) -> tuple[float, float, float]:
    """The current at the end, the charge and the resistance's heat. Diodes stop the current at zero."""
    volts, ohm, seconds = stretch
    final_a, tau_s = volts / ohm, henry / ohm
    zero_s = tau_s * math.log1p(-start_a / final_a) if final_a < 0 else math.inf
    seconds = min(seconds, zero_s)
    excess_a, gone = start_a - final_a, -math.expm1(-seconds / tau_s)
    charge_as = final_a * seconds + excess_a * tau_s * gone
    squared = final_a * (2 * charge_as - final_a * seconds) + excess_a**2 * tau_s * gone * (2 - gone) / 2
    return 0.0 if seconds == zero_s else start_a - excess_a * gone, charge_as, ohm * squared


def _cycle(start_a: float, stretches: Sequence[_Stretch], henry: float) -> list[tuple[float, float, float]]:
    ramps = []
    for stretch in stretches:
        ramps.append(_ramp(start_a, stretch, henry))
        start_a = ramps[-1][0]
    return ramps


def _steady_cycle(stretches: Sequence[_Stretch], henry: float) -> list[tuple[float, float, float]]:
    ramps = _cycle(0.0, stretches, henry)
    if left_a := ramps[-1][0]:
        # What one period leaves over starts the next, and shrinks by the same factor in each.
        gone = -math.expm1(-sum(stretch.ohm * stretch.seconds for stretch in stretches) / henry)
        ramps = _cycle(left_a / gone, stretches, henry)
    return ramps


def _is_odd(port: Path) -> bool:
    return port.low < port.high


class Multiplexed(Converter[MultiplexedCircuit]):
    circuit_table = MultiplexedCircuit
    prototype = Prototype("lic-2200f", 1, 5, allowed_modules=(1,))
    overload_a = 10.0

    def name_legs(self) -> list[str]:
        return []

    def build_banks(self) -> list[Bank]:
        lines = [Line(f"s{tap + 1}", ((tap, "AB"[tap % 2]),)) for tap in range(self.cell_count + 1)]
        lines += [Line(name) for name in _WINDING_NAMES]
        # Tap switches make up about half of a loop, and a loop has two of them.
        return [Bank(lines, self.circuit.loop_resistance_mohm * 1e-3 / 4, port=("A", "B"), polarised=False)]

    def nameplate(self) -> dict[str, int]:
        circuit = self.circuit
        return {
            "frequency_hz": circuit.frequency_hz,
            "inductance_nh": round(circuit.inductance_uh * 1e3),  # magnetising, the same for each winding
            "loop_resistance_mohm": round(circuit.loop_resistance_mohm),  # of either half, without the cell
            "diode_mv": round(circuit.diode_v * 1e3),  # of a secondary's one-way switch
            "clamp_mv": round(circuit.clamp_v * 1e3),
            "gap_ns": math.ceil(circuit.switch_off_us * 2e3),  # between the halves: twice the turn-off time
        }

    def selection(self, drive: Drive) -> tuple[Path | None, ...]:
        return self._ports(drive.pulses) if drive.pulses else (None, None)

    def _ports(self, pulses: Pulses) -> tuple[Path | None, Path | None]:
        return self.banks[0].solve(pulses.first).port, self.banks[0].solve(pulses.second).port

    def _windings(self, word: int) -> int:
        return word >> self.cell_count + 1

    def _outlet(self, pulses: Pulses, source: Path, target: Path | None) -> int:
        """1 where the stored current charges the target, -1 where it drains it, 0 where it is blocked."""
        closed = self._windings(pulses.second)
        # The inverted winding drives the buses with the source's polarity, the direct one with the other.
        towards_odd = closed & (_INVERTED_ODD if _is_odd(source) else _DIRECT_ODD)
        towards_even = closed & (_DIRECT_EVEN if _is_odd(source) else _INVERTED_EVEN)
        if target is None or not (towards_odd or towards_even):
            return 0
        return -1 if (towards_even if _is_odd(target) else towards_odd) else 1

    def operate(self, drive: Drive, pack_ohm: Vector) -> Operation | None:
        pulses, circuit = drive.pulses, self.circuit
        if pulses is None:
            return None
        if any(self.banks[0].solve(word).short for word in (pulses.first, pulses.second)):
            return lambda source_v: Flow(np.zeros_like(source_v), [0.0], {}, math.inf)
        source, target = (
            None if port is None or {port.low, port.high} & drive.open_taps else port
            for port in self._ports(pulses)
        )
        if source is None or not self._windings(pulses.first) & _PRIMARY:
            return None
        outlet = self._outlet(pulses, source, target)
        spans = np.zeros((2, self.cell_count))  # the direction of each half's current in each cell
        spans[0, source.cells] = -1.0
        if target:
            spans[1, target.cells] = outlet
        (source_ohm, shared_ohm), (_, target_ohm) = (spans @ pack_ohm @ spans.T).tolist()
        henry, loop_ohm = circuit.inductance_uh * 1e-6, circuit.loop_resistance_mohm * 1e-3
        on_s, gap_s = pulses.on_ns * 1e-9, pulses.gap_ns * 1e-9
        off_s = max(0.0, pulses.period_ns * 1e-9 - on_s - 2 * gap_s)
        gap = _Stretch(-circuit.clamp_v, _CLAMP_OHM, gap_s)
        barrier_v = circuit.diode_v if outlet else circuit.clamp_v
        rate_hz = circuit.current_scale / max(on_s + off_s + 2 * gap_s, 1e-9)

        def flow(source_v: Vector) -> Flow:
            against_first_v, against_second_v = spans.dot(source_v).tolist()
            first = _Stretch(max(0.0, -against_first_v), loop_ohm + source_ohm, on_s)
            second = _Stretch(-against_second_v - barrier_v, loop_ohm + target_ohm, off_s)
            ends_a, charges_as, heats_j = zip(*_steady_cycle((first, gap, second, gap), henry), strict=True)
            out_a, in_a = charges_as[0] * rate_hz, charges_as[2] * rate_hz
            # The cells and tap wires account for their mean currents' heat; the ripple's is counted here.
            mean_w = source_ohm * out_a**2 + target_ohm * in_a**2 + 2 * shared_ohm * out_a * in_a
            clamp_w = (charges_as[1] + charges_as[3]) * rate_hz * circuit.clamp_v
            losses_w = {
                "converter": sum(heats_j) * rate_hz - mean_w + (barrier_v * in_a if outlet else 0.0),
                "clamps": clamp_w + (0.0 if outlet else barrier_v * in_a),
            }
            result = Flow(np.array((out_a, in_a)).dot(spans), [out_a], losses_w, max(ends_a))
            if ends_a[2]:
                result.hazard = Hazard(
                    "continuous-conduction", f"{ends_a[2]:.2f} A flows as the secondary opens"
                )
            return result

        return flow

    def wiring_hazards(self, before: Wires, after: Wires) -> Iterator[Hazard]:
        bank, pulses, held = self.banks[0], after.pulses, after.lines[0]
        if self._windings(held) and (pulses or bank.solve(held).port):
            yield Hazard("winding-held", f"{bank.names(held)} stay closed, which saturates the core")
        if pulses is None:
            return
        if pulses.gap_ns < self.circuit.switch_off_us * 1e3:
            detail = f"the gap is {pulses.gap_ns} ns and needs {self.circuit.switch_off_us * 1e3:g}"
            yield Hazard("matrix-dead-time", detail)
            if short := bank.solve(pulses.first | pulses.second).short:
                yield Hazard("shorted-taps", f"the two halves overlap and short {short}")
        if self._windings(pulses.first) & ~_PRIMARY or self._windings(pulses.second) & _PRIMARY:
            yield Hazard("wrong-winding", f"{bank.names(pulses.first)}, then {bank.names(pulses.second)}")
        source, target = self._ports(pulses)
        if source is None:
            return
        backwards = (
            (_INVERTED_EVEN | _DIRECT_EVEN) if target and _is_odd(target) else (_INVERTED_ODD | _DIRECT_ODD)
        )
        if target and self._windings(pulses.second) & backwards:
            yield Hazard("reversed-polarity", f"{bank.names(pulses.second)} discharge {target}")
        elif not self._outlet(pulses, source, target):
            yield Hazard("open-port", f"{bank.names(pulses.second)} leave the stored current to the clamps")
