"""Makes register writes take effect at once, as they do on the chip, where rp2040py leaves them pending."""

from collections.abc import Callable
from typing import Any

from rp2040py.rp2040 import RP2040

_IO_BANK = 0x40014
_PIO_BLOCKS = (0x50200, 0x50300)


class _Followed:
    """A peripheral that calls a function after each write."""

    def __init__(self, peripheral: Any, after_write: Callable[[], None]) -> None:
        self._peripheral = peripheral
        self._after_write = after_write

    def __getattr__(self, name: str) -> Any:
        return getattr(self._peripheral, name)

    def write_uint32_atomic(self, offset: int, value: int, atomic_type: int) -> None:
        self._peripheral.write_uint32_atomic(offset, value, atomic_type)
        self._after_write()


def correct(mcu: RP2040, on_pio_write: Callable[[], None]) -> None:
    def show_forced_instruction() -> None:
        for block in mcu.pio:
            block.check_changed_pins()
        on_pio_write()

    def show_input_override() -> None:
        for block in mcu.pio:
            for machine in block.machines:
                if machine.enabled:
                    machine.check_wait()

    peripherals: dict[int, Any] = mcu.peripherals
    peripherals[_IO_BANK] = _Followed(peripherals[_IO_BANK], show_input_override)
    for address in _PIO_BLOCKS:
        peripherals[address] = _Followed(peripherals[address], show_forced_instruction)
