"""Estimates what the firmware takes of a pyboard's heap. benchmarks/heap.py checks it on the emulator."""

from collections.abc import Mapping
from typing import Any

from evencell.shape import Shape

HEAP_BYTES = 103_680  # of MicroPython 1.25's standard build
LEAST_FREE_BYTES = 8192  # for replies, plans and records

# Fitted to the bundled boards, with a full fault log and under a bench. They come out about 3 KB high.
_BYTES_PER_MODULE_BYTE = 2.1
_BYTES_PER_CELL = 300


def estimate(config: Mapping[str, Any], module_bytes: int) -> int:
    """`module_bytes` is the size of the compiled modules without their bytecode."""
    cells = Shape.from_keys(config).count
    return round(_BYTES_PER_MODULE_BYTE * module_bytes) + _BYTES_PER_CELL * cells
