"""The cell file's format. A curve is one number, or a list evenly spaced from empty to full."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from evencell.files import Table

VERSION = 1
MAX_CURVE_POINTS = 1001
MAX_PAIRS = 16
MAX_NAME = 40
MAX_TEMPERATURES = 12

# Far beyond any cell that has been made, so that only a slip of units or of the hand is refused.
MAX_CELL_V = 5.0
MAX_CURRENT_A = 1e5
_MAX_OHM = 1e7
_LEAST_FULL_V = 0.2
_MAX_DROP_AT_1C_V = 1000.0

Kind = Literal["battery", "capacitor"]
Volts = Annotated[float, Field(ge=0, le=MAX_CELL_V)]
Positive = Annotated[float, Field(gt=0)]
Amps = Annotated[float, Field(gt=0, le=MAX_CURRENT_A)]
Celsius = Annotated[int, Field(ge=-273, le=1000)]


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


_LENGTH = Field(min_length=1, max_length=MAX_CURVE_POINTS)
Curve = Annotated[list[Annotated[float, Field(ge=0, le=_MAX_OHM)]], _LENGTH, BeforeValidator(as_list)]
PositiveCurve = Annotated[list[Annotated[Positive, Field(le=_MAX_OHM)]], _LENGTH, BeforeValidator(as_list)]
Hysteresis = Annotated[list[Annotated[float, Field(ge=0, le=1)]], _LENGTH, BeforeValidator(as_list)]
Capacitance = Annotated[list[Annotated[float, Field(ge=1e-6, le=1e8)]], _LENGTH, BeforeValidator(as_list)]
Scale = Annotated[list[Annotated[float, Field(ge=1e-3, le=1e3)]], Field(max_length=MAX_TEMPERATURES)]


class Limits(Table):
    min_v: Volts
    max_v: Volts
    max_current_a: Amps
    min_temperature_c: Celsius
    max_temperature_c: Celsius
    max_charge_current_a: Amps | None = None
    min_charge_temperature_c: int | None = None
    max_charge_temperature_c: int | None = None
    min_discharge_temperature_c: int | None = None
    max_discharge_temperature_c: int | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.min_temperature_c >= self.max_temperature_c:
            raise ValueError("min_temperature_c should be below max_temperature_c")
        if (self.max_charge_current_a or 0) > self.max_current_a:
            raise ValueError("max_charge_current_a should not exceed max_current_a")
        for use in ("charge", "discharge"):
            keys = f"min_{use}_temperature_c", f"max_{use}_temperature_c"
            given = self.model_dump(exclude_none=True)
            low, high = given.get(keys[0], self.min_temperature_c), given.get(keys[1], self.max_temperature_c)
            if not self.min_temperature_c <= low < high <= self.max_temperature_c:
                raise ValueError(
                    f"{' to '.join(keys)} ({low} to {high}) should be a range within "
                    f"min_temperature_c to max_temperature_c"
                )
        return self


class Battery(Table):
    capacity_ah: Annotated[Positive, Field(ge=1e-9, le=1e5)]
    ocv_v: Annotated[list[Volts], Field(min_length=2, max_length=MAX_CURVE_POINTS)]
    hysteresis_v: Hysteresis = Field(default=[0.0])
    hysteresis_soc: Annotated[float, Field(gt=0, le=1)] = 0.05

    @field_validator("ocv_v")
    @classmethod
    def _check_rising(cls, ocv_v: list[float]) -> list[float]:
        for number, (below, above) in enumerate(pairwise(ocv_v), start=2):
            if above <= below:
                raise ValueError(
                    f"should rise from empty to full, but point {number} is {above} after {below}"
                )
        return ocv_v


class Capacitor(Table):
    empty_v: Volts = 0.0
    full_v: Volts
    capacitance_f: Capacitance

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.empty_v >= self.full_v:
            raise ValueError("empty_v should be below full_v")
        return self


class Pair(Table):
    tau_s: Annotated[Positive, Field(ge=1e-9, le=1e9)]
    resistance_ohm: Curve
    resistance_scale: Scale | None = None
    tau_scale: Scale | None = None


class Temperature(Table):
    """Every scale in the file has one factor for each of `points_c`. One that is left out is 1."""

    points_c: Annotated[
        list[Annotated[int, Field(ge=-100, le=200)]], Field(min_length=2, max_length=MAX_TEMPERATURES)
    ]
    series_scale: Scale | None = None

    @field_validator("points_c")
    @classmethod
    def _check_rising(cls, points_c: list[int]) -> list[int]:
        if any(above <= below for below, above in pairwise(points_c)):
            raise ValueError("should rise from cold to hot")
        return points_c


class CellFile(Table):
    version: int
    name: str
    source: str = ""
    self_discharge_a: Annotated[float, Field(ge=0, le=MAX_CURRENT_A)] = 0.0
    series_ohm: PositiveCurve
    limits: Limits
    battery: Battery | None = None
    capacitor: Capacitor | None = None
    rc: list[Pair] = Field(default=[], max_length=MAX_PAIRS)
    temperature: Temperature | None = None

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not (0 < len(name) <= MAX_NAME and name.isascii() and name.isprintable()):
            raise ValueError(f"should be 1 to {MAX_NAME} ASCII characters, for the firmware's console")
        return name

    @model_validator(mode="after")
    def _check_scales(self) -> Self:
        scales = {"temperature.series_scale": self.temperature.series_scale if self.temperature else None}
        for number, pair in enumerate(self.rc, start=1):
            scales[f"rc[{number}].resistance_scale"] = pair.resistance_scale
            scales[f"rc[{number}].tau_scale"] = pair.tau_scale
        for key, scale in scales.items():
            if scale is not None and not (self.temperature and len(scale) == len(self.temperature.points_c)):
                raise ValueError(f"{key} should have one factor for each of points_c in [temperature]")
        return self

    @model_validator(mode="after")
    def _check_storage(self) -> Self:
        if self.battery and not self.capacitor:
            empty_v, full_v = self.battery.ocv_v[0], self.battery.ocv_v[-1]
        elif self.capacitor and not self.battery:
            empty_v, full_v = self.capacitor.empty_v, self.capacitor.full_v
        else:
            raise ValueError("should have either a [battery] or a [capacitor] table")
        if self.battery and full_v < _LEAST_FULL_V:
            raise ValueError(f"a battery that is full at {full_v} V is not possible")
        if self.battery and min(self.series_ohm) * self.battery.capacity_ah > _MAX_DROP_AT_1C_V:
            raise ValueError(
                f"a battery of {self.battery.capacity_ah} Ah with {min(self.series_ohm)} ohm is not possible"
            )
        if empty_v < self.limits.min_v or full_v > self.limits.max_v:
            raise ValueError(
                f"the limits of {self.limits.min_v} to {self.limits.max_v} V should enclose "
                f"the empty and the full cell, {empty_v} to {full_v} V"
            )
        return self
