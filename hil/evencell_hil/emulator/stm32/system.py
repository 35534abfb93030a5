"""The registers that MicroPython needs to start and keep time: SysTick, NVIC, clocks, RTC, watchdog, ADC."""

import random
from collections import defaultdict
from collections.abc import Callable

from .clock import CLOCK_HZ, CYCLES_PER_MS, CYCLES_PER_US, Alarm
from .core import FIRST_INTERRUPT, SYSTICK, Core

# The flags in RCC_CSR after each kind of reset.
POWER_ON, RESET_PIN, SOFTWARE, WATCHDOG = 0x0E000000, 0x04000000, 0x14000000, 0x24000000
BACKUP_RAM = 0x40024000

_SYSTICK_CTRL, _SYSTICK_VAL = 0xE000E010, 0xE000E018
_ISER, _ICER, _IPR, _STIR = 0xE000E100, 0xE000E180, 0xE000E400, 0xE000EF00
_VTOR, _AIRCR, _DBGMCU_IDCODE = 0xE000ED08, 0xE000ED0C, 0xE0042000
_RCC_CR, _RCC_PLLCFGR, _RCC_CFGR = 0x40023800, 0x40023804, 0x40023808
_RCC_AHB1ENR, _RCC_BDCR, _RCC_CSR = 0x40023830, 0x40023870, 0x40023874
_PWR_CR, _PWR_CSR = 0x40007000, 0x40007004
_RTC, _RTC_ISR, _RTC_END = 0x40002800, 0x4000280C, 0x400028A0
_IWDG_KR, _IWDG_PR, _IWDG_RLR = 0x40003000, 0x40003004, 0x40003008
_ADC_SR, _ADC_SQR3, _ADC_DR = 0x40012000, 0x40012034, 0x4001204C
_RESET_VALUES = {_RCC_CR: 0x83, _RCC_PLLCFGR: 0x24003010, _DBGMCU_IDCODE: 0x10076413}

_TICK_INTERRUPT, _COUNTFLAG = 1 << 1, 1 << 16
_SYSRESETREQ = 1 << 2
_OSCILLATORS_ON = 0x05010001  # each one's ready flag is the next bit
_REMOVE_FLAGS, _RESET_FLAGS = 1 << 24, 0xFE000000
_BACKUP_UNLOCKED, _RTC_ENABLED, _BACKUP_RESET = 1 << 8, 1 << 15, 1 << 16
_BACKUP_RAM_CLOCK = 1 << 18
_VOLTAGE_READY = 1 << 14
_RTC_INIT, _RTC_READY_FLAGS = 1 << 7, 0x37
_ADC_DONE = 0x12
_START_WATCHDOG, _FEED_WATCHDOG = 0xCCCC, 0xAAAA
_LSI_HZ = 32_000
# Only C code reads the time this often, and only in a delay loop.
_SPINNING_CYCLES = 80
_LONGEST_SKIP = 50 * CYCLES_PER_US


class System:
    """Registers that nothing here gives a meaning keep what is written. The RTC does not count."""

    def __init__(self, core: Core, request_reset: Callable[[int], None]) -> None:
        self.registers: dict[int, int] = defaultdict(int)
        self.backup: dict[int, int] = defaultdict(int)  # outlasts a reset, but not a power cut
        self.adc_codes: dict[int, int] = defaultdict(int)  # by channel
        self.watchdog = Alarm(core.clock, lambda: request_reset(WATCHDOG))
        self._core = core
        self._clock = core.clock
        self._request_reset = request_reset
        self._tick = Alarm(core.clock, self._on_tick)
        self._spin_began = self._last_poll = 0
        self._flagged_tick = 0

    def reset(self, cause: int) -> None:
        self.registers.clear()
        self.registers.update(_RESET_VALUES | {_RCC_CSR: cause})
        if cause == POWER_ON:
            self.backup.clear()
        self.watchdog.cancel()
        self._tick.cancel()

    def read(self, address: int) -> int:
        if address == _SYSTICK_VAL:
            return CYCLES_PER_MS - 1 - self._poll_time() % CYCLES_PER_MS
        value = self.registers[address]
        if address == _SYSTICK_CTRL:
            tick, flagged = self._clock.now() // CYCLES_PER_MS, self._flagged_tick
            self._flagged_tick = tick
            return value | _COUNTFLAG * (tick != flagged)
        if address == _ADC_SR:
            return _ADC_DONE
        if address == _ADC_DR:
            return self.adc_codes[self.registers[_ADC_SQR3] & 31]
        if address == _RCC_CR:
            return value & ~(_OSCILLATORS_ON << 1) | (value & _OSCILLATORS_ON) << 1
        if address == _RCC_CFGR:
            return value & ~0b1100 | (value & 0b11) << 2  # the chosen clock is in use at once
        if address in (_RCC_BDCR, _RCC_CSR):
            value = self.backup[address] if address == _RCC_BDCR else value
            return value & ~0b10 | (value & 1) << 1  # and a slow oscillator is ready at once
        if address == _PWR_CSR:
            return _VOLTAGE_READY
        if address == _RTC_ISR:
            initializing = self.backup[address] & _RTC_INIT
            return _RTC_READY_FLAGS | initializing | initializing >> 1
        return self.backup[address] if _RTC <= address < _RTC_END else value

    def write(self, address: int, value: int) -> None:
        registers = self.registers
        if address == _IWDG_KR:
            if value == _START_WATCHDOG or (value == _FEED_WATCHDOG and self.watchdog.is_set):
                counts = (registers[_IWDG_RLR] + 1) * (4 << registers[_IWDG_PR])
                self.watchdog.ring_in(counts * CLOCK_HZ // _LSI_HZ)
        elif address == _RCC_BDCR or _RTC <= address < _RTC_END:
            self._write_backup(address, value)
        elif address == _RCC_CSR:
            registers[address] = value & 1 | (
                0 if value & _REMOVE_FLAGS else registers[address] & _RESET_FLAGS
            )
        else:
            registers[address] = value
            if address >= _SYSTICK_CTRL:
                self._control_core(address, value)

    def _control_core(self, address: int, value: int) -> None:
        core = self._core
        if address == _SYSTICK_CTRL and value & _TICK_INTERRUPT:
            core.priorities[SYSTICK] = 0  # as MicroPython sets it
            self._await_tick()
        elif address == _VTOR:
            core.vectors = value
        elif address == _AIRCR and value & _SYSRESETREQ:
            self._request_reset(SOFTWARE)
        elif address == _STIR:
            core.pend(FIRST_INTERRUPT + value)
        elif _ISER <= address < _ICER + 0x80:
            for line in (8 * (address & 0x7F) + bit for bit in range(32) if value >> bit & 1):
                core.priorities.pop(FIRST_INTERRUPT + line, None)
                if address < _ICER:
                    priority = self.registers[_IPR + line & ~3] >> 8 * (line & 3) & 0xFF
                    core.priorities[FIRST_INTERRUPT + line] = priority
            core.end_slice()

    def _write_backup(self, address: int, value: int) -> None:
        if self.registers[_PWR_CR] & _BACKUP_UNLOCKED:
            if address == _RCC_BDCR and value & _BACKUP_RESET:
                self.backup.clear()
            if address == _RCC_BDCR or self.backup[_RCC_BDCR] & _RTC_ENABLED:
                self.backup[address] = value

    def _poll_time(self) -> int:
        """A delay loop is hurried along, which makes it at most a quarter, or 50 us, too long."""
        now = self._clock.now()
        if now - self._last_poll > _SPINNING_CYCLES:
            self._spin_began = now
        elif (skip := min((now - self._spin_began) // 4, _LONGEST_SKIP, self._clock.next_due - now)) > 0:
            self._clock.settled += skip
            self._core.end_slice()
            now += skip
        self._last_poll = now
        return now

    def _on_tick(self) -> None:
        self._core.pend(SYSTICK)
        self._await_tick()

    def _await_tick(self) -> None:
        self._tick.ring_at((self._clock.now() // CYCLES_PER_MS + 1) * CYCLES_PER_MS)


class BackupRam:
    def __init__(self, system: System) -> None:
        self.memory = bytearray(4096)
        self._registers = system.registers
        self._chance = random.Random(0)

    def lose_power(self) -> None:
        self.memory[:] = self._chance.randbytes(len(self.memory))

    def read(self, offset: int) -> int:
        is_clocked = self._registers[_RCC_AHB1ENR] & _BACKUP_RAM_CLOCK
        return int.from_bytes(self.memory[offset : offset + 4], "little") if is_clocked else 0

    def write(self, offset: int, value: int, size: int) -> None:
        if self._registers[_RCC_AHB1ENR] & _BACKUP_RAM_CLOCK and self._registers[_PWR_CR] & _BACKUP_UNLOCKED:
            self.memory[offset : offset + size] = (value % (1 << 8 * size)).to_bytes(size, "little")
