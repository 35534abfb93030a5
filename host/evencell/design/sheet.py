"""A design sheet: the parts, what follows from them, and the rules that they break."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from evencell.design.pack import Pack
from evencell.errors import InputError
from evencell.files import validate
from evencell.plant import PlantSpec, Wires
from evencell.plant.converter import Converter, Flow
from evencell.plant.topologies import TOPOLOGIES
from evencell_fw.settings import Settings

Section = Literal["Parts", "Assumptions", "Stress", "Count", "Performance"]

_LIMIT_MARGIN = 1.2

# By the last word of a key: the unit's symbol, and its size in SI units.
_UNITS = {
    "a": ("A", 1.0),
    "count": ("", 1.0),
    "deg": ("deg", 1.0),
    "efficiency": ("", 1.0),
    "khz": ("kHz", 1e3),
    "min": ("min", 60.0),
    "mj": ("mJ", 1e-3),
    "mohm": ("mOhm", 1e-3),
    "mv": ("mV", 1e-3),
    "nf": ("nF", 1e-9),
    "pct": ("%", 1e-2),
    "ratio": ("", 1.0),
    "uf": ("uF", 1e-6),
    "uh": ("uH", 1e-6),
    "us": ("us", 1e-6),
    "v": ("V", 1.0),
    "w": ("W", 1.0),
}


@dataclass(frozen=True)
class Row:
    section: Section
    label: str
    value: float  # in the unit that ends the row's key
    unit: str
    note: str

    @property
    def replaceable(self) -> bool:
        return self.section in ("Parts", "Assumptions")


@dataclass
class Sheet:
    """Calculators pass SI values in and get SI values back; rows hold them in their keys' units."""

    topology: str
    pack: Pack
    current_a: float
    frequency_hz: int
    chosen: Mapping[str, float]
    rows: dict[str, Row] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, int | str] = field(default_factory=dict)  # that make the firmware drive this design
    refusal: str | None = None  # why the firmware cannot drive it

    def __getitem__(self, key: str) -> float:
        return self.rows[key].value

    def part(self, key: str, label: str, value: float, note: str, section: Section = "Parts") -> float:
        """Enter a value that the user may replace, and return the one that holds."""
        symbol, size = _unit(key)
        if key in self.chosen:
            note = f"your choice, in place of {value / size:.3g} {symbol}".rstrip()
            value = self.chosen[key] * size
        return self.figure(section, key, label, value, note)

    def assume(self, key: str, label: str, value: float | None = None, note: str = "") -> float:
        """Enter a property of the parts. Without a value, it is the prototype's, from the plant model."""
        if value is None:
            value = TOPOLOGIES[self.topology].circuit_table.model_fields[key].default * _unit(key)[1]
        return self.part(key, label, value, note, "Assumptions")

    def setting(self, key: str, label: str) -> float:
        """Enter one of the firmware's settings, which are whole numbers, with its default."""
        size = _unit(key)[1]
        if self.chosen.get(key, 0) % 1:
            raise InputError(f"{key} should be a whole number, not {self.chosen[key]:g}")
        value = self.assume(key, label, int(self.defaults.get(key)) * size)
        self.settings[key] = round(value / size)
        return value

    def allow(self, key: str, current_a: float) -> None:
        """Raise one of the firmware's current limits, in mA, if it would hold this design back."""
        needed_ma = math.ceil(current_a * _LIMIT_MARGIN * 10) * 100
        if needed_ma > int(self.defaults.get(key)):
            self.settings[key] = needed_ma

    def allow_mean(self, current_a: float) -> None:
        self.allow("max_current_ma", current_a)
        self.allow("overcurrent_ma", current_a * _LIMIT_MARGIN)

    def firmware_config(self) -> dict[str, Any]:
        return {"topology": self.topology, **self.pack.shape.as_keys(), "cell": self.pack.cell.nominal()}

    @cached_property
    def defaults(self) -> Settings:
        """The firmware's settings for this pack, before the design changes any."""
        return Settings(self.firmware_config())

    def figure(self, section: Section, key: str, label: str, value: float, note: str = "") -> float:
        symbol, size = _unit(key)
        self.rows[key] = Row(section, label, value / size, symbol, note)
        return value

    def outcome(self, delivered_a: float, time_s: float) -> None:
        """Enter the two figures that every topology ends with."""
        note = "less a bystander's; at the start, with losses"
        self.figure("Performance", "delivered_a", "Current into the low cell", delivered_a, note)
        self.figure("Performance", "time_min", "Balancing time", time_s, "within its module")

    def rule(self, holds: bool, warning: str) -> None:
        if not holds:
            self.warnings.append(warning)

    def circuit(self) -> dict[str, float]:
        """The [circuit] table of a scenario with these parts."""
        known = TOPOLOGIES[self.topology].circuit_table.model_fields
        values = {key: float(f"{row.value:.4g}") for key, row in self.rows.items()}
        return {
            key: value for key, value in {"frequency_hz": self.frequency_hz, **values}.items() if key in known
        }

    def converter(self) -> Converter[Any]:
        """The plant's model of the parts entered so far."""
        tables = {"topology": self.topology, "pack": self.pack.shape.as_keys(), "circuit": self.circuit()}
        return validate(PlantSpec, tables, "this design").converter()

    def flow(self, wires: Wires) -> Flow:
        """The currents and losses under these outputs, with the pack at its start."""
        cell_v = np.full(self.pack.cells, self.pack.high_v)
        cell_v[0] = self.pack.low_v
        return self.converter().steady(wires, cell_v, self.pack.resistance_ohm)


def resonance_hz(inductance_h: float, capacitance_f: float) -> float:
    return 1 / (2 * math.pi * math.sqrt(inductance_h * capacitance_f))


def resonant_partner(part: float, frequency_hz: float) -> float:
    """The capacitance that resonates with an inductance at this frequency, or the reverse."""
    return 1 / ((2 * math.pi * frequency_hz) ** 2 * part)


def threshold(holds: Callable[[float], bool], low: float, high: float) -> float:
    """The least value from which a condition holds, between two positive ones, to five figures."""
    while high / low > 1 + 1e-5:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _unit(key: str) -> tuple[str, float]:
    return _UNITS[key.rpartition("_")[2]]
