"""MicroPython's image on an emulated pyboard 1.1."""

from collections.abc import Callable
from typing import Protocol

from evencell.boards.mcus import PYBOARD

from .board import EmulatedBoard
from .stm32 import can, flash, gpio, spi, system, timers, usb
from .stm32.clock import CLOCK_HZ, CYCLES_PER_US, Alarm, cycles
from .stm32.core import Core
from .stm32.image import find_image

_PERIPHERALS, _PERIPHERALS_END = 0x40000000, 0x40080000
_BIT_BAND = 0x42000000
_CORE_REGISTERS = 0xE0000000
_RANDOM_NUMBERS = 0x50060000
_FLASH_SIZE_KIB = 0x1FFF7A22
_PAGE = 0x400
_ADC_CHANNEL_OF_PORT = (0, 8, 10)


class _Peripheral(Protocol):
    def read(self, address: int) -> int: ...

    def write(self, address: int, value: int) -> None: ...


class Pyboard(EmulatedBoard):
    """A booted board, without SD card or backup battery. `resets` lists the cause of each start.

    It is new, or has the `flash.memory` of another.
    """

    title = "pyboard"
    serial: usb.Usb

    def __init__(self, memory: bytes | None = None) -> None:
        image = find_image()
        self.core = core = Core()
        self.resets: list[int] = []
        self._reset_cause: int | None = system.POWER_ON
        self.system = system.System(core, self.request_reset)
        self.flash = flash.Flash(core, image, lambda: self._reset_cause is not None)
        if memory:
            self.flash.memory[:] = memory
        self.spi = spi.Spi(core)
        self.can = can.Can(core.clock)
        self.backup_ram = system.BackupRam(self.system)
        self.serial = usb.Usb(core)
        self.ports = [gpio.Port() for _ in range(gpio.PORTS)]
        self.timers = timers.Timers(core.clock, self.ports)
        self._owners: dict[int, _Peripheral] = {
            can.CAN1: self.can,
            spi.SPI2: self.spi,
            spi.DMA1: self.spi,
            **dict.fromkeys(timers.BASES, self.timers),
        }
        self._map_registers()
        for name in ("USB_VBUS", *PYBOARD.pulled_up):
            self.drive(name, True)
        self._await_usb()

    @property
    def now_ns(self) -> int:
        return self.core.clock.now() * 1000 // CYCLES_PER_US

    def alarm(self, action: Callable[[], None]) -> Alarm:
        return Alarm(self.core.clock, action)

    def pin(self, name: str) -> tuple[gpio.Port, int]:
        port, number = gpio.locate(name)
        return self.ports[port], number

    def level(self, pin: str) -> bool:
        port, number = self.pin(pin)
        if port.mode(number) == gpio.ALTERNATE:
            self.timers.follow()
            return self.timers.level(pin)
        return bool(port.output(number))

    def drive(self, pin: str, high: bool) -> None:
        port, number = self.pin(pin)
        port.drive(number, high)

    def set_adc(self, pin: str, code: int) -> None:
        port, number = gpio.locate(pin)
        self.system.adc_codes[_ADC_CHANNEL_OF_PORT[port] + number] = code

    def stall(self, seconds: float) -> None:
        self.core.freeze(round(seconds * CLOCK_HZ))

    def request_reset(self, cause: int) -> None:
        """From an alarm or a register: reset the chip after this instruction."""
        self._reset_cause = self._reset_cause or cause
        self.core.end_slice()

    def hard_reset(self) -> None:
        self.request_reset(system.RESET_PIN)
        self._await_usb()

    def power_cycle(self) -> None:
        self.request_reset(system.POWER_ON)
        self._await_usb()

    def expire_watchdog(self) -> None:
        self.request_reset(system.WATCHDOG)
        self._await_usb()

    def _await_usb(self) -> None:
        self.serial.received.clear()
        self.run_until(lambda: self._reset_cause is None and self.serial.connected)

    def _run(self, condition: Callable[[], object], seconds: float) -> bool:
        clock = self.core.clock
        deadline = self.alarm(lambda: None)
        end = clock.now() + cycles(seconds * 1e9)
        deadline.ring_at(end)
        try:
            while not condition():
                if clock.settled >= end:
                    return False
                if self._reset_cause is None:
                    self.core.step()
                if self._reset_cause is not None:
                    self._reset(self._reset_cause)
            return True
        finally:
            deadline.cancel()

    def _reset(self, cause: int) -> None:
        self.resets.append(cause)
        self._reset_cause, self._raw_repl = None, False
        self.core.reset(flash.FLASH_START)
        self.system.reset(cause)
        if cause == system.POWER_ON:
            self.backup_ram.lose_power()
        for part in (self.timers, self.flash, self.spi, self.can, self.serial):
            part.reset()
        for port in self.ports:
            port.reset()

    def _map_registers(self) -> None:
        core = self.core
        core.uc.mem_write(_FLASH_SIZE_KIB, (flash.FLASH_BYTES // 1024).to_bytes(2, "little"))
        ports_end = gpio.GPIOA + gpio.PORTS * gpio.PORT_STRIDE
        self._map_bus(_PERIPHERALS, gpio.GPIOA - _PERIPHERALS)
        self._map_bus(ports_end, flash.CONTROLLER - ports_end)
        core.map_registers(flash.CONTROLLER, _PAGE, self.flash.read, self.flash.write)
        backup_end = system.BACKUP_RAM + len(self.backup_ram.memory)
        core.map_registers(
            system.BACKUP_RAM, len(self.backup_ram.memory), self.backup_ram.read, self.backup_ram.write
        )
        self._map_bus(backup_end, _PERIPHERALS_END - backup_end)
        self._map_bus(_CORE_REGISTERS, 0x100000)
        for index, port in enumerate(self.ports):
            core.map_registers(gpio.GPIOA + index * gpio.PORT_STRIDE, gpio.PORT_STRIDE, port.read, port.write)
        core.map_registers(_BIT_BAND, 32 * (_PERIPHERALS_END - _PERIPHERALS), self._read_bit, self._write_bit)
        core.map_registers(usb.OTG_FS, 0x40000, self.serial.read_register, self.serial.write_register)
        # Always ready, and always 1.
        core.map_registers(_RANDOM_NUMBERS, 0x1000, lambda offset: 1, lambda offset, value, size: None)

    def _map_bus(self, start: int, size: int) -> None:
        def write(offset: int, value: int, size: int) -> None:
            address, shift = start + offset & ~3, 8 * (offset & 3)
            if size < 4 and self._owner(address) is self.system:
                value = self.system.registers[address] & ~((1 << 8 * size) - 1 << shift) | value << shift
            self._write(address, value)

        self.core.map_registers(start, size, lambda offset: self._read(start + offset), write)

    def _owner(self, address: int) -> _Peripheral:
        return self._owners.get(address & -_PAGE, self.system)

    def _read(self, address: int) -> int:
        return self._owners.get(address & -_PAGE, self.system).read(address)

    def _write(self, address: int, value: int) -> None:
        if address in timers.CLOCK_REGISTERS:
            self.timers.write(address, value)
        self._owner(address).write(address, value)

    def _read_bit(self, offset: int) -> int:
        word, bit = divmod(offset // 4, 32)
        return self._read(_PERIPHERALS + 4 * word) >> bit & 1

    def _write_bit(self, offset: int, value: int, size: int) -> None:
        word, bit = divmod(offset // 4, 32)
        address = _PERIPHERALS + 4 * word
        self._write(address, self._read(address) & ~(1 << bit) | (value & 1) << bit)
