"""A Cortex-M4 on Unicorn, which only executes instructions: time and interrupts are added here."""

import ctypes
from collections.abc import Callable
from typing import Any

from unicorn import UC_ARCH_ARM, UC_MODE_MCLASS, UC_MODE_THUMB, UC_PROT_READ, UC_PROT_WRITE
from unicorn import arm_const as arm
from unicorn.unicorn_py3.unicorn import Uc, UcError

from evencell.errors import LinkError

from .clock import CYCLES_PER_MS, Clock

# Assumed, not measured: flash wait states, loads and branches put the interpreter at about 100 MIPS.
CYCLES_PER_INSTRUCTION = 1.68
SYSTICK = 15
FIRST_INTERRUPT = 16

_SYSTEM_MEMORY = 0x1FFF0000
_HANDLER_RETURN = _SYSTEM_MEMORY + 0x100  # where a handler's return address points, and Unicorn stops
_CALIBRATION_LOOP = b"\xfe\xe7"  # b .
_THUMB_STATE = 1 << 24
_EXCEPTION_FRAME_BYTES = 0x68
_THREAD_PRIORITY = 256
# Instructions between looks at a mask that holds an interrupt off. ticks_us relies on a prompt SysTick.
_PRIMASK_SLICE, _BASEPRI_SLICE = 4, 400
_CORE_COUPLED_RAM, RAM, STACK, _RAM_END = 0x10000000, 0x20000000, 0x2001C000, 0x20020000


class Core:
    """Exceptions go by their number in the vector table. A handler is called like a function."""

    def __init__(self) -> None:
        self.uc = Uc(UC_ARCH_ARM, UC_MODE_THUMB | UC_MODE_MCLASS)
        self.uc.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4)
        self.uc.mem_map(_SYSTEM_MEMORY, 0x10000)
        self.uc.mem_map(RAM, STACK - RAM)
        # Unicorn stores much faster to memory that cannot hold code.
        self.uc.mem_map(STACK, _RAM_END - STACK, UC_PROT_READ | UC_PROT_WRITE)
        self.uc.mem_map(_CORE_COUPLED_RAM, 0x10000, UC_PROT_READ | UC_PROT_WRITE)
        self._executed, self._allowed = self._find_counters()
        self.clock = Clock(lambda: int(self._executed.value * CYCLES_PER_INSTRUCTION), self.end_slice)
        self.vectors = 0
        self.priorities: dict[int, int] = {}  # of the enabled exceptions; the lowest comes first
        self.pending: set[int] = set()
        self._interrupted: list[tuple[Any, int, int]] = []  # registers, address and priority
        self._pc = 0
        self._priority = _THREAD_PRIORITY
        self._asleep = False
        self._frozen_until = 0
        self._after_reset = self.uc.context_save()

    def map_registers(
        self, start: int, size: int, read: Callable[[int], int], write: Callable[[int, int, int], None]
    ) -> None:
        """`read` gives the word at an offset, and `write` takes an offset, a value and its size."""

        def read_part(uc: Any, offset: int, size: int, _: None) -> int:
            word = read(offset & ~3)
            return word if size == 4 else word >> 8 * (offset & 3) & (1 << 8 * size) - 1

        self.uc.mmio_map(
            start, size, read_part, None, lambda uc, offset, size, value, _: write(offset, value, size), None
        )

    def word(self, address: int) -> int:
        return int.from_bytes(self.uc.mem_read(address, 4), "little")

    def reset(self, vectors: int) -> None:
        self.uc.context_restore(self._after_reset)
        self.uc.reg_write(arm.UC_ARM_REG_SP, self.word(vectors))
        self.vectors, self._pc = vectors, self.word(vectors + 4)
        self._priority, self._asleep, self._frozen_until = _THREAD_PRIORITY, False, 0
        for state in (self.priorities, self.pending, self._interrupted):
            state.clear()

    def pend(self, exception: int) -> None:
        self.pending.add(exception)
        self.end_slice()

    def freeze(self, duration: int) -> None:
        """Execute nothing for so many cycles, not even handlers."""
        self._frozen_until = self.clock.now() + duration
        self.end_slice()

    def end_slice(self) -> None:
        """Have `step` return after this instruction."""
        self._allowed.value = self._executed.value

    def step(self) -> None:
        """Run or sleep up to the next alarm, or less."""
        clock = self.clock
        idle = min(max(0, clock.next_due - clock.settled), CYCLES_PER_MS)
        if self._frozen_until > clock.settled:
            clock.pass_time(min(idle, self._frozen_until - clock.settled))
            return
        instructions = int(idle / CYCLES_PER_INSTRUCTION) + 1
        if self.pending and (look_again := self._take_exception()):
            instructions = min(instructions, look_again)
        if not self._asleep:
            self._execute(instructions)
            idle = 0
        clock.pass_time(idle)

    def _execute(self, instructions: int) -> None:
        try:
            self.uc.emu_start(self._pc | 1, _HANDLER_RETURN, count=instructions)
        except UcError as error:
            at = self.uc.reg_read(arm.UC_ARM_REG_PC)
            raise LinkError(f"the emulated pyboard crashed at {at:#x}: {error}") from error
        finally:
            self.clock.settled = self.clock.now()
            self._executed.value = 0
        self._pc = self.uc.reg_read(arm.UC_ARM_REG_PC)
        if self._pc == _HANDLER_RETURN:
            registers, self._pc, self._priority = self._interrupted.pop()
            self.uc.context_restore(registers)
        else:
            self._asleep = self.uc.mem_read(self._pc - 2, 2) == b"\x30\xbf"  # WFI

    def _take_exception(self) -> int | None:
        """If a mask holds it off, the instructions after which to try again."""
        uc = self.uc
        waiting = [(self.priorities[each], each) for each in self.pending if each in self.priorities]
        priority, exception = min(waiting, default=(_THREAD_PRIORITY, 0))
        if priority >= self._priority:
            return None
        if priority >= (uc.reg_read(arm.UC_ARM_REG_BASEPRI) or _THREAD_PRIORITY):
            return _BASEPRI_SLICE
        self._asleep = False
        if uc.reg_read(arm.UC_ARM_REG_PRIMASK):
            return _PRIMASK_SLICE
        self.pending.remove(exception)
        self._interrupted.append((uc.context_save(), self._pc, self._priority))
        uc.reg_write(arm.UC_ARM_REG_XPSR, _THUMB_STATE)
        uc.reg_write(arm.UC_ARM_REG_SP, uc.reg_read(arm.UC_ARM_REG_SP) - _EXCEPTION_FRAME_BYTES & ~7)
        uc.reg_write(arm.UC_ARM_REG_LR, _HANDLER_RETURN | 1)
        self._pc, self._priority = self.word(self.vectors + 4 * exception), priority
        return None

    def _find_counters(self) -> tuple[ctypes.c_size_t, ctypes.c_size_t]:
        """Unicorn's count of executed instructions, and their limit, for which it has no interface.

        They give each register access its exact time. A run of known length shows where they are.
        """
        length = 12_345
        self.uc.mem_write(_SYSTEM_MEMORY, _CALIBRATION_LOOP)
        self.uc.emu_start(_SYSTEM_MEMORY | 1, _HANDLER_RETURN, count=length)
        size = ctypes.sizeof(ctypes.c_size_t)
        engine = self.uc._uch.value or 0
        for address in range(engine, engine + 256 * size, size):
            executed, allowed = (ctypes.c_size_t.from_address(address + at) for at in (0, size))
            if (executed.value, allowed.value) == (length + 1, length):
                executed.value = 0
                return executed, allowed
        raise LinkError("this version of unicorn cannot time instructions; run: pip install 'unicorn==2.1.4'")
