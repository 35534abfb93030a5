"""Half-bridge legs on the pyboard's TIM1 and TIM8, whose break inputs take the gates low.

The counters wrap twice a period, and each channel toggles once a wrap: its compare value sets the phase
within a half circle, and its starting level picks the half. Registers are written directly, because
`pyb.Timer` re-arms the outputs after a break and idles them high.

Both timers take their trigger from TIM4's update. The first one starts them. TIM4 is then the dead-man: if
it ever wraps, that is a commutation event, which loads the channels with settings that hold every gate low.

The timers cannot start or end a leg on a pulse boundary, so the driver polls the counter with interrupts
off. Dead time and the trip do not depend on that polling.
"""

from array import array

import pyb
from micropython import const
from pyb import Pin

from ..hardware import DEAD_MAN_MS, Legs
from . import stm32_registers as reg
from .gate_pins import PYBOARD_BREAK_PINS, PYBOARD_CHANNELS, PYBOARD_PAIRS
from .gate_timing import dead_cycles, lag_cycles, period_cycles

# A timer's registers, its pins' alternate function, and the trigger input that carries TIM4.
_TIMERS = {1: (reg.TIM1, 1, 3), 8: (reg.TIM8, 3, 2)}
_TIM4_CLOCK = const(1 << 2)
_TIM1_AND_TIM8_CLOCKS = const(0b11)
_DEAD_MAN_HZ = const(10_000)
_UPDATE = const(1)  # the event in EGR, and its flag in SR
_UPDATE_IS_TRIGGER = const(2 << 4)
_PRELOAD_UNTIL_TRIGGER = const(0b101)  # CCPC and CCUS
_START_ON_TRIGGER = const(6)
_BREAK_FLAG = const(1 << 7)
_DEAD_TIME_FIELD = const(0xFF)
_DRIVE_WHEN_IDLE = const(1 << 10)
_DRIVE_WHEN_DISABLED = const(1 << 11)
_BREAK_ENABLE = const(1 << 12)
_BREAK_ACTIVE_HIGH = const(1 << 13)
_MAIN_OUTPUT_ENABLE = const(1 << 15)
_ANY_COUNT = const(1 << 16)
_OUTPUT = const(1)
_N_OUTPUT = const(4)
_TOGGLE = const(3)
_FORCE_LOW = const(4)
_FORCE_HIGH = const(5)
# The dead-time field's ranges: first code, first length in ticks, step, and number of codes.
_DEAD_TIME_RANGES = ((0x00, 0, 1, 128), (0x80, 128, 2, 64), (0xC0, 256, 8, 32), (0xE0, 512, 16, 32))


def _dead_time_setting(ticks: int) -> tuple[int, int]:
    """The code for the shortest dead time of at least `ticks`, and its length."""
    for code, shortest, step, codes in _DEAD_TIME_RANGES:
        steps = max(0, (ticks - shortest + step - 1) // step)
        if steps < codes:
            return code + steps, shortest + steps * step
    raise ValueError("the timers' dead time is at most 1008 ticks")


def _check_pins(pins: list[tuple[str, str]], shutdown_pin: str | None) -> None:
    names = [name for leg in pins for name in leg]
    if shutdown_pin is None:
        for high, low in pins:
            if low not in PYBOARD_PAIRS.get(high, ()):
                raise ValueError("%s and %s are not a complementary pair" % (high, low))
    else:
        names.append(shutdown_pin)
        for name in names[::2]:
            if name not in PYBOARD_CHANNELS:
                raise ValueError("%s is not an output of TIM1 or TIM8" % name)
    names += {PYBOARD_BREAK_PINS[PYBOARD_CHANNELS[name][0]] for name in names[::2]}
    for name in names:
        if names.count(name) > 1:
            raise ValueError("%s is used twice" % name)


class _Channel:
    def __init__(self, pin: str) -> None:
        self.number, channel, self.n_output = PYBOARD_CHANNELS[pin]
        self.timer, self._function, _ = _TIMERS[self.number]
        self.index = channel - 1
        self.compare = 0

    def set_mode(self, mode: int) -> None:
        shift = 8 * (self.index & 1) + 4
        reg.modify(self.timer + reg.CCMR1 + (self.index >> 1), 7 << shift, mode << shift)

    def set_complement(self, enabled: bool) -> None:
        bit = _N_OUTPUT << 4 * self.index
        reg.modify(self.timer + reg.CCER, bit, bit * enabled)

    def attach(self, name: str, n_output: bool) -> Pin:
        reg.modify(self.timer + reg.CCER, 0, (_N_OUTPUT if n_output else _OUTPUT) << 4 * self.index)
        return Pin(name, Pin.ALT, Pin.PULL_DOWN, alt=self._function)


class Stm32Legs(Legs):
    """Each leg is a (high gate, low gate) pair, or with a shutdown pin, (IN, enable).

    A one-wire driver turns its low side on while IN is low, so it must be shut down unless both its enable
    and the shutdown line are high. That line is a timer output, which the break takes low.
    """

    def __init__(
        self, pins: list[tuple[str, str]], trip_active_high: bool, shutdown_pin: str | None = None
    ) -> None:
        _check_pins(pins, shutdown_pin)
        shutdown_pins = [] if shutdown_pin is None else [shutdown_pin]
        # Enables go low before inputs, or a low side would conduct meanwhile.
        for name in shutdown_pins + [leg[1] for leg in pins] + [leg[0] for leg in pins]:
            Pin(name, Pin.OUT, Pin.PULL_DOWN, value=0)
        self._one_wire = shutdown_pin is not None
        self._channels = [_Channel(leg[0]) for leg in pins]
        self._shutdown = [_Channel(name) for name in shutdown_pins]
        self._timers: list[int] = []
        self._command: object = None
        self._running = self._half_period = self._dead = 0
        _, bus_hz, apb1_hz, apb2_hz = pyb.freq()
        self._clock_hz = apb2_hz if apb2_hz == bus_hz else 2 * apb2_hz

        self._reset_timers(apb1_hz if apb1_hz == bus_hz else 2 * apb1_hz)
        for name in shutdown_pins + [leg[0] for leg in pins]:
            self._arm_timer(PYBOARD_CHANNELS[name][0], trip_active_high)
        for shutdown, name in zip(self._shutdown, shutdown_pins):
            shutdown.attach(name, shutdown.n_output)
        self._switches = [self._attach(channel, *leg) for channel, leg in zip(self._channels, pins)]
        self.stop()

    def run(self, enabled: int, phase_cdeg: tuple[int, ...], frequency_hz: int, dead_time_ns: int) -> None:
        half_period = period_cycles(self._clock_hz // 2, frequency_hz)
        ticks = 0 if self._one_wire else dead_cycles(self._clock_hz, frequency_hz, dead_time_ns)
        dead_code, dead = _dead_time_setting(ticks)
        lags = lag_cycles(enabled, phase_cdeg, len(self._channels), 2 * half_period)
        command = (enabled, half_period, dead, lags)
        if self._latched():
            self.stop()
        elif command != self._command:
            self._connect(self._running, False)
            self.stop()
            if enabled:
                self._half_period, self._dead = half_period, dead
                self._start_timers(lags, dead_code)
                # The outputs were just armed, which would override a break that came since the last look.
                if self._latched():
                    self.stop()
                else:
                    self._connect(enabled, True)
                    self._running, self._command = enabled, command

    def stop(self) -> None:
        # The shutdown line's timer comes first.
        for timer in self._timers:
            reg.modify(timer + reg.BDTR, _MAIN_OUTPUT_ENABLE, 0)
        for switches in self._switches:
            reg.throw(switches, False, reg.TIM1 + reg.CNT, 0, _ANY_COUNT, _ANY_COUNT)
        reg.write(reg.TIM4 + reg.CR1, 0)
        self._running = 0
        self._command = None

    def tripped(self) -> bool:
        """True while the trip input is active, and after any pulse on it until `rearm`. Allocates nothing."""
        flags = 0
        for timer in self._timers:
            flags |= reg.read(timer + reg.SR)
        return bool(flags & _BREAK_FLAG)

    def keep_alive(self) -> None:
        reg.write(reg.TIM4 + reg.CNT, 0)

    def expired(self) -> bool:
        return bool(reg.read(reg.TIM4 + reg.SR) & _UPDATE)

    def rearm(self) -> None:
        if self._latched():
            self.stop()
            reg.write(reg.TIM4 + reg.SR, 0)
            # The timer keeps the flag set while its break input is active.
            for timer in self._timers:
                reg.write(timer + reg.SR, 0)

    def _latched(self) -> bool:
        return self.tripped() or self.expired()

    def _reset_timers(self, tim4_hz: int) -> None:
        for enable, reset, timers in (
            (reg.RCC_APB1ENR, reg.RCC_APB1RSTR, _TIM4_CLOCK),
            (reg.RCC_APB2ENR, reg.RCC_APB2RSTR, _TIM1_AND_TIM8_CLOCKS),
        ):
            reg.modify(enable, 0, timers)
            reg.modify(reset, 0, timers)
            reg.modify(reset, timers, 0)
        reg.write(reg.TIM4 + reg.CR2, _UPDATE_IS_TRIGGER)
        reg.write(reg.TIM4 + reg.PSC, tim4_hz // _DEAD_MAN_HZ - 1)
        reg.write(reg.TIM4 + reg.ARR, DEAD_MAN_MS * _DEAD_MAN_HZ // 1000 - 1)

    def _arm_timer(self, number: int, active_high: bool) -> None:
        timer, function, trigger = _TIMERS[number]
        if timer in self._timers:
            return
        self._timers.append(timer)
        Pin(PYBOARD_BREAK_PINS[number], Pin.ALT, Pin.PULL_UP if active_high else Pin.PULL_DOWN, alt=function)
        polarity = _BREAK_ACTIVE_HIGH if active_high else 0
        reg.write(timer + reg.BDTR, _DRIVE_WHEN_IDLE | _DRIVE_WHEN_DISABLED | _BREAK_ENABLE | polarity)
        # Both timers are slaves of a third, so that the trigger's delay is the same for each.
        reg.write(timer + reg.SMCR, trigger << 4 | _START_ON_TRIGGER)
        reg.write(timer + reg.SR, 0)

    def _attach(self, channel: _Channel, first_name: str, second_name: str) -> "array[int]":
        """Give a leg's pins to its channel; return the two switches that turn the leg on and off."""
        first = channel.attach(first_name, channel.n_output)
        if self._one_wire:
            enable = Pin(second_name)
            return array("I", reg.level_switch(enable.port(), enable.pin()) * 2)
        second = channel.attach(second_name, True)
        return array(
            "I",
            reg.timer_output_switch(first.port(), first.pin())
            + reg.timer_output_switch(second.port(), second.pin()),
        )

    def _start_timers(self, lags: list[int], dead_code: int) -> None:
        half_period = self._half_period
        # Starting on a compare value would leave open whether that channel toggles at once.
        compares = [lag % half_period for lag in lags]
        start = 0
        while start in compares:
            start += 1
        for timer in self._timers:
            reg.write(timer + reg.CR1, 0)
            reg.write(timer + reg.CR2, 0)
            reg.write(timer + reg.ARR, half_period - 1)
            reg.write(timer + reg.CNT, start)
        for channel, lag in zip(self._channels, lags):
            channel.compare = lag % half_period
            reg.write(channel.timer + reg.CCR1 + channel.index, channel.compare)
            channel.set_mode(_FORCE_HIGH if (start - lag) % (2 * half_period) < half_period else _FORCE_LOW)
            channel.set_mode(_TOGGLE)
            if not self._one_wire:
                channel.set_complement(True)
        for shutdown in self._shutdown:
            shutdown.set_mode(_FORCE_HIGH)
        reg.write(reg.TIM4 + reg.EGR, _UPDATE)
        self._start_dead_man()
        for timer in self._timers:
            reg.modify(timer + reg.BDTR, _DEAD_TIME_FIELD, dead_code)
            reg.modify(timer + reg.BDTR, 0, _MAIN_OUTPUT_ENABLE)

    def _start_dead_man(self) -> None:
        for timer in self._timers:
            reg.write(timer + reg.CR2, _PRELOAD_UNTIL_TRIGGER)
        for channel in self._shutdown + self._channels:
            channel.set_mode(_FORCE_LOW)
            if not self._one_wire:
                channel.set_complement(False)  # or it would turn the low side on
        reg.write(reg.TIM4 + reg.SR, 0)
        reg.write(reg.TIM4 + reg.CR1, 1)

    def _connect(self, legs: int, on: bool) -> None:
        """Join legs to the running timers early in a pulse, or part them late in one, to leave no runt."""
        quarter = (self._half_period - self._dead) // 4
        offset = 0 if on else self._dead + 2 * quarter + 2
        # Not enumerate: it allocates, and a collection here would leave some legs running alone.
        for leg in range(len(self._channels)):
            if legs >> leg & 1:
                channel = self._channels[leg]
                opens = (channel.compare + offset) % self._half_period
                interrupts = pyb.disable_irq()
                reg.throw(self._switches[leg], on, channel.timer + reg.CNT, opens, quarter, self._half_period)
                pyb.enable_irq(interrupts)
