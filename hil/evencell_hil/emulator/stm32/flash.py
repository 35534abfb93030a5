"""The flash memory and its controller. The processor stands still while either operation lasts."""

import ctypes
import mmap
import random
from collections.abc import Callable, Mapping
from functools import partial
from itertools import accumulate

from unicorn import UC_HOOK_MEM_WRITE_PROT, UC_PROT_EXEC, UC_PROT_READ

from evencell.errors import LinkError

from .clock import CYCLES_PER_MS, CYCLES_PER_US, Alarm
from .core import Core

FLASH_START = 0x08000000
FLASH_BYTES = 0x100000
CONTROLLER = 0x40023C00

_SECTOR_KIB = (16, 16, 16, 16, 64, *[128] * 7)
_SECTOR_STARTS = tuple(1024 * kib for kib in accumulate(_SECTOR_KIB, initial=0))
# ST's typical times at 3.3 V (DS8626, table 40).
_ERASE_MS = {16: 250, 64: 550, 128: 1000}
_PROGRAM_US = 16
_ACR, _KEYR, _SR, _CR = 0x00, 0x04, 0x0C, 0x10
_KEYS = (0x45670123, 0xCDEF89AB)
_PROGRAM, _ERASE_SECTOR, _START, _LOCK = 1 << 0, 1 << 1, 1 << 16, 1 << 31


class Flash:
    """An operation that a reset cuts short changes only some of its bits.

    `on_busy` is told the cycles that each will take, and `erased` lists the sectors in their order.
    """

    def __init__(self, core: Core, image: Mapping[int, bytes], is_resetting: Callable[[], bool]) -> None:
        self.memory = mmap.mmap(-1, FLASH_BYTES, access=mmap.ACCESS_COPY)
        self.memory[:] = b"\xff" * FLASH_BYTES
        self.erased: list[int] = []
        self.on_busy: Callable[[int], None] = lambda duration: None
        self._clock = core.clock
        self._core = core
        self._is_resetting = is_resetting
        self._chance = random.Random(0)
        self.reset()
        for address, part in image.items():
            self.memory[address - FLASH_START : address - FLASH_START + len(part)] = part
        # The processor reads this memory directly. Each store comes here before it lands.
        pointer = ctypes.addressof(ctypes.c_char.from_buffer(self.memory))
        core.uc.mem_map_ptr(FLASH_START, FLASH_BYTES, UC_PROT_READ | UC_PROT_EXEC, pointer)
        core.uc.hook_add(UC_HOOK_MEM_WRITE_PROT, self._program)

    def reset(self) -> None:
        self._registers = {_ACR: 0, _KEYR: 0, _CR: _LOCK}

    def read(self, offset: int) -> int:
        """No operation is ever seen busy, or fails."""
        return 0 if offset == _SR else self._registers.get(offset, 0)

    def write(self, offset: int, value: int, size: int) -> None:
        registers = self._registers
        if offset == _KEYR and (registers[_KEYR], value) == _KEYS:
            registers[_CR] &= ~_LOCK
        elif offset == _KEYR and (value != _KEYS[0] or not registers[_CR] & _LOCK):
            raise LinkError("a wrong key sequence has locked the emulated pyboard's flash")
        if offset == _CR and registers[_CR] & _LOCK:
            return
        registers[offset] = value & ~_START if offset == _CR else value
        if offset == _CR and value & _START and value & _ERASE_SECTOR:
            sector = value >> 3 & 15
            kib = _SECTOR_KIB[sector]
            self.erased.append(sector)
            self._change(_SECTOR_STARTS[sector], b"\xff" * 1024 * kib, _ERASE_MS[kib] * CYCLES_PER_MS)

    def _program(self, uc: object, access: int, address: int, size: int, value: int, _: None) -> bool:
        control, at = self._registers[_CR], address - FLASH_START
        if control & (_LOCK | _PROGRAM) != _PROGRAM or size != 1 << (control >> 8 & 3):
            raise LinkError(f"a store to flash at {address:#x} with FLASH_CR {control:#x}")
        cleared = int.from_bytes(self.memory[at : at + size], "little") & value
        self._change(at, cleared.to_bytes(size, "little"), _PROGRAM_US * CYCLES_PER_US)
        outcome = self.memory[at : at + size]
        if outcome != (value % (1 << 8 * size)).to_bytes(size, "little"):
            # Unicorn is about to store the value as it is.
            Alarm(self._clock, partial(self.memory.__setitem__, slice(at, at + size), outcome)).ring_in(0)
        return True

    def _change(self, at: int, wanted: bytes, duration: int) -> None:
        if self._is_resetting():
            return
        self.on_busy(duration)
        if duration >= self._clock.next_due - self._clock.now():
            self._core.end_slice()
        self._clock.pass_time(duration)
        if self._is_resetting():
            old, new = (int.from_bytes(each) for each in (self.memory[at : at + len(wanted)], wanted))
            wanted = (old ^ (old ^ new) & self._chance.getrandbits(8 * len(wanted))).to_bytes(len(wanted))
        self.memory[at : at + len(wanted)] = wanted
