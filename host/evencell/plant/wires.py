"""All that passes between the firmware and the plant: output wires one way, sensor readings the other."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Leg:
    """A running half bridge at 50 % duty. A positive phase leads."""

    frequency_hz: int
    phase_deg: float
    dead_time_ns: int


@dataclass(frozen=True, slots=True)
class Pulses:
    """A train on bank 0: first for on_ns, a gap, second, and a gap that ends the period.

    Lines in both words stay closed through the first gap.
    """

    first: int
    second: int
    on_ns: int
    gap_ns: int
    period_ns: int


@dataclass(frozen=True, slots=True)
class Wires:
    """The state of every output."""

    lines: tuple[int, ...]  # a word for each bank, a bit for each switch line
    legs: tuple[Leg | None, ...]  # None: both gates low
    pulses: Pulses | None = None
    charge_allowed: bool = False
    discharge_allowed: bool = False
    precharge: bool = False


@dataclass(slots=True)
class Readings:
    """What the sensors read at one instant, in the units of evencell_fw.sample.Sample."""

    cell_uv: NDArray[np.int32]
    temperature_mc: list[int]
    status: bytes
    converter_ma: list[int]
    string_ma: int
    open_tap: int
    tripped: bool
    bus_live: bool
