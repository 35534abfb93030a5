"""A word on consecutive GPIOs, held or stepped through by PIO so that the trip input can clear it."""

from array import array

import machine
from micropython import const

from ..hardware import DEAD_MAN_MS
from . import pico_pio as pio

_PASS_TOKEN = const(0xC015)
_WAIT_FOR_TOKEN = const(0x20D4)
_MOV_PINS_ISR = const(0xA006)
_CLEAR_X = const(0xE020)

# Program addresses.
PASS = const(2)
WAIT = const(3)
_POLL = const(6)
LAST = const(7)
KEEPERS_LAST = const(13)
_HOLD = const(14)
_HOLD_LOOP_CYCLES = const(3)

# The four machines form a ring. The one with the token shows its ISR on the pins, counts off Y while it
# polls the trip input, and passes the token on. A machine that halts keeps the token, which stops them all.
_RING_PROGRAM = (
    _PASS_TOKEN,
    _WAIT_FOR_TOKEN,
    _MOV_PINS_ISR,
    pio.MOV_X_Y,
    pio.JMP_PIN | pio.HALT,
    pio.JMP_X_DECREMENT | _POLL,
)
# To hold a word, show ISR until Y has been counted off. The CPU keeps that alive by restarting the count.
_HOLD_PROGRAM = (pio.MOV_X_Y, _MOV_PINS_ISR, pio.JMP_PIN | pio.HALT, pio.JMP_X_DECREMENT | _HOLD + 1)
# This machine starts with the token, runs on into the dead-man, and is the only one that holds a word.
KEEPER = const(3)

_GPIO_COUNT = const(30)


class PicoLines(pio.PioOutputs):
    def __init__(self, first_pin: int, line_count: int, trip_pin: int, trip_active_high: bool) -> None:
        if not 0 <= first_pin < first_pin + line_count <= _GPIO_COUNT:
            raise ValueError("%d lines from GP%d do not fit the Pico" % (line_count, first_pin))
        super().__init__([first_pin] * 4, line_count, 0, trip_pin, trip_active_high)
        self._line_count = line_count
        self._program = array(
            "i",
            pio.HALT_PROGRAM + _RING_PROGRAM + pio.countdown(LAST + 1) + _HOLD_PROGRAM + pio.EXPIRE_PROGRAM,
        )
        self._hold_count = machine.freq() // 1000 * DEAD_MAN_MS // _HOLD_LOOP_CYCLES

    def _renew(self) -> None:
        if self._running == 1 << KEEPER:
            pio.force(KEEPER, pio.MOV_X_Y)
        else:
            pio.send_count(1 << KEEPER, self._count)

    def _check(self, word: int) -> None:
        if word >> self._line_count:
            raise ValueError("the board has only %d lines" % self._line_count)

    def _show(self, word: int) -> None:
        """Hold a word. Lines that were in the previous one too are not disturbed."""
        self._check(word)
        if self._must_stay_off() or not word:
            self._cut()
        elif self._running:
            pio.load_isr(KEEPER, word)
        else:
            self._begin(1 << KEEPER, pio.loop(_HOLD, LAST), self._hold_count, word, _CLEAR_X)

    def _begin(self, machines: int, wrap: int, count: int, word: int, go: int) -> None:
        """Start the keeper, and any other prepared machines. `go` sets X: the polls until a line rises."""
        # The keeper first polls with the lines low, for a minute at most. A trip from before that shows in
        # the latch, so there is no moment at which one could be missed.
        self._prepare(KEEPER, wrap, _POLL, -1, count, word)
        self._start(machines, self._program)
        if self._must_stay_off():
            self._cut()
        else:
            pio.force(KEEPER, go)
