"""The pyboard's leg driver, unmodified, on CPython against the register model."""

import importlib
import random
import sys
from collections.abc import Callable
from dataclasses import astuple
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

from evencell_fw import drivers

from . import stm32_chip
from .checks import Command
from .rig import Rig
from .stm32_chip import CLOCK_HZ, Chip

PAIRS = [("Y1", "X6"), ("Y2", "Y11")]
ONE_WIRE_LEGS = [("Y1", "X1"), ("X8", "X2"), ("Y2", "X3"), ("Y11", "X4"), ("Y8", "X5")]
SHUTDOWN_PIN = "Y12"

_TICK_NS = 1e9 / CLOCK_HZ
# Assumed, not measured: the time from one register access to the next in viper code, and for a call.
_ACCESS_TICKS = (10, 30)
_CALL_TICKS = (300, 600)


class _Registers:
    """What viper's ptr32 gives: words from a base address. Time passes before each access."""

    def __init__(self, chip: Chip, base: int, chance: random.Random) -> None:
        self._chip, self._base, self._chance = chip, base, chance
        chip.advance(chance.randint(*_CALL_TICKS))

    def __getitem__(self, word: int) -> int:
        self._chip.advance(self._chance.randint(*_ACCESS_TICKS))
        return self._chip.read(self._base + 4 * word)

    def __setitem__(self, word: int, value: int) -> None:
        self._chip.advance(self._chance.randint(*_ACCESS_TICKS))
        self._chip.write(self._base + 4 * word, value)


def _pyb_module(chip: Chip) -> SimpleNamespace:
    class Pin:
        OUT, ALT = stm32_chip.OUTPUT, stm32_chip.ALTERNATE
        PULL_UP, PULL_DOWN = 1, 2

        def __init__(
            self, name: str, mode: int | None = None, pull: int = 0, value: int | None = None, alt: int = 0
        ) -> None:
            self._name = name
            if mode is not None:
                chip.advance(_CALL_TICKS[1])
                chip.configure_pin(name, mode, alt, None if value is None else bool(value))

        def port(self) -> int:
            return stm32_chip.PINS[self._name][0]

        def pin(self) -> int:
            return stm32_chip.PINS[self._name][1]

    return SimpleNamespace(
        Pin=Pin,
        freq=lambda: (CLOCK_HZ, CLOCK_HZ, CLOCK_HZ // 4, CLOCK_HZ // 2),
        disable_irq=lambda: True,
        enable_irq=lambda state: None,
    )


def _load_driver(chip: Chip, chance: random.Random) -> Any:
    """A private copy of the driver's class, whose hardware is this chip."""
    micropython = SimpleNamespace(const=lambda value: value, viper=lambda function: function)
    with patch.dict(sys.modules, pyb=_pyb_module(chip), micropython=micropython), patch.dict(vars(drivers)):
        module = importlib.import_module(f"{drivers.__name__}.stm32_legs")
    module.reg.ptr32 = lambda source: _Registers(chip, source, chance) if isinstance(source, int) else source
    return module.Stm32Legs


class PyboardRig(Rig):
    """One-wire legs reach their drivers' shutdown pins through AND gates. Undriven pins are pulled low."""

    least_pulse_fraction = 0.5

    def __init__(
        self,
        pins: list[tuple[str, str]],
        shutdown_pin: str | None = None,
        trip_active_high: bool = True,
    ) -> None:
        self.chip = Chip()
        self._pins, self._shutdown_pin, self._active_high = pins, shutdown_pin, trip_active_high
        self._probe_legs(len(pins), shutdown_pin is not None)
        self.chip.on_change = self._on_change
        self.set_trip(False)
        self._chance = random.Random(0)
        self._driver_class = _load_driver(self.chip, self._chance)
        self.construct()

    def construct(self) -> None:
        """Make the driver anew on the chip as it stands, as after a soft reset."""
        self._driver = self._driver_class(self._pins, self._active_high, self._shutdown_pin)

    @property
    def now_ns(self) -> float:
        return self.chip.ticks * _TICK_NS

    def wait(self, duration_ns: float) -> None:
        self.chip.advance(round(duration_ns / _TICK_NS))

    def skip(self, duration_ns: float) -> None:
        self.chip.skip(round(duration_ns / _TICK_NS))

    def after(self, delay_ns: float, action: Callable[[], None]) -> None:
        self.chip.after(round(delay_ns / _TICK_NS), action)

    def set_trip(self, active: bool) -> None:
        self.chip.set_trip_level(active == self._active_high)

    def run(self, command: Command) -> None:
        self._driver.run(*astuple(command))

    def stop(self) -> None:
        # The same delays for every stop, so that a sweep of its start is a sweep of its effect.
        state = self._chance.getstate()
        self._chance.seed(0)
        self._driver.stop()
        self._chance.setstate(state)

    def rearm(self) -> None:
        self._driver.rearm()

    def tripped(self) -> bool:
        return bool(self._driver.tripped())

    def keep_alive(self) -> None:
        self._driver.keep_alive()

    def expired(self) -> bool:
        return bool(self._driver.expired())

    def _on_change(self) -> None:
        allowed = self._shutdown_pin is None or bool(self.chip.level(self._shutdown_pin))
        for leg, (first, second) in enumerate(self._pins):
            self._record_leg(leg, bool(self.chip.level(first)), allowed and bool(self.chip.level(second)))
