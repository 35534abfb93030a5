"""Up to eight half-bridge legs on one time base, a PIO state machine each.

The low side comes first, which charges the bootstrap capacitor. Each pulse takes one off a count that
`keep_alive` renews through the FIFO; at zero the machine halts, so its last pulse is whole. `run` with new
arguments lets each leg finish its period. `stop` cuts at once: it can shorten a pulse, but turns no gate
on.
"""

# Viper cannot spell "-> None", so its procedures are annotated as returning an object.
# mypy: disable-error-code="return"

from array import array

import machine
import micropython
from micropython import const

from ..hardware import DEAD_MAN_MS
from . import pico_pio as pio
from .gate_pins import PICO_MAX_LEGS
from .gate_timing import dead_cycles, lag_cycles, period_cycles

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .pico_pio import ptr32

_WAIT_FOR_GO = const(0x20A0)
_MOV_X_ISR = const(0xA026)
_SIDE_SET_TWO_PINS = const(2)

# Both pins' levels in each stretch of a period: gap, low side, gap, high side. Bit 0 is the first pin.
_PAIR_LEVELS = (0b00, 0b10, 0b00, 0b01)
_ONE_WIRE_LEVELS = (0b10, 0b10, 0b11, 0b11)

# Program addresses.
_EVEN_ENTRY = const(3)
_LEAD_IN = const(4)
_PERIOD = const(6)
_LAST = const(29)

# A stretch takes this many cycles, plus two for each count, plus its padding.
_STRETCH_CYCLES = const(3)
# Covers the few instructions in _release between the go signal and its last look at the trip latch.
_LEAD_IN_COUNTS = const(128)
# Each poll takes microseconds, and a leg halts within two periods of 50 us at most.
_HALT_POLLS = const(100)

_FORCE_INPUT_LOW = const(2 << 16)
_FORCE_INPUT_HIGH = const(3 << 16)


def _assemble(levels: tuple[int, ...], paddings: tuple[int, ...]) -> "array[int]":
    """Wait for go; count off X, the leg's lag; then repeat four stretches, gaps from ISR and pulses from Y.

    Every counting loop polls the trip input. The second wait passes at once: starting at the first adds the
    odd cycle that a two-cycle loop cannot count. Both pulses end in the dead-man, so that they are alike.
    """
    poll = pio.JMP_PIN | pio.HALT
    program = array(
        "i", pio.HALT_PROGRAM + (_WAIT_FOR_GO, _WAIT_FOR_GO, poll, pio.JMP_X_DECREMENT | _LEAD_IN)
    )
    for stretch in range(4):
        side = levels[stretch] << 11
        program.append(side | paddings[stretch] << 8 | (pio.MOV_X_Y if stretch & 1 else _MOV_X_ISR))
        program.append(side | poll)
        program.append(side | pio.JMP_X_DECREMENT | len(program) - 1)
        if stretch & 1:
            program.extend(array("i", pio.countdown(len(program), side)))
    return program


@micropython.viper
def _plan_lead_ins(plan: object, lags: object, count: int) -> object:
    words = ptr32(plan)
    cycles = ptr32(lags)
    stride = int(pio.PLAN_WORDS)
    entry = int(pio.PLAN_ENTRY)
    x = int(pio.PLAN_X)
    for leg in range(count):
        words[leg * stride + entry] = _EVEN_ENTRY - (cycles[leg] & 1)
        words[leg * stride + x] = _LEAD_IN_COUNTS + (cycles[leg] >> 1)


@micropython.viper
def _hold(go_pin: int) -> object:
    bank = ptr32(int(pio.IO_BANK_PAGE) << 12)
    bank[2 * go_pin + 1] = bank[2 * go_pin + 1] & ~_FORCE_INPUT_HIGH | _FORCE_INPUT_LOW


@micropython.viper
def _release(go_pin: int, trip_pin: int) -> object:
    """Start all waiting machines on the same cycle, unless a trip came while they were not polling."""
    bank = ptr32(int(pio.IO_BANK_PAGE) << 12)
    events = int(pio.IO_EVENTS) + (trip_pin >> 3)
    edges = int(pio.BOTH_EDGES) << 4 * (trip_pin & 7)
    first_block = ptr32(int(pio.PIO_MEGABYTE) << 20)
    second_block = ptr32(int(pio.PIO_MEGABYTE) + 1 << 20)
    bank[2 * go_pin + 1] = bank[2 * go_pin + 1] | _FORCE_INPUT_HIGH
    if bank[events] & edges:
        first_block[0] = 0
        second_block[0] = 0


class PicoLegs(pio.PioOutputs):
    """Leg i is on first_pins[i] and the next GPIO: high and low gate, or with `one_wire`, IN and shutdown.

    The blocks share no start register, so the machines wait on the unused input of the first gate pin,
    whose level the GPIO block can force without touching the pad.
    """

    def __init__(
        self, first_pins: list[int], trip_pin: int, trip_active_high: bool, one_wire: bool = False
    ) -> None:
        count = len(first_pins)
        if not 0 < count <= PICO_MAX_LEGS or len(set(first_pins + [p + 1 for p in first_pins])) < 2 * count:
            raise ValueError("the Pico drives 1 to %d legs, on two pins each" % PICO_MAX_LEGS)
        self._go_pin = first_pins[0]
        super().__init__(
            first_pins, 2, _SIDE_SET_TWO_PINS << 29 | self._go_pin << 15, trip_pin, trip_active_high
        )
        self._leg_count = count
        self._one_wire = one_wire
        self._clock_hz = machine.freq()
        self._timing = (0, 0)
        self._phase_cdeg: tuple[int, ...] = ()

    def run(self, enabled: int, phase_cdeg: tuple[int, ...], frequency_hz: int, dead_time_ns: int) -> None:
        if self._must_stay_off():
            self._cut()
            return
        timing = (frequency_hz, dead_time_ns)
        if enabled == self._running and phase_cdeg == self._phase_cdeg and timing == self._timing:
            return
        period = period_cycles(self._clock_hz, frequency_hz)
        lags = array("i", lag_cycles(enabled, phase_cdeg, self._leg_count, period))
        if timing != self._timing:
            self._retime(period, 0 if self._one_wire else dead_cycles(self._clock_hz, *timing))
            self._count = 2 * frequency_hz * DEAD_MAN_MS // 1000
        self._timing, self._phase_cdeg = timing, phase_cdeg
        _plan_lead_ins(self._plan, lags, min(len(lags), self._leg_count))

        self._finish_period()
        _hold(self._go_pin)
        self._start(enabled, self._program)
        interrupts = machine.disable_irq()
        _release(self._go_pin, self._trip_pin)
        machine.enable_irq(interrupts)

    def stop(self) -> None:
        self._cut()

    def _retime(self, period: int, dead: int) -> None:
        dead = max(dead, _STRETCH_CYCLES)
        gap_count, gap_padding = divmod(dead - _STRETCH_CYCLES, 2)
        pulse_count, padding = divmod(period // 2 - dead - _STRETCH_CYCLES - pio.COUNTDOWN_CYCLES, 2)
        for leg in range(self._leg_count):
            self._prepare(leg, pio.loop(_PERIOD, _LAST), pio.HALT, 0, pulse_count, gap_count)
        self._program = _assemble(
            _ONE_WIRE_LEVELS if self._one_wire else _PAIR_LEVELS,
            (gap_padding, padding + (period & 1), gap_padding, padding),
        )

    def _finish_period(self) -> None:
        running = self._running
        if running:
            pio.wrap_to_halt(running)
            for _ in range(_HALT_POLLS):
                if pio.halted(running) == running:
                    break
            self._cut()
