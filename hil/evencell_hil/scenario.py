"""Scenario files: a plant, what the firmware is told, what happens when, and what must come of it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from evencell.errors import InputError
from evencell.files import Table, locate, read_versioned_toml, toml_names, unknown, validate
from evencell.plant import FAULT_KINDS, Plant, PlantSpec, check_fault
from evencell_fw.console.line import MAX_LINE
from evencell_fw.errors import Refused
from evencell_fw.settings import Settings
from evencell_hil.expect import Expect

BUNDLED = Path(__file__).parent / "scenarios"
VERSION = 1
MAX_DURATION_S = 400 * 86_400
LONGEST_SAMPLE_PERIOD_MS = 10_000
MAX_TRACE_PERIOD_S = 10  # where a scenario gives none

DEFAULT_STALL_S = 0.5
FRAME_FAULTS = ("frame-corrupt", "frame-dropped", "frame-repeated")
# Faults of the processor and the link, which the bench causes itself: what each does, and its value's range.
BENCH_FAULTS: dict[str, tuple[str, tuple[float, float] | None]] = {
    "link-loss": ("The firmware's clock runs on, but no readings arrive", None),
    "reset": ("The watchdog restarts the processor", None),
    "power-cycle": ("The processor restarts as at power-up", None),
    "storage-cut": ("The same, with every stored file half written", None),
    "stall": ("One sample comes late, by `value` seconds (0.5)", (0, 60)),
    "usb-unplug": ("An emulated board's cable is pulled; a board fed by the bench goes on as it was", None),
    "frame-corrupt": ("A share `value` (0.2) of frames, either way, has a wrong character", (0, 1)),
    "frame-dropped": ("A share `value` (0.2) of frames, either way, is lost", (0, 1)),
    "frame-repeated": ("A share `value` (0.2) of frames arrives twice", (0, 1)),
}

Seconds = Annotated[float, Field(ge=0, le=MAX_DURATION_S)]


class Fault(Table):
    at_s: Seconds = 0.0
    kind: str
    cell: int | None = None
    value: float | None = None
    duration_s: Seconds | None = None  # then the cause is removed

    @field_validator("kind")
    @classmethod
    def _known_kind(cls, kind: str) -> str:
        if kind not in FAULT_KINDS and kind not in BENCH_FAULTS:
            raise ValueError(unknown("fault", kind, [*FAULT_KINDS, *BENCH_FAULTS]))
        return kind

    def check(self, spec: PlantSpec) -> None:
        """Refuse a fault that does not suit the plant. The message begins with the key."""
        if self.kind in FAULT_KINDS:
            check_fault(spec, self.kind, self.cell, self.value)
        elif self.value is not None:
            limits = BENCH_FAULTS[self.kind][1]
            if limits is None:
                raise InputError(f"value: {self.kind} takes none")
            if not limits[0] <= self.value <= limits[1]:
                raise InputError(f"value: should be {limits[0]} to {limits[1]}, not {self.value:g}")


class Command(Table):
    at_s: Seconds = 0.0
    line: str

    @field_validator("line")
    @classmethod
    def _can_be_typed(cls, line: str) -> str:
        if (
            not (line.strip() and line.isascii() and line.isprintable())
            or "~" in line
            or len(line) > MAX_LINE
        ):
            raise ValueError(f"should be a console command: 1 to {MAX_LINE} printable characters without ~")
        return line


class Scenario(PlantSpec):
    version: Literal[1] = 1
    description: str = ""
    policy: Literal["auto", "published"] = "auto"
    duration_s: Annotated[float, Field(gt=0, le=MAX_DURATION_S)] = 43_200.0
    stop_when_balanced: bool = True
    sample_period_ms: Annotated[int, Field(ge=20, le=LONGEST_SAMPLE_PERIOD_MS)] | None = None
    trace_period_s: Annotated[float, Field(ge=0.001, le=MAX_DURATION_S)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    start: bool = True  # whether the bench types start
    settings: dict[str, Any] = Field(default={})
    fault: list[Fault] = Field(default=[])
    command: list[Command] = Field(default=[])
    expect: Expect = Expect()
    can: Literal["pylon", "victron"] | None = None  # the frames that the firmware sends

    _source: Path = PrivateAttr(default=Path("scenario"))

    @model_validator(mode="after")
    def _fits_the_run(self) -> Self:
        times = {"fault": [item.at_s for item in self.fault], "command": [item.at_s for item in self.command]}
        for key, times_s in times.items():
            for number, at_s in enumerate(times_s, 1):
                if at_s >= self.duration_s:
                    raise ValueError(f"{key}[{number}].at_s: should be under duration_s, {self.duration_s:g}")
        for number, segment in enumerate(self.load, 1):
            if segment.follow_limits and not self.can:
                raise ValueError(f'load[{number}].follow_limits: needs can = "pylon" or "victron"')
        for number, fault in enumerate(self.fault, 1):
            try:
                fault.check(self)
            except InputError as error:
                raise ValueError(f"fault[{number}].{error}") from error
        return self

    @property
    def name(self) -> str:
        return self._source.stem

    @property
    def source(self) -> Path:
        return self._source

    def make_plant(self, seed: int) -> Plant:
        try:
            return Plant(self, seed, self._source.parent)
        except InputError as error:
            raise InputError(f"{self._source}: {error}") from error

    def firmware_config(self, plant: Plant) -> dict[str, Any]:
        """All that the firmware is told: the pack's shape, its nominal cell, and design values."""
        settings = {**plant.nameplate(), "policy": self.policy, **self.settings}
        if self.sample_period_ms is not None:
            settings["sample_period_ms"] = self.sample_period_ms
        config = {
            "topology": self.topology,
            "modules": self.pack.modules,
            "cells_per_module": self.pack.cells_per_module,
            "cell": plant.told_cell.nominal(),
            "longest_sample_period_ms": LONGEST_SAMPLE_PERIOD_MS,
            "settings": settings,
        }
        if self.can:
            config["can"] = self.can
        if self.dc_link and self.dc_link.precharge_ms:
            config["precharge_ms"] = self.dc_link.precharge_ms
        try:
            Settings(config)
        except Refused as error:
            raise InputError(f"{self._source}: settings: {self._explain(error, config)}") from error
        return config

    def _explain(self, error: Refused, config: dict[str, Any]) -> str:
        if str(error).startswith("unknown setting"):
            known = [row[0] for row in Settings({**config, "settings": {}}).rows]
            return unknown("setting", next(name for name in config["settings"] if name not in known), known)
        return str(error)


def make_scenario(data: dict[str, Any], source: Path | str = "scenario") -> Scenario:
    """A scenario from a file's keys. source names it in messages; relative paths start there."""
    scenario = validate(Scenario, data, source)
    scenario._source = Path(source)
    return scenario


def bundled_names() -> list[str]:
    return toml_names(BUNDLED)


def find_scenario(name_or_path: str | Path) -> Path:
    return locate("scenario", name_or_path, BUNDLED)


def load_scenario(name_or_path: str | Path, changes: Mapping[str, Any] | None = None) -> Scenario:
    """A file or a bundled scenario. A table among the changes is merged into the file's; the rest replace."""
    path = find_scenario(name_or_path)
    data = read_versioned_toml(path, VERSION)
    if not data:
        raise InputError(f"{path}: holds no keys; `evencell-hil list demo` prints an example")
    for key, value in (changes or {}).items():
        both_tables = isinstance(value, dict) and isinstance(data.get(key), dict)
        data[key] = data[key] | value if both_tables else value
    return make_scenario(data, path)
