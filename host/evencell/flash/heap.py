"""Estimates what the firmware takes of a pyboard's heap. benchmarks/heap.py checks it on the emulator."""

from collections.abc import Mapping
from typing import Any

from evencell.shape import Shape

HEAP_BYTES = 103_680  # of MicroPython 1.25's standard build
LEAST_FREE_BYTES = 8192  # for replies, plans and records

# Fitted to the bundled boards, with a full fault log and under a bench, and rounded up.
_FIXED_BYTES = 20_000
_BYTES_PER_MODULE_BYTE = 1.5
_BYTES_PER_CELL = 200


def estimate(config: Mapping[str, Any], module_bytes: int) -> int:
    """`module_bytes` is the size of the compiled modules without their bytecode."""
    cells = Shape.from_keys(config).count
    return _FIXED_BYTES + round(_BYTES_PER_MODULE_BYTE * module_bytes) + _BYTES_PER_CELL * cells
