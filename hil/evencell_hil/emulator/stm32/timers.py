"""Puts the gate drivers' register model of TIM1, TIM4 and TIM8 on the emulated chip's bus and pins."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from evencell_hil.gates.stm32_chip import PINS, Chip

from .clock import Alarm, Clock
from .gpio import Port

BASES = (0x40010000, 0x40000800, 0x40010400)
CLOCK_REGISTERS = (0x40023820, 0x40023824, 0x40023840, 0x40023844)
_DEAD_MANS_COUNT = 0x40000824  # which is written all the time, and moves no gate


class Timers:
    """The model is brought up to date only when it is looked at, and unless `exact`, skips whole periods.

    `on_change` is called whenever an attached pin may have changed, with `ticks` at that time.
    `on_event` is called after anything that may have changed the waveforms.
    """

    def __init__(self, clock: Clock, ports: Sequence[Port]) -> None:
        self.exact = False
        self.on_change: Callable[[], None] = lambda: None
        self.on_event: Callable[[], None] = lambda: None
        self._clock = clock
        self._ports = ports
        self._trip_level = False
        self._chip = Chip()
        self._own_event = Alarm(clock, self._on_own_event)

    @property
    def ticks(self) -> int:
        return self._chip.ticks

    def attach(self, names: Iterable[str]) -> None:
        """Let the model see these pins."""
        for name in names:
            port, pin = PINS[name]
            self._ports[port].watchers[pin].append(partial(self._configure, name))
            self._configure(name)

    def reset(self) -> None:
        self.follow()
        self._chip = Chip()
        self._chip.ticks = self._clock.now()
        self._chip.on_change = lambda: self.on_change()
        self._chip.set_trip_level(self._trip_level)

    def follow(self) -> None:
        (self._chip.advance if self.exact else self._chip.skip)(self._clock.now() - self._chip.ticks)

    def level(self, name: str) -> bool:
        """At `ticks`. A resistor holds an undriven pin low."""
        return bool(self._chip.level(name))

    def set_trip_level(self, high: bool) -> None:
        if high != self._trip_level:
            self.follow()
            self._trip_level = high
            self._chip.set_trip_level(high)
            self.on_event()

    def read(self, address: int) -> int:
        self.follow()
        return self._chip.read(address)

    def write(self, address: int, value: int) -> None:
        self.follow()
        self._chip.write(address, value)
        self._await_own_event()
        if address != _DEAD_MANS_COUNT:
            self.on_event()

    def _on_own_event(self) -> None:
        """Such as the dead-man's running out."""
        self.follow()
        self._await_own_event()
        self.on_event()

    def _await_own_event(self) -> None:
        self._own_event.ring_at(self.ticks + self._chip.ticks_to_next_event())

    def _configure(self, name: str) -> None:
        self.follow()
        port, pin = self._ports[PINS[name][0]], PINS[name][1]
        self._chip.configure_pin(name, port.mode(pin), port.function(pin), port.latch(pin))
        self.on_event()
