"""The multiplexed equalizer's switch lines, which change at the switching frequency."""

import machine
from micropython import const

from ..hardware import DEAD_MAN_MS, Switches
from . import pico_pio as pio
from .pico_lines import KEEPER, KEEPERS_LAST, LAST, PASS, WAIT, PicoLines

_RING = const(0b1111)
# A step of the ring takes this many cycles, plus two for each count, plus at most one to pass the token.
_STEP_CYCLES = const(5)
# `write` may have to wait this long.
_MAX_PERIOD_NS = const(2_000_000)
# Each poll takes microseconds, so these outlast the longest period.
_HALT_POLLS = const(2000)


class PicoPulser(PicoLines, Switches):
    """Line i is on first_pin + places[i], or + i. It is also the board's `Legs`, for the trip latch."""

    def __init__(
        self,
        first_pin: int,
        line_count: int,
        trip_pin: int,
        trip_active_high: bool,
        places: "list[int] | None" = None,
    ) -> None:
        super().__init__(first_pin, line_count, trip_pin, trip_active_high)
        self._places = places
        self._clock_mhz = machine.freq() // 1_000_000
        self._train: tuple[int, ...] = ()

    def write(self, lines: tuple[int, ...]) -> None:
        self._finish_period()
        self._show(self._on_pins(lines[0]))

    def pulse(self, first: int, second: int, on_ns: int, gap_ns: int, period_ns: int) -> None:
        train = (first, second, on_ns, gap_ns, period_ns)
        if train != self._train:  # most calls only resume after a sample
            self._plan_train(self._on_pins(first), self._on_pins(second), on_ns, gap_ns, period_ns)
            self._train = train
        if self._running:
            self.stop()
        self._begin(_RING, pio.loop(PASS, KEEPERS_LAST), self._gap_count, 0, pio.MOV_X_Y)

    def run(self, enabled: int, phase_cdeg: tuple[int, ...], frequency_hz: int, dead_time_ns: int) -> None:
        if enabled:
            raise ValueError("a multiplexed board has no legs")

    def stop(self) -> None:
        """End a train as `write` does: cutting it would send the winding's current into the clamps."""
        self._finish_period()
        self._cut()

    def _on_pins(self, word: int) -> int:
        if not (word and self._places):
            return word
        self._check(word)
        pins = 0
        for line in range(len(self._places)):
            pins |= (word >> line & 1) << self._places[line]
        return pins

    def _plan_train(self, first: int, second: int, on_ns: int, gap_ns: int, period_ns: int) -> None:
        self._check(first | second)
        if not 0 < gap_ns < period_ns <= _MAX_PERIOD_NS or not 0 < on_ns < period_ns:
            raise ValueError("pulse times must be positive, and the period at most 2 ms")
        mhz = self._clock_mhz
        # The gap rounds up and the on-time down, so that neither is ever on the unsafe side.
        gap = max(0, ((gap_ns * mhz + 999) // 1000 - _STEP_CYCLES + 1) >> 1)
        on = (on_ns * mhz // 1000 - _STEP_CYCLES - 1) >> 1
        last_gap = max(0, gap - pio.COUNTDOWN_CYCLES // 2)
        counted = (period_ns * mhz + 500) // 1000 - 4 * _STEP_CYCLES - pio.COUNTDOWN_CYCLES
        rest = (counted >> 1) - on - gap - last_gap
        if on < 0 or rest < 0:
            raise ValueError("the on-time and both gaps must leave room for the second pulse")
        wrap = pio.loop(PASS, LAST)
        self._prepare(0, wrap, WAIT, 0, on, first)
        self._prepare(1, wrap, WAIT, 0, gap, first & second)
        self._prepare(2, wrap, WAIT, 0, rest, second)
        self._gap_count = last_gap
        self._count = DEAD_MAN_MS * 1_000_000 // period_ns

    def _finish_period(self) -> None:
        if self._running != _RING:
            return
        if not self.tripped():
            pio.wrap_to_halt(1 << KEEPER)
            for _ in range(_HALT_POLLS):
                if pio.halted(_RING):
                    break
        self._cut()
