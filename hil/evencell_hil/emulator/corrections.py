"""Makes register writes take effect at once, as they do on the chip, where rp2040py leaves them pending."""

from collections.abc import Callable
from typing import Any

from rp2040py.rp2040 import RP2040

_IO_BANK = 0x40014
_PIO_BLOCKS = (0x50200, 0x50300)
_TX_FIFOS = range(0x10, 0x20)


class _Followed:
    """A peripheral that calls a function before each write, and another with its offset afterwards."""

    def __init__(
        self, peripheral: Any, before_write: Callable[[], None], after_write: Callable[[int], None]
    ) -> None:
        self._peripheral = peripheral
        self._before_write = before_write
        self._after_write = after_write

    def __getattr__(self, name: str) -> Any:
        return getattr(self._peripheral, name)

    def write_uint32_atomic(self, offset: int, value: int, atomic_type: int) -> None:
        self._before_write()
        self._peripheral.write_uint32_atomic(offset, value, atomic_type)
        self._after_write(offset)


def correct(
    mcu: RP2040,
    on_pio_write: Callable[[], None],
    before_write: Callable[[], None] = lambda: None,
    on_fifo_write: Callable[[], None] | None = None,
) -> None:
    """The calls are for writes that a state machine may notice. A FIFO's go to `on_fifo_write`, if given."""

    def show_forced_instruction(offset: int) -> None:
        for block in mcu.pio:
            block.check_changed_pins()
        (on_fifo_write if on_fifo_write and offset in _TX_FIFOS else on_pio_write)()

    def show_input_override(_offset: int) -> None:
        for block in mcu.pio:
            for machine in block.machines:
                if machine.enabled:
                    machine.check_wait()
        on_pio_write()

    peripherals: dict[int, Any] = mcu.peripherals
    peripherals[_IO_BANK] = _Followed(peripherals[_IO_BANK], before_write, show_input_override)
    for address in _PIO_BLOCKS:
        peripherals[address] = _Followed(peripherals[address], before_write, show_forced_instruction)
