"""Lets time pass over state machines that only repeat themselves and count down.

Emulating every cycle of a running leg would take hours. Instead the machines run one period on trial. If
that changes nothing but to lower some counters, so will every period until one of them nears zero: a state
machine can test a register for nothing else. They then sleep, and wake with their counters up to date.
"""

import math
from collections.abc import Callable
from typing import Any

from rp2040py.rp2040 import RP2040

CYCLE_NS = 8
STILL_CYCLES = 60  # a period for pins that do not move: whole turns of any loop of up to six cycles
_COUNTERS = ("x", "y", "output_shift_reg")
_FIFO_DEPTH = 4
_SPARE_PERIODS = 2  # these last ones before a counter runs out are never skipped


class PioSkipper:
    """`on_due` is called when the machines have woken because a counter is running out."""

    def __init__(self, mcu: RP2040, on_due: Callable[[], None]) -> None:
        self.asleep = False
        self.on_trial = False  # edges meanwhile take no time, and mean nothing
        self.period_cycles = 0
        self._blocks: Any = mcu.pio
        self._clock = mcu.clock
        self._on_due = on_due
        self._alarm = mcu.clock.create_alarm(self._run_out)
        self._since_ns = 0.0
        self._falls: list[tuple[Any, str, int]] = []  # a machine, its counter, and what a period takes off

    def sleep(self, period_cycles: int) -> bool:
        """Whether the machines repeat with this period, and now sleep."""
        self.period_cycles = period_cycles
        self._since_ns = self._clock.nanos
        machines = [machine for block in self._blocks for machine in block.machines if machine.enabled]
        for _ in range(_FIFO_DEPTH + 1):
            waiting = [machine.tx_fifo.item_count for machine in machines]
            state = self._state(machines)
            before = [(machine, name, getattr(machine, name)) for machine in machines for name in _COUNTERS]
            self._run_on_trial()
            if waiting == [machine.tx_fifo.item_count for machine in machines]:
                break
        falls = [(machine, name, old - getattr(machine, name)) for machine, name, old in before]
        self._falls = [fall for fall in falls if fall[2]]
        periods = min(
            (getattr(machine, name) // fall for machine, name, fall in self._falls), default=math.inf
        )
        if state != self._state(machines) or periods <= _SPARE_PERIODS:
            return False
        if self._falls:
            due_ns = self._since_ns + (periods - _SPARE_PERIODS) * period_cycles * CYCLE_NS
            self._alarm.schedule(due_ns - self._clock.nanos)
        for block in self._blocks:
            block.stopped = True
        self.asleep = True
        return True

    def wake(self) -> None:
        """The machines go on from the same point of their period, so their phase slips by less than one."""
        if not self.asleep:
            return
        self.asleep = False
        self._alarm.cancel()
        periods = max(0, int(self._clock.nanos - self._since_ns) // (self.period_cycles * CYCLE_NS))
        for machine, name, fall in self._falls:
            if machine.enabled:  # or the chip has been reset
                setattr(machine, name, getattr(machine, name) - periods * fall)
        for block in self._blocks:
            block.stopped = not any(machine.enabled for machine in block.machines)

    def _run_out(self) -> None:
        self.wake()
        self._on_due()

    def _run_on_trial(self) -> None:
        self.on_trial = True
        for block in self._blocks:
            if not block.stopped:
                step = block.step
                for _ in range(self.period_cycles):
                    step()
        self.on_trial = False
        self._since_ns += self.period_cycles * CYCLE_NS

    def _state(self, machines: list[Any]) -> object:
        """Everything but the counters."""
        return [(block.pin_values, block.irq) for block in self._blocks], [
            (
                machine.pc,
                machine.input_shift_reg,
                machine.waiting or machine.next_due_fp - machine.pio.cycle_fp,
            )
            for machine in machines
        ]
