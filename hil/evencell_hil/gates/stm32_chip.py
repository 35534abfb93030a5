"""The part of a pyboard 1.1 that the legs use: three timers, their clocks, and the GPIO ports."""

import heapq
import itertools
import math
from collections.abc import Callable

from .stm32_timer import NEVER, MasterTimer, NotModelled, Timer

CLOCK_HZ = 168_000_000
INPUT, OUTPUT, ALTERNATE = range(3)

# Header pin: its port (0 is A) and number.
PINS = {
    "X1": (0, 0), "X2": (0, 1), "X3": (0, 2), "X4": (0, 3), "X5": (0, 4), "X6": (0, 5), "X7": (0, 6),
    "X8": (0, 7), "Y11": (1, 0), "Y12": (1, 1), "Y5": (1, 12), "Y6": (1, 13), "Y7": (1, 14), "Y8": (1, 15),
    "Y1": (2, 6), "Y2": (2, 7),
}  # fmt: skip
_TIM1, _TIM4, _TIM8 = 0x40010000, 0x40000800, 0x40010400
_TIMER_OF_FUNCTION = {1: _TIM1, 3: _TIM8}
# Pin and alternate function: the channel (0 is CH1), and whether it is the complementary output.
_TIMER_OUTPUTS = {
    ("Y1", 3): (0, False), ("Y2", 3): (1, False),
    ("X8", 1): (0, True), ("Y6", 1): (0, True), ("X6", 3): (0, True), ("X8", 3): (0, True),
    ("Y11", 1): (1, True), ("Y7", 1): (1, True), ("Y11", 3): (1, True), ("Y7", 3): (1, True),
    ("Y12", 1): (2, True), ("Y8", 1): (2, True), ("Y12", 3): (2, True), ("Y8", 3): (2, True),
}  # fmt: skip
_BREAK_INPUTS = {_TIM1: (("X7", 1), ("Y5", 1)), _TIM8: (("X7", 3),)}
_TRIGGER_INPUT_FROM_TIM4 = {_TIM1: 3, _TIM8: 2}
_TRIGGER_DELAY_TICKS = 3
# A timer's clock-enable register, reset register, and its bit in both.
_CLOCKS = {
    _TIM4: (0x40023840, 0x40023820, 2),
    _TIM1: (0x40023844, 0x40023824, 0),
    _TIM8: (0x40023844, 0x40023824, 1),
}
_GPIOA, _PORT_STRIDE = 0x40020000, 0x400
_MODER, _BSRR = 0x00, 0x18


class Chip:
    """Time is in timer ticks. `on_change` is called whenever a pin may have changed."""

    def __init__(self) -> None:
        self.ticks = 0
        self.on_change: Callable[[], None] = lambda: None
        self._master = MasterTimer(self._on_trigger)
        self._timers = {base: Timer() for base in _TIMER_OF_FUNCTION.values()}
        self._rcc = {register: 0 for clocks in _CLOCKS.values() for register in clocks[:2]}
        self._modes = [0, 0, 0]
        self._output_data = [0, 0, 0]
        self._functions: dict[str, int] = {}
        self._trip_level = False
        self._alarms: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()

    def configure_pin(self, name: str, mode: int, function: int, high: bool | None) -> None:
        port, number = PINS[name]
        if high is not None:
            self._output_data[port] = self._output_data[port] & ~(1 << number) | high << number
        self._functions[name] = function
        self._modes[port] = self._modes[port] & ~(3 << 2 * number) | mode << 2 * number
        self._settle()

    def level(self, name: str) -> bool | None:
        """None if the chip does not drive the pin."""
        port, number = PINS[name]
        if self._modes[port] >> 2 * number & 3 == OUTPUT:
            return bool(self._output_data[port] >> number & 1)
        function = self._function(name)
        if (name, function) not in _TIMER_OUTPUTS:
            return None
        return self._timers[_TIMER_OF_FUNCTION[function]].output(*_TIMER_OUTPUTS[name, function])

    def set_trip_level(self, high: bool) -> None:
        """The trip signal is wired to every pin that can be a break input."""
        self._trip_level = high
        self._settle()

    def after(self, ticks: int, action: Callable[[], None]) -> None:
        heapq.heappush(self._alarms, (self.ticks + ticks, next(self._order), action))

    def advance(self, ticks: int) -> None:
        end = self.ticks + ticks
        while self.ticks < end:
            timers = self._all_timers().values()
            change = min(timer.ticks_to_next_change() for timer in timers)
            step = min(change, end - self.ticks, *(alarm[0] - self.ticks for alarm in self._alarms[:1]))
            self.ticks += step
            for timer in timers:
                timer.advance(step)
            if step == change:
                self.on_change()
            while self._alarms and self._alarms[0][0] <= self.ticks:
                heapq.heappop(self._alarms)[2]()

    def skip(self, ticks: int) -> None:
        """As `advance`, but whole periods in which the legs only repeat themselves pass unseen."""
        end = self.ticks + ticks
        while self.ticks < end:
            period = math.lcm(*(timer.period_ticks for timer in self._timers.values()))
            self.advance(min(period, end - self.ticks))  # a dead time may still be running from a change
            quiet = min(end - self.ticks, self.ticks_to_next_event() - 1)
            if all(period % timer.period_ticks == 0 for timer in self._timers.values()):
                self.ticks += quiet // period * period
                self._master.advance(quiet // period * period)

    def ticks_to_next_event(self) -> int:
        """Until TIM4 wraps or an alarm is due: till then the pins only repeat, unless the CPU writes."""
        return min(
            self._master.ticks_to_next_change(), *(alarm[0] - self.ticks for alarm in self._alarms[:1]), NEVER
        )

    def read(self, address: int) -> int:
        base, offset = address & ~0x3FF, address & 0x3FF
        if address in self._rcc:
            return self._rcc[address]
        if base in _CLOCKS:
            return self._all_timers()[base].registers[offset] if self._clocked(base) else 0
        port = self._port(address)
        return self._modes[port] if offset == _MODER else 0

    def write(self, address: int, value: int) -> None:
        base, offset = address & ~0x3FF, address & 0x3FF
        if address in self._rcc:
            self._rcc[address] = value
            for timer, (_, reset, bit) in _CLOCKS.items():
                if self._rcc[reset] >> bit & 1:
                    self._reset(timer)
        elif base in _CLOCKS:
            if self._clocked(base):
                self._all_timers()[base].write(offset, value)
        elif offset == _MODER:
            self._modes[self._port(address)] = value
        else:
            port = self._port(address)
            self._output_data[port] = self._output_data[port] & ~(value >> 16) | value & 0xFFFF
        self._settle()

    def _all_timers(self) -> dict[int, Timer | MasterTimer]:
        return {**self._timers, _TIM4: self._master}

    def _reset(self, timer: int) -> None:
        if timer == _TIM4:
            self._master = MasterTimer(self._on_trigger)
        else:
            self._timers[timer] = Timer()

    def _port(self, address: int) -> int:
        port, offset = divmod(address - _GPIOA, _PORT_STRIDE)
        if port not in range(len(self._modes)) or offset not in (_MODER, _BSRR):
            raise NotModelled(f"address {address:#x}")
        return port

    def _clocked(self, timer: int) -> bool:
        enable, reset, bit = _CLOCKS[timer]
        return bool((self._rcc[enable] & ~self._rcc[reset]) >> bit & 1)

    def _function(self, name: str) -> int:
        port, number = PINS[name]
        return self._functions[name] if self._modes[port] >> 2 * number & 3 == ALTERNATE else 0

    def _on_trigger(self) -> None:
        self.after(_TRIGGER_DELAY_TICKS, self._trigger_slaves)

    def _trigger_slaves(self) -> None:
        for timer, source in _TRIGGER_INPUT_FROM_TIM4.items():
            self._timers[timer].trigger(source)
        self.on_change()

    def _settle(self) -> None:
        for timer, inputs in _BREAK_INPUTS.items():
            routed = any(self._function(name) == function for name, function in inputs)
            self._timers[timer].set_break_pin(self._trip_level if routed else None)
        self.on_change()
