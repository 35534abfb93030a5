"""The safety monitor: judges the firmware's outputs by the circuit alone, with worst-case switch timing."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from evencell.plant import Plant, Wires
from evencell.plant.converter import Hazard
from evencell.plant.matrix import Bank

MAX_VIOLATIONS = 100
REACTION_US = 300_000  # allowed beyond one sample period
LIMIT_TOLERANCE_V = 0.010  # the firmware cannot be held to less than its sensors' error
_PUSH_A = 0.001


@dataclass(frozen=True, slots=True)
class Violation:
    name: str
    at_s: float
    detail: str


class _BankHistory:
    """When one bank's lines last moved."""

    def __init__(self, bank: Bank) -> None:
        self.bank = bank
        self.open_at_us = [-math.inf] * len(bank.lines)  # the latest that each released line can conduct
        self.all_open_us = -math.inf
        self.settled_us = -math.inf

    def still_opening(self, time_us: int) -> int:
        if time_us >= self.all_open_us:
            return 0
        return sum(1 << bit for bit, open_us in enumerate(self.open_at_us) if time_us < open_us)

    def release(self, lines: int, open_us: float) -> None:
        self.all_open_us = open_us
        self.settled_us = max(self.settled_us, open_us)
        for bit in range(len(self.open_at_us)):
            if lines >> bit & 1:
                self.open_at_us[bit] = open_us


class SafetyMonitor:
    """Call observe before the plant applies each change of outputs, and check after each advance.

    A hazard that lasts is reported once. Only the first MAX_VIOLATIONS are kept.
    """

    def __init__(self, plant: Plant, sample_period_ms: float = 100) -> None:
        self.violations: list[Violation] = []
        self.sample_period_ms = sample_period_ms
        self._plant = plant
        self._converter = plant.converter
        self._circuit = plant.converter.circuit
        self._decay_us = plant.converter.decay_us
        self._banks = [_BankHistory(bank) for bank in plant.converter.banks]
        self._wires = plant.equalizer.off
        self._quiet_us = [-math.inf] * plant.leg_count  # when each stopped leg's current has died
        self._standing: dict[str, set[str]] = {"wiring": set(), "running": set()}
        self._high_v = plant.cell.max_v + LIMIT_TOLERANCE_V
        self._low_v = plant.cell.min_v - LIMIT_TOLERANCE_V
        self._checked_us = 0
        self._pushed: dict[int, tuple[int, int]] = {}  # by cell: for how long, and when last seen

    def observe(self, time_us: int, wires: Wires) -> None:
        before, self._wires = self._wires, wires
        for leg, (old, new) in enumerate(zip(before.legs, wires.legs, strict=True)):
            if old and not new:
                self._quiet_us[leg] = time_us + self._decay_us
        hazards = list(self._leg_hazards(wires))
        for index in range(len(self._banks)):
            hazards += self._bank_hazards(time_us, index, before, wires)
        unsettled = [time_us < history.settled_us for history in self._banks]
        hazards += self._converter.wiring_hazards(before, wires, unsettled)
        self._report("wiring", time_us, hazards)

    def check(self) -> None:
        plant = self._plant
        elapsed_us, self._checked_us = plant.time_us - self._checked_us, plant.time_us
        if plant.flow is plant.equalizer.idle or not plant.equalizer.running:
            return
        cell_v = plant.terminal_v
        hazards = list(self._converter.running_hazards(plant.equalizer.drive, plant.flow))
        if cell_v[cell_v.argmax()] > self._high_v or cell_v[cell_v.argmin()] < self._low_v:
            hazards += self._limit_hazards(elapsed_us)
        if hazards or self._standing["running"]:
            self._report("running", plant.time_us, hazards)

    def _report(self, source: str, time_us: int, hazards: Iterable[Hazard]) -> None:
        standing = set()
        for name, detail in hazards:
            fresh = name not in self._standing[source] and name not in standing
            if fresh and len(self.violations) < MAX_VIOLATIONS:
                self.violations.append(Violation(name, time_us / 1e6, detail))
            standing.add(name)
        self._standing[source] = standing

    def _leg_hazards(self, wires: Wires) -> Iterator[Hazard]:
        least_ns = self._circuit.min_dead_time_ns
        for name, leg in zip(self._converter.leg_names, wires.legs, strict=True):
            if leg and self._converter.half_bridges and leg.dead_time_ns < least_ns:
                yield Hazard("leg-dead-time", f"leg {name} has {leg.dead_time_ns} ns and needs {least_ns:g}")

    def _bank_hazards(self, time_us: int, index: int, before: Wires, after: Wires) -> Iterator[Hazard]:
        history, old, new = self._banks[index], before.lines[index], after.lines[index]
        bank, closing, opening = history.bank, new & ~old, old & ~new
        if opening:
            history.release(opening, time_us + self._circuit.switch_off_us)
        if closing:
            history.settled_us = max(history.settled_us, time_us + self._circuit.switch_on_us)
        lingering = history.still_opening(time_us) & ~new
        # At worst a switch conducts as soon as it is told to, and until its full turn-off time has passed.
        live = new | lingering | self._plant.equalizer.matrix.welded[index]
        pulsed = (after.pulses.first, after.pulses.second) if after.pulses and index == 0 else (0,)
        for word in pulsed:
            yield from _netlist_hazards(bank, live | word)
        if lingering and (closing or (any(pulsed) and not before.pulses)):
            detail = f"{bank.names(closing | pulsed[0])} closed while {bank.names(lingering)} could conduct"
            yield Hazard("matrix-dead-time", detail)
        # A switch takes time to move, which is what makes dropping legs and lines together safe.
        moves_us = time_us + (self._circuit.switch_conduct_us if closing else self._circuit.switch_off_us)
        for leg in bank.legs:
            name = self._converter.leg_names[leg]
            running = before.legs[leg] and after.legs[leg]
            if old != new and (running or (not after.legs[leg] and moves_us < self._quiet_us[leg])):
                yield Hazard(
                    "change-under-current", f"{bank.names(old ^ new)} moved while leg {name} conducted"
                )
            elif after.legs[leg] and not before.legs[leg] and time_us < history.settled_us:
                early_us = history.settled_us - time_us
                yield Hazard("legs-before-settling", f"leg {name} started {early_us:g} us early")

    def _limit_hazards(self, elapsed_us: int) -> Iterator[Hazard]:
        """A cell beyond a limit may be pushed further only for as long as the firmware needs to notice."""
        plant = self._plant
        cell_v, cell_a = plant.terminal_v, plant.flow.cell_a
        allowed_us = self.sample_period_ms * 1e3 + REACTION_US
        over, under = (
            (cell_v > self._high_v) & (cell_a > _PUSH_A),
            (cell_v < self._low_v) & (cell_a < -_PUSH_A),
        )
        for index in np.flatnonzero(over | under).tolist():
            pushed_us, seen_us = self._pushed.get(index, (0, -1))
            # A pause for a sample does not start the count again.
            continues = seen_us >= 0 and plant.time_us - elapsed_us - seen_us <= REACTION_US
            pushed_us = pushed_us + elapsed_us if continues else 0
            self._pushed[index] = pushed_us, plant.time_us
            if pushed_us > allowed_us:
                verb = "charged" if over[index] else "discharged"
                detail = f"cell {index + 1} at {cell_v[index]:.3f} V was {verb} for {pushed_us / 1e6:.2f} s"
                yield Hazard("cell-limit", detail)


def _netlist_hazards(bank: Bank, word: int) -> Iterator[Hazard]:
    port, short = bank.solve(word)
    if short:
        yield Hazard("shorted-taps", f"{bank.names(word)} short {short}")
    elif port and bank.polarised and port.low > port.high:
        yield Hazard("reversed-polarity", f"{bank.names(word)} connect {port} backwards")
