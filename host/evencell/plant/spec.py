"""The scenario tables that describe the plant: [pack], [sensor], [[load]], [circuit] and [told]."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationInfo, field_validator, model_validator

from evencell.cells.schema import MAX_CURVE_POINTS, as_list
from evencell.errors import InputError
from evencell.files import Table, unknown, validate
from evencell.fit.options import Decimal, Discharge
from evencell.plant.converter import Circuit, Converter
from evencell.plant.dc_link import DcLinkSpec
from evencell.plant.inverter import InverterSpec
from evencell.plant.prototype import Prototype
from evencell.plant.prototype import allowed_shapes as allowed_shapes
from evencell.plant.topologies import TOPOLOGIES
from evencell.shape import MAX_CELLS_PER_MODULE, MAX_MODULES, Shape, checked_sizes, count_modules

MAX_SEGMENTS = 100_000
MAX_SECONDS = 1e9
MAX_LOAD_A = 1000


def _between(low: float, high: float) -> Any:
    return Field(ge=low, le=high)


# One number stands for every cell (or module).
_EACH = BeforeValidator(as_list)
Scales = Annotated[list[Annotated[float, _between(0.01, 100)]], _EACH]
Tolerance = Annotated[float, _between(0, 0.9)]
Gain = Annotated[float, _between(-10, 10)]  # negative for a sensor that is wired backwards
Celsius = Annotated[float, _between(-60, 150)]
Milliamps = Annotated[float, _between(0, 1e4)]
PROFILE_KEYS = (
    "profile_scale",
    "time_column",
    "current_column",
    "time_unit",
    "current_unit",
    "decimal",
    "discharge",
)
_PER_CELL = ("initial_ocv_v", "initial_soc", "capacity_scale", "resistance_scale", "self_discharge_scale")


class Pack(Table):
    """In a PlantSpec, the cell and the shape default to the topology's published prototype."""

    cell: str = "ncr18650pf"
    modules: Annotated[int, _between(1, MAX_MODULES)] = 1
    cells_per_module: Annotated[int | list[int], BeforeValidator(lambda sizes: checked_sizes(sizes, 1))] = 12
    capacity_ah: Annotated[float, _between(1e-4, 1e4)] | None = None
    initial_ocv_v: Annotated[list[Annotated[float, _between(0, 5)]], _EACH] | None = None
    initial_soc: Annotated[list[Annotated[float, _between(0, 1)]], _EACH] | None = None
    capacity_scale: Scales = Field(default=[1.0])
    resistance_scale: Scales = Field(default=[1.0])
    self_discharge_scale: Annotated[list[Annotated[float, _between(0, 1e6)]], _EACH] = Field(default=[1.0])
    capacity_tolerance: Tolerance = 0.0
    resistance_tolerance: Tolerance = 0.0
    self_discharge_tolerance: Tolerance = 0.0
    tap_resistance_mohm: Annotated[float, _between(0, 1000)] = 0.0
    temperature_c: Annotated[list[Celsius], _EACH] = Field(default=[25.0])

    @property
    def shape(self) -> Shape:
        return Shape.of(self.modules, self.cells_per_module)

    @property
    def cell_count(self) -> int:
        return self.shape.count

    @model_validator(mode="before")
    @classmethod
    def _count_listed_modules(cls, table: Any) -> Any:
        return count_modules(table)

    @model_validator(mode="after")
    def _has_one_start(self) -> Self:
        if self.initial_ocv_v is not None and self.initial_soc is not None:
            raise ValueError("give initial_ocv_v or initial_soc, not both")
        return self


class Sensor(Table):
    noise_mv: Annotated[float, _between(0, 1000)] = 0.3
    offset_mv: Annotated[list[Annotated[float, _between(-1000, 1000)]], _EACH] | None = None
    max_offset_mv: Annotated[float, _between(0, 1000)] = 1.2  # of the seeded offsets, without offset_mv
    string_noise_ma: Milliamps = 2.0
    string_offset_ma: Annotated[float, _between(-1e4, 1e4)] = 0.0
    converter_noise_ma: Milliamps = 2.0
    ready_after_s: Annotated[list[Annotated[float, _between(0, MAX_SECONDS)]], _EACH] = Field(default=[0.0])
    string_gain: Gain = 1.0
    string_drift_ma: Annotated[float, _between(-1e4, 1e4)] = 0.0  # the furthest that the zero wanders
    string_step_ma: Milliamps = 0.0  # of its ADC
    converter_gain: Annotated[list[Gain], _EACH] = Field(default=[1.0])
    converter_offset_ma: Annotated[list[Annotated[float, _between(-1e4, 1e4)]], _EACH] = Field(default=[0.0])
    converter_drift_ma: Annotated[float, _between(-1e4, 1e4)] = 0.0
    converter_step_ma: Milliamps = 0.0


class Told(Table):
    """Where what the firmware is told differs from the plant."""

    cell: str | None = None
    ocv_error_mv: Annotated[  # a curve, evenly spaced from empty to full
        list[Annotated[float, _between(-500, 500)]], Field(min_length=1, max_length=MAX_CURVE_POINTS), _EACH
    ] = Field(default=[0.0])
    capacity_scale: Annotated[float, _between(0.1, 10)] = 1.0
    resistance_scale: Annotated[float, _between(0.1, 10)] = 1.0
    tau_scale: Annotated[float, _between(0.1, 10)] = 1.0
    circuit: dict[str, Any] = Field(default={})


class Load(Table):
    """One segment of the string current. Positive charges the pack."""

    duration_s: Annotated[float, _between(1e-3, MAX_SECONDS)] = MAX_SECONDS
    current_a: Annotated[float, _between(-MAX_LOAD_A, MAX_LOAD_A)] = 0.0
    limit_v: Annotated[float, _between(0, 500)] | None = None  # on the whole string
    cell_limit_v: Annotated[float, _between(0, 5)] | None = None  # on the cell that is furthest along
    at_limit: Literal["hold", "end"] = "hold"
    end_current_a: Annotated[float, _between(0, MAX_LOAD_A)] | None = None  # ends a hold
    obey_signals: bool = True
    repeat: Annotated[int, _between(1, 100_000)] | None = None  # all segments since the previous repeat
    temperature_c: Celsius | None = None  # of every module, while the segment lasts
    profile: Annotated[str, Field(min_length=1)] | None = None  # a file of time and current
    profile_scale: Annotated[float, _between(-1e4, 1e4)] = 1.0
    # What the profile's file may leave unclear.
    time_column: str | None = None
    current_column: str | None = None
    time_unit: Literal["s", "ms", "min", "h"] | None = None
    current_unit: Literal["A", "mA"] | None = None
    decimal: Decimal | None = None
    discharge: Discharge | None = None
    follow_limits: bool = False  # whether the current is an inverter's, which obeys the CAN frames
    loop: bool = False  # whether the profile starts again at its end

    @property
    def has_limit(self) -> bool:
        return self.limit_v is not None or self.cell_limit_v is not None

    @model_validator(mode="after")
    def _has_a_limit_to_end_at(self) -> Self:
        ends = self.at_limit == "end" or self.end_current_a is not None
        if ends and not self.has_limit:
            raise ValueError("at_limit and end_current_a need limit_v or cell_limit_v")
        return self

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.profile is not None and self.current_a:
            raise ValueError("a profile takes no current_a")
        for key in (*PROFILE_KEYS, "loop") if self.profile is None else ():
            if getattr(self, key) != Load.model_fields[key].default:
                raise ValueError(f"{key} needs a profile")
        return self


class PlantSpec(Table):
    topology: str = "cidab"
    pack: Pack = Field(default_factory=Pack)
    sensor: Sensor = Sensor()
    load: Annotated[list[Load], Field(max_length=MAX_SEGMENTS)] = Field(default=[])
    circuit: SerializeAsAny[Circuit] = Field(default_factory=Circuit)
    told: Told = Told()
    real_parts: bool = False  # whether the seed draws every error of [sensor] and [told] that is not given
    longest_step_s: Annotated[float, _between(0.01, 60)] = 1.0  # of the plant, while current flows
    inverter: InverterSpec = InverterSpec()
    dc_link: DcLinkSpec | None = None

    def converter(self) -> Converter[Any]:
        """A fresh power circuit for this pack; its steady() gives currents without running a plant."""
        return TOPOLOGIES[self.topology](self.circuit, self.pack.modules, self.pack.cells_per_module)

    def as_told(self) -> Self:
        """The same, with the circuit that the firmware is told of."""
        if not self.told.circuit:
            return self
        circuit = validate(type(self.circuit), self.circuit.model_dump() | self.told.circuit, "told.circuit")
        return self.model_copy(update={"circuit": circuit})

    @model_validator(mode="before")
    @classmethod
    def _always_fill_in_for_the_topology(cls, data: Any) -> Any:
        return {"pack": {}, "circuit": {}, **data} if isinstance(data, dict) else data

    @field_validator("topology")
    @classmethod
    def _known_topology(cls, name: str) -> str:
        if name not in TOPOLOGIES:
            raise ValueError(unknown("topology", name, TOPOLOGIES))
        return name

    @field_validator("pack", mode="before")
    @classmethod
    def _default_to_the_prototype(cls, pack: Any, info: ValidationInfo) -> Any:
        if "topology" not in info.data or not isinstance(pack, dict):
            return pack
        prototype = TOPOLOGIES[info.data["topology"]].prototype
        return {"cell": prototype.cell, **_with_shape(pack, prototype, info.data["topology"])}

    @field_validator("circuit", mode="before")
    @classmethod
    def _use_the_topologys_table(cls, circuit: Any, info: ValidationInfo) -> Any:
        if "topology" not in info.data:
            return Circuit()
        return TOPOLOGIES[info.data["topology"]].circuit_table.model_validate(circuit)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        pack, prototype = self.pack, TOPOLOGIES[self.topology].prototype
        if objection := prototype.objection(pack.shape):
            raise ValueError(f"pack.{objection[0]}: {self.topology} {objection[1]}")
        for key in _PER_CELL:
            _check_length(f"pack.{key}", getattr(pack, key), pack.cell_count, "cell")
        _check_length("pack.temperature_c", pack.temperature_c, pack.modules, "module")
        _check_length("sensor.offset_mv", self.sensor.offset_mv, pack.cell_count, "cell")
        for key in ("ready_after_s", "converter_gain", "converter_offset_ma"):
            _check_length(f"sensor.{key}", getattr(self.sensor, key), pack.modules, "module")
        try:
            self.as_told()
        except InputError as error:
            raise ValueError(str(error)) from error
        return self


def _with_shape(pack: dict[str, Any], prototype: Prototype, topology: str) -> dict[str, Any]:
    """The table with its modules and their sizes: the prototype's, unless its cells say otherwise."""
    size = pack.get("cells_per_module")
    if isinstance(size, list):
        return pack
    if type(size) is int and size > MAX_CELLS_PER_MODULE and pack.get("modules", 1) == 1:
        # One string that is too long for a module is divided.
        divided = next(prototype.shapes(size), None)
        return pack | divided.as_keys() if divided else pack
    key = next((key for key in _PER_CELL if isinstance(pack.get(key), list) and len(pack[key]) > 1), None)
    if key is None:
        return {"modules": prototype.modules, "cells_per_module": prototype.cells_per_module, **pack}
    for shape in prototype.shapes(len(pack[key])):
        if all(pack.get(name, value) == value for name, value in shape.as_keys().items()):
            return shape.as_keys() | pack
    if "modules" in pack or "cells_per_module" in pack:
        return {"modules": 1, "cells_per_module": prototype.cells_per_module, **pack}  # refused later
    raise ValueError(f"{key} lists {len(pack[key])} cells, but {topology} allows {allowed_shapes(prototype)}")


def _check_length(key: str, values: list[float] | None, count: int, each: str) -> None:
    if values is not None and len(values) not in (1, count):
        raise ValueError(f"{key}: should be one number, or {count} (one for each {each}), not {len(values)}")
