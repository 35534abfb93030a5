"""The safety monitor: judges the firmware's outputs by the circuit alone, with worst-case switch timing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from evencell.plant import Plant, Wires
from evencell.plant.converter import Hazard
from evencell.plant.matrix import Bank
from evencell_hil.permissions import LIMIT_TOLERANCE_V, PermissionJudge

MAX_VIOLATIONS = 100
REACTION_US = 300_000  # allowed beyond one sample period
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
        self._standing: set[str] = set()
        self._high_v = plant.cell.max_v + LIMIT_TOLERANCE_V
        self._low_v = plant.cell.min_v - LIMIT_TOLERANCE_V
        self._permissions = PermissionJudge(plant)
        self._checked_us = 0
        self._lasting: dict[int | str, tuple[int, int]] = {}  # by cell or rule: how long, and when last seen

    def observe(self, time_us: int, wires: Wires) -> None:
        before, self._wires = self._wires, wires
        for leg, (old, new) in enumerate(zip(before.legs, wires.legs, strict=True)):
            if old and not new:
                self._quiet_us[leg] = time_us + self._decay_us
        hazards = list(self._leg_hazards(wires))
        for index in range(len(self._banks)):
            hazards += self._bank_hazards(time_us, index, before, wires)
        hazards += self._converter.wiring_hazards(before, wires)
        hazards += self._permissions.closing_hazards(time_us, before, wires)
        standing = {hazard.name: hazard for hazard in hazards}
        for name, hazard in standing.items():
            if name not in self._standing:
                self._report(time_us, hazard)
        self._standing = set(standing)

    def check(self) -> None:
        plant = self._plant
        elapsed_us, self._checked_us = plant.time_us - self._checked_us, plant.time_us
        for hazard in self._permissions.check(self._wires, elapsed_us / 1e6, self.sample_period_ms / 1e3):
            self._report(plant.time_us, hazard)
        if plant.equalizer.running and plant.flow is not plant.equalizer.idle:
            self._check_transfer(elapsed_us)

    def _check_transfer(self, elapsed_us: int) -> None:
        flow, cell_v = self._plant.flow, self._plant.terminal_v
        if flow.hazard:
            self._report_if_lasting(flow.hazard.name, elapsed_us, flow.hazard)
        if cell_v[cell_v.argmax()] > self._high_v or cell_v[cell_v.argmin()] < self._low_v:
            pushed_a = flow.cell_a - flow.leak_a
            over = (cell_v > self._high_v) & (pushed_a > _PUSH_A)
            under = (cell_v < self._low_v) & (pushed_a < -_PUSH_A)
            for cell in np.flatnonzero(over | under).tolist():
                detail = f"cell {cell + 1} at {cell_v[cell]:.3f} V is still given {pushed_a[cell]:+.3f} A"
                self._report_if_lasting(cell, elapsed_us, Hazard("cell-limit", detail))

    def _report_if_lasting(self, key: int | str, elapsed_us: int, hazard: Hazard) -> None:
        """What depends on the cells' voltages may last for as long as the firmware needs to notice it."""
        now_us, allowed_us = self._plant.time_us, self.sample_period_ms * 1e3 + REACTION_US
        before_us, seen_us = self._lasting.get(key, (0, None))
        # A pause for a sample does not start the count again.
        continues = seen_us is not None and now_us - elapsed_us - seen_us <= REACTION_US
        lasted_us = before_us + elapsed_us if continues else 0
        self._lasting[key] = lasted_us, now_us
        if before_us <= allowed_us < lasted_us:
            self._report(now_us, hazard)

    def _report(self, time_us: int, hazard: Hazard) -> None:
        if len(self.violations) < MAX_VIOLATIONS:
            self.violations.append(Violation(hazard.name, time_us / 1e6, hazard.detail))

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


def _netlist_hazards(bank: Bank, word: int) -> Iterator[Hazard]:
    port, short = bank.solve(word)
    if short:
        yield Hazard("shorted-taps", f"{bank.names(word)} short {short}")
    elif port and bank.polarised and port.low > port.high:
        yield Hazard("reversed-polarity", f"{bank.names(word)} connect {port} backwards")
