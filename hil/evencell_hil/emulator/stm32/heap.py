"""Reads MicroPython's heap from outside, so that measuring it takes none."""

import struct
from typing import NamedTuple

import numpy as np

from evencell.errors import LinkError

from .core import RAM, STACK, Core

_BLOCK_BYTES = 16
_BLOCKS_PER_BYTE = 4
# mp_state_mem_area_t begins with the allocation table, its length, the finaliser table, and the pool's ends.
_AREA = struct.Struct("<5I")


class Heap(NamedTuple):
    """Garbage counts as used until MicroPython collects it."""

    free: int
    longest_free: int
    size: int


class HeapGauge:
    def __init__(self, core: Core) -> None:
        self._uc = core.uc
        ram = core.uc.mem_read(RAM, STACK - RAM)
        for at in range(0, len(ram) - _AREA.size, 4):
            self._table, self._length, _, start, end = _AREA.unpack_from(ram, at)
            if RAM < self._table < start < end == start + self._length * _BLOCKS_PER_BYTE * _BLOCK_BYTES:
                return
        raise LinkError("MicroPython has not set up its heap")

    def read(self) -> Heap:
        table = np.frombuffer(self._uc.mem_read(self._table, self._length), np.uint8)
        states = (table[:, None] >> np.arange(0, 8, 2, dtype=np.uint8) & 3).ravel()
        gaps = np.diff(np.flatnonzero(states), prepend=-1, append=states.size) - 1
        return Heap(*(int(blocks) * _BLOCK_BYTES for blocks in (gaps.sum(), gaps.max(), states.size)))
