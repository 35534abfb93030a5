"""The console's replies as typed values. A parser raises ValueError or KeyError for a damaged reply."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from evencell.shape import Shape

Setting = int | str
Number = TypeVar("Number", int, float)

_CELL = re.compile(
    r" *(\d+) +(-?\d+\.\d{4}) +(-?\d+\.\d{4}) +(-?\d+\.\d) +(-?\d+)"
    r"(?: +(\d+) +(\d+\.\d) +(-?\d+|none))?"
)
_FAULT = re.compile(
    r"(?P<name>\S+)(?: (?P<place>[a-z]+) (?P<number>\d+))?(?: (?P<value>-?\d+) (?P<unit>\S+))?"
    r" at (?P<at_s>\d+\.\d+) s of boot (?P<boot>\d+)(?:, (?P<times>\d+) times)?"
)


@dataclass(frozen=True)
class _Live:
    time_s: float  # since the board started
    state: str
    mode: str
    transfer: str | None  # "3>9" moves charge from cell 3 to cell 9
    spread_mv: float  # the firmware's estimate
    string_ma: int
    converter_ma: tuple[int, ...]
    faults: tuple[str, ...]


@dataclass(frozen=True)
class Status(_Live):
    phase_deg: tuple[float, ...]
    temperature_c: tuple[float, ...]
    charge_allowed: bool
    discharge_allowed: bool
    topology: str
    policy: str
    modules: int
    cells_per_module: int | list[int]  # a list where they differ
    settings: str  # defaults, saved or unsaved
    # A board that has an older firmware, or leaves a feature out, gives the defaults of these.
    expected_ma: tuple[int, ...] = ()  # what converter_ma should be
    warnings: tuple[str, ...] = ()
    charge_limit_mv: int | None = None  # of the whole pack
    charge_limit_ma: int | None = None
    discharge_limit_mv: int | None = None
    discharge_limit_ma: int | None = None
    soc_pct: float | None = None
    soc_doubt_pct: float | None = None
    health_pct: int | None = None
    capacity_mah: int | None = None
    cell_mah: tuple[int, ...] = ()  # each cell's capacity
    precharge: str | None = None  # open, filling or closed
    on_bench: bool = False  # the readings are simulated
    left_out: tuple[str, ...] = ()  # features

    @property
    def shape(self) -> Shape:
        return Shape.of(self.modules, self.cells_per_module)


@dataclass(frozen=True)
class Record(_Live):
    """One line of the stream."""

    cell_mv: tuple[float, ...]


@dataclass(frozen=True)
class CellReading:
    number: int
    voltage_v: float
    ocv_v: float
    soc_pct: float
    equalizer_ma: int
    # From `cells full` alone.
    capacity_mah: int | None = None
    doubt_pct: float | None = None  # of the capacity
    resistance_uohm: int | None = None  # until a step of current has shown it, None


@dataclass(frozen=True)
class Fault:
    name: str
    place: str | None  # what `number` counts: cell, tap or module
    number: int | None
    value: int | None
    unit: str | None
    at_s: float
    boot: int
    times: int = 1  # of which this describes the last


@dataclass(frozen=True)
class Faults:
    standing: tuple[Fault, ...]
    log: tuple[Fault, ...]
    warnings: tuple[Fault, ...] = ()  # the last of each name, whether or not it stands


@dataclass(frozen=True)
class Version:
    firmware: str
    interpreter: str


def parse_status(lines: list[str]) -> Status:
    fields = dict(line.split(": ", 1) for line in lines)
    return Status(
        **_live(fields),
        phase_deg=tuple(map(float, _items(fields["phase_deg"]))),
        temperature_c=tuple(map(float, _items(fields["temperature_c"]))),
        charge_allowed=fields["charge_allowed"] == "yes",
        discharge_allowed=fields["discharge_allowed"] == "yes",
        topology=fields["topology"],
        policy=fields["policy"],
        modules=int(fields["modules"]),
        cells_per_module=Shape(tuple(map(int, fields["cells_per_module"].split(",")))).cells_per_module,
        settings=fields["settings"],
        expected_ma=tuple(map(int, _items(fields.get("expected_ma", "")))),
        warnings=tuple(_items(fields.get("warnings", ""))),
        charge_limit_mv=_optional(int, fields.get("charge_limit_mv")),
        charge_limit_ma=_optional(int, fields.get("charge_limit_ma")),
        discharge_limit_mv=_optional(int, fields.get("discharge_limit_mv")),
        discharge_limit_ma=_optional(int, fields.get("discharge_limit_ma")),
        soc_pct=_optional(float, fields.get("soc_pct")),
        soc_doubt_pct=_optional(float, fields.get("soc_doubt_pct")),
        health_pct=_optional(int, fields.get("health_pct")),
        capacity_mah=_optional(int, fields.get("capacity_mah")),
        cell_mah=tuple(map(int, _items(fields.get("cell_mah", "")))),
        precharge=fields.get("precharge"),
        on_bench="bench" in fields,
        left_out=tuple(_items(fields.get("left_out", ""))),
    )


def parse_record(line: str) -> Record:
    fields = dict(word.split("=", 1) for word in line.removeprefix("@").split())
    return Record(**_live(fields), cell_mv=tuple(map(float, _items(fields["cell_mv"]))))


def parse_cells(lines: list[str]) -> list[CellReading]:
    cells = []
    for number, line in enumerate(lines[1:], start=1):
        match = _CELL.fullmatch(line)
        if not match or int(match[1]) != number:
            raise ValueError(line)
        live = float(match[2]), float(match[3]), float(match[4]), int(match[5])
        learned = _optional(int, match[6]), _optional(float, match[7]), _optional(int, match[8])
        cells.append(CellReading(number, *live, *learned))
    return cells


def parse_settings(lines: list[str]) -> dict[str, Setting]:
    pairs = (line.split(" = ") for line in lines)
    return {name: int(value) if value.removeprefix("-").isdigit() else value for name, value in pairs}


def parse_faults(lines: list[str]) -> Faults:
    lists: dict[str, list[Fault]] = {"standing": [], "log": [], "warning": []}
    for line in lines:
        kind, entry = line.split(": ", 1)
        if entry != "none":
            lists[kind].append(parse_fault(entry))
    return Faults(tuple(lists["standing"]), tuple(lists["log"]), tuple(lists["warning"]))


def parse_fault(entry: str) -> Fault:
    """As in "overvoltage cell 3 4262 mV at 12.300 s of boot 2"."""
    match = _FAULT.fullmatch(entry)
    if not match:
        raise ValueError(entry)
    number, value = (None if text is None else int(text) for text in match.group("number", "value"))
    at_s, boot, times = float(match["at_s"]), int(match["boot"]), int(match["times"] or 1)
    return Fault(match["name"], match["place"], number, value, match["unit"], at_s, boot, times)


def parse_version(lines: list[str]) -> Version:
    firmware, interpreter, *_ = lines
    return Version(firmware.removeprefix("evencell "), interpreter)


def _optional(kind: type[Number], text: str | None) -> Number | None:
    return None if text is None or text == "none" else kind(text)


def _items(text: str) -> list[str]:
    return [] if text in ("none", "") else text.split(",")


def _live(fields: Mapping[str, str]) -> dict[str, Any]:
    return {
        "time_s": float(fields["time_s"]),
        "state": fields["state"],
        "mode": fields["mode"],
        "transfer": None if fields["transfer"] == "none" else fields["transfer"],
        "spread_mv": float(fields["spread_mv"]),
        "string_ma": int(fields["string_ma"]),
        "converter_ma": tuple(map(int, _items(fields["converter_ma"]))),
        "faults": tuple(_items(fields["faults"])),
    }
