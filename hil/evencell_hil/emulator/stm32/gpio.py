"""The GPIO ports, with their pins by the pyboard's names."""

from collections import defaultdict
from collections.abc import Callable

from evencell.boards.mcus import PYBOARD

GPIOA = 0x40020000
PORTS = 9
PORT_STRIDE = 0x400
INPUT, OUTPUT, ALTERNATE, ANALOG = range(4)

_MODER, _PUPDR, _IDR, _ODR, _BSRR, _AFRL = 0x00, 0x0C, 0x10, 0x14, 0x18, 0x20
_PULL_UP = 1
_ON_THE_BOARD = {"LED_GREEN": "PA14", "LED_YELLOW": "PA15", "LED_BLUE": "PB4", "USB_VBUS": "PA9"}

Watcher = Callable[[], None]


def locate(name: str) -> tuple[int, int]:
    """A pin's port, from 0 for A, and its number."""
    chip_name = PYBOARD.header.get(name) or _ON_THE_BOARD[name]
    return ord(chip_name[1]) - ord("A"), int(chip_name[2:])


class Port:
    def __init__(self) -> None:
        self.registers: dict[int, int] = defaultdict(int)
        self.watchers: dict[int, list[Watcher]] = defaultdict(list)  # by pin
        self._outputs = self._pulled_up = self._driven = self._driven_high = 0

    def reset(self) -> None:
        self.registers.clear()
        self._outputs = self._pulled_up = 0
        self._announce(0xFFFF)

    def mode(self, pin: int) -> int:
        return self.registers[_MODER] >> 2 * pin & 3

    def function(self, pin: int) -> int:
        return self.registers[_AFRL + 4 * (pin // 8)] >> 4 * (pin % 8) & 15

    def latch(self, pin: int) -> bool:
        """The level that the pin has as an output."""
        return bool(self.registers[_ODR] >> pin & 1)

    def output(self, pin: int) -> bool | None:
        """None unless the pin is a plain output."""
        return bool(self.registers[_ODR] >> pin & 1) if self._outputs >> pin & 1 else None

    def drive(self, pin: int, high: bool) -> None:
        self._driven |= 1 << pin
        self._driven_high = self._driven_high & ~(1 << pin) | high << pin

    def read(self, offset: int) -> int:
        if offset != _IDR:
            return self.registers[offset]
        outside = self._driven_high | self._pulled_up & ~self._driven
        return self.registers[_ODR] & self._outputs | outside & ~self._outputs

    def write(self, offset: int, value: int, size: int) -> None:
        registers = self.registers
        if offset == _BSRR:
            offset, value = _ODR, registers[_ODR] & ~(value >> 16) | value & 0xFFFF
        changed, registers[offset] = registers[offset] ^ value, value
        if offset == _ODR:
            self._announce(changed)
        elif offset == _MODER:
            self._outputs = _pins_with(value, OUTPUT)
            self._announce(0xFFFF & ~_pins_with(changed, 0))
        elif offset == _PUPDR:
            self._pulled_up = _pins_with(value, _PULL_UP)
        elif offset >= _AFRL and changed:
            self._announce(0xFF << 2 * (offset - _AFRL))

    def _announce(self, pins: int) -> None:
        while pins:
            pin = pins.bit_length() - 1
            pins ^= 1 << pin
            for watcher in self.watchers[pin]:
                watcher()


def _pins_with(register: int, field: int) -> int:
    return sum(1 << pin for pin in range(16) if register >> 2 * pin & 3 == field)
