"""Outputs from the RP2040's state machines, which the trip input and the dead-man take low without the CPU.

Registers are written directly: `rp2.StateMachine` cannot start machines together, and a soft reset would
freeze them with their pins high. Machines are numbered 0 to 7 across both blocks.
"""

# Viper cannot spell "-> None", so its procedures are annotated as returning an object.
# mypy: disable-error-code="return"

from array import array

import micropython
from machine import Pin, mem32
from micropython import const

from ..hardware import Legs

TYPE_CHECKING = False
if TYPE_CHECKING:

    def ptr32(source: object) -> array[int]: ...


# Instructions. Jumps take their target in the low bits.
JMP = const(0x0000)
JMP_X_DECREMENT = const(0x0040)
JMP_PIN = const(0x00C0)
MOV_X_Y = const(0xA022)
_PULL = const(0x8080)  # does not block
_MOV_X_OSR = const(0xA027)
_MOV_Y_OSR = const(0xA047)
_MOV_ISR_OSR = const(0xA0C7)
_MOV_PINS_NULL = const(0xA003)
_MOV_OSR_ONES = const(0xA0EB)
_OUT_PINDIRS = const(0x6080)

# Every program starts with this: pins low, then stay. Nothing in a program leads out of it.
HALT = const(0)
HALT_PROGRAM = (_MOV_PINS_NULL, JMP | HALT + 1)
# The dead-man ends in this, which leaves a flag for the CPU. A ring's token uses the upper four.
_EXPIRED_FLAG = const(1)
_TOKEN_FLAGS = const(0xF0)
_RAISE_EXPIRED_FLAG = const(0xC000)
EXPIRE_PROGRAM = (_RAISE_EXPIRED_FLAG, JMP | HALT)
COUNTDOWN_CYCLES = const(4)

# Registers, as word offsets: first a block's, then machine 0's.
_CTRL = const(0)
_TXF = const(4)
_IRQ = const(12)
_INSTR_MEM = const(18)
_CLKDIV = const(50)
_EXECCTRL = const(51)
_SHIFTCTRL = const(52)
_ADDR = const(53)
_INSTR = const(54)
_PINCTRL = const(55)
_STRIDE = const(6)
_FIFO_DEPTH = const(4)
_RESTART_ALL = const(0xF0)
_WRAP_BOTTOM = const(0xF80)

# Addresses are built by shifting, because viper cannot add to a literal above 2**30.
PIO_MEGABYTE = const(0x502)
IO_BANK_PAGE = const(0x40014)
IO_EVENTS = const(60)
BOTH_EDGES = const(0xC)
_INPUT_TO_PERIPHERAL = const(1 << 19)
_INVERT_INPUT = const(1 << 16)
_FUNCTION_PIO0 = const(6)

# A plan has a row for each machine: its EXECCTRL, where it starts, and its X, Y and ISR.
PLAN_ENTRY = const(1)
PLAN_X = const(2)
_PLAN_Y = const(3)
_PLAN_ISR = const(4)
PLAN_WORDS = const(5)


def countdown(address: int, side: int = 0) -> tuple[int, ...]:
    """The dead-man, to be put at this address: take one off the count in OSR, and expire when it is spent.

    The pull brings a fresh count if the CPU has sent one, and otherwise copies X. `side` holds the pins.
    """
    alive = address + 2 + len(EXPIRE_PROGRAM)
    return (
        (side | _MOV_X_OSR, side | JMP_X_DECREMENT | alive)
        + EXPIRE_PROGRAM
        + (side | JMP_PIN | HALT, side | _PULL)
    )


@micropython.viper
def force(machine: int, instruction: int) -> object:
    """Execute one instruction at once, whether the machine runs or not."""
    ptr32(PIO_MEGABYTE + (machine >> 2) << 20)[_INSTR + (machine & 3) * _STRIDE] = instruction


@micropython.viper
def load_isr(machine: int, value: int) -> object:
    block = ptr32(PIO_MEGABYTE + (machine >> 2) << 20)
    block[_TXF + (machine & 3)] = value
    block[_INSTR + (machine & 3) * _STRIDE] = _PULL
    block[_INSTR + (machine & 3) * _STRIDE] = _MOV_ISR_OSR


@micropython.viper
def _launch(machines: int, program: object, length: int, plan: object, count: int) -> object:
    instructions = ptr32(program)
    words = ptr32(plan)
    for number in range(2):
        block = ptr32(PIO_MEGABYTE + number << 20)
        chosen = machines >> 4 * number & 15
        if chosen:
            block[_IRQ] = _TOKEN_FLAGS
            for address in range(length):
                block[_INSTR_MEM + address] = instructions[address]
            for machine in range(4):
                if chosen >> machine & 1:
                    row = (4 * number + machine) * PLAN_WORDS
                    instr = _INSTR + machine * _STRIDE
                    block[_EXECCTRL + machine * _STRIDE] = words[row]
                    for _ in range(_FIFO_DEPTH):  # a count from the last run may be waiting
                        block[instr] = _PULL
                    block[_TXF + machine] = words[row + PLAN_X]
                    block[_TXF + machine] = words[row + _PLAN_Y]
                    block[_TXF + machine] = words[row + _PLAN_ISR]
                    block[_TXF + machine] = count
                    block[instr] = _PULL
                    block[instr] = _MOV_X_OSR
                    block[instr] = _PULL
                    block[instr] = _MOV_Y_OSR
                    block[instr] = _PULL
                    block[instr] = _MOV_ISR_OSR
                    block[instr] = _PULL
                    block[instr] = JMP | words[row + PLAN_ENTRY]
            block[_CTRL] = chosen


@micropython.viper
def send_count(machines: int, count: int) -> object:
    for machine in range(8):
        if machines >> machine & 1:
            ptr32(PIO_MEGABYTE + (machine >> 2) << 20)[_TXF + (machine & 3)] = count


@micropython.viper
def _has_expired() -> int:
    return (ptr32(PIO_MEGABYTE << 20)[_IRQ] | ptr32(PIO_MEGABYTE + 1 << 20)[_IRQ]) & _EXPIRED_FLAG


@micropython.viper
def _forget_expiry() -> object:
    for number in range(2):
        ptr32(PIO_MEGABYTE + number << 20)[_IRQ] = _EXPIRED_FLAG


@micropython.viper
def _halt(machines: int) -> object:
    # A disabled machine keeps its pins as they are and ignores the trip, so halt before disabling.
    for machine in range(8):
        if machines >> machine & 1:
            ptr32(PIO_MEGABYTE + (machine >> 2) << 20)[_INSTR + (machine & 3) * _STRIDE] = JMP | HALT
    for number in range(2):
        ptr32(PIO_MEGABYTE + number << 20)[_CTRL] = _RESTART_ALL
    for machine in range(8):
        if machines >> machine & 1:
            ptr32(PIO_MEGABYTE + (machine >> 2) << 20)[_INSTR + (machine & 3) * _STRIDE] = _MOV_PINS_NULL


@micropython.viper
def wrap_to_halt(machines: int) -> object:
    """Have these machines halt where their program would repeat."""
    for machine in range(8):
        if machines >> machine & 1:
            block = ptr32(PIO_MEGABYTE + (machine >> 2) << 20)
            execctrl = _EXECCTRL + (machine & 3) * _STRIDE
            block[execctrl] = block[execctrl] & ~_WRAP_BOTTOM


@micropython.viper
def halted(machines: int) -> int:
    """Those of the machines that have halted."""
    found = 0
    for machine in range(8):
        block = ptr32(PIO_MEGABYTE + (machine >> 2) << 20)
        if block[_ADDR + (machine & 3) * _STRIDE] <= HALT + 1:
            found |= 1 << machine
    return found & machines


@micropython.viper
def _active_or_changed(pin: int) -> int:
    bank = ptr32(IO_BANK_PAGE << 12)
    return bank[2 * pin] & _INPUT_TO_PERIPHERAL | bank[IO_EVENTS + (pin >> 3)] >> 4 * (pin & 7) & BOTH_EDGES


@micropython.viper
def _forget_edges(pin: int) -> object:
    ptr32(IO_BANK_PAGE << 12)[IO_EVENTS + (pin >> 3)] = BOTH_EDGES << 4 * (pin & 7)


def _gpio_control(pin: int) -> int:
    return (IO_BANK_PAGE << 12) + 8 * pin + 4


class PioOutputs(Legs):
    """Owns both PIO blocks. Machine i drives `width` consecutive pins from first_pins[i]."""

    def __init__(
        self, first_pins: list[int], width: int, pinctrl: int, trip_pin: int, trip_active_high: bool
    ) -> None:
        pins = [first + offset for first in first_pins for offset in range(width)]
        # Backwards, so that a one-wire leg is shut down before its input falls.
        for pin in reversed(pins):
            # This also drops any function or override that an earlier program left on the pin.
            Pin(pin, Pin.OUT, Pin.PULL_DOWN, value=0)
        if trip_pin in pins:
            raise ValueError("GP%d cannot be both an output and the trip input" % trip_pin)
        Pin(trip_pin, Pin.IN, Pin.PULL_UP if trip_active_high else Pin.PULL_DOWN)
        if not trip_active_high:
            mem32[_gpio_control(trip_pin)] |= _INVERT_INPUT
        _forget_edges(trip_pin)
        self._trip_pin = trip_pin
        self._latched = False
        self._running = 0
        self._count = 0  # of passes through `countdown` in DEAD_MAN_MS
        self._plan = array("i", bytes(4 * PLAN_WORDS * len(first_pins)))

        _halt(0)
        _forget_expiry()
        for machine, first in enumerate(first_pins):
            base = (PIO_MEGABYTE + (machine >> 2) << 20) + 4 * (machine & 3) * _STRIDE
            mem32[base + 4 * _CLKDIV] = 1 << 16
            mem32[base + 4 * _SHIFTCTRL] = 0
            mem32[base + 4 * _PINCTRL] = pinctrl | width << 20 | first << 10 | first
            for instruction in (_MOV_PINS_NULL, _MOV_OSR_ONES, _OUT_PINDIRS):
                force(machine, instruction)
            for pin in range(first, first + width):
                mem32[_gpio_control(pin)] = _FUNCTION_PIO0 + (machine >> 2)

    def tripped(self) -> bool:
        """True while the trip input is active, and after any pulse on it until `rearm`. Allocates nothing."""
        # The GPIO block latches edges whether or not a machine is running to see them.
        if _active_or_changed(self._trip_pin) or (
            self._running and halted(self._running) and not _has_expired()
        ):
            self._latched = True
        return self._latched

    def expired(self) -> bool:
        return bool(_has_expired())

    def keep_alive(self) -> None:
        if not self._running:
            return
        if _has_expired():
            self._cut()  # a count may have reached the other machines just in time
        else:
            self._renew()

    def rearm(self) -> None:
        if _has_expired():
            self._cut()
            _forget_expiry()
        if self.tripped():
            self._cut()
            _forget_edges(self._trip_pin)
            self._latched = False

    def _renew(self) -> None:
        send_count(self._running, self._count)

    def _must_stay_off(self) -> bool:
        return self.tripped() or self.expired()

    def _prepare(self, machine: int, wrap: int, entry: int, x: int, y: int, isr: int) -> None:
        """Note how a machine is to start. `wrap` comes from `loop`."""
        plan = self._plan
        row = machine * PLAN_WORDS
        plan[row] = self._trip_pin << 24 | wrap
        plan[row + PLAN_ENTRY] = entry
        plan[row + PLAN_X] = x
        plan[row + _PLAN_Y] = y
        plan[row + _PLAN_ISR] = isr

    def _start(self, machines: int, program: "array[int]") -> None:
        self._running = machines
        _launch(machines, program, len(program), self._plan, self._count)

    def _cut(self) -> None:
        _halt(self._running)
        self._running = 0


def loop(first: int, last: int) -> int:
    """The EXECCTRL bits that repeat a program from `first` after `last`."""
    return last << 12 | first << 7
