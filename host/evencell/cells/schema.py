"""The cell file's format. A curve is one number, or a list evenly spaced from empty to full."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from evencell.files import Table

VERSION = 1
MAX_CURVE_POINTS = 1001
MAX_PAIRS = 16
MAX_NAME = 40

Kind = Literal["battery", "capacitor"]
Volts = Annotated[float, Field(ge=0, le=5)]
Positive = Annotated[float, Field(gt=0)]


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


_LENGTH = Field(min_length=1, max_length=MAX_CURVE_POINTS)
Curve = Annotated[list[Annotated[float, Field(ge=0)]], _LENGTH, BeforeValidator(as_list)]
PositiveCurve = Annotated[list[Positive], _LENGTH, BeforeValidator(as_list)]


class Limits(Table):
    min_v: Volts
    max_v: Volts
    max_current_a: Positive
    min_temperature_c: int
    max_temperature_c: int

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.min_temperature_c >= self.max_temperature_c:
            raise ValueError("min_temperature_c should be below max_temperature_c")
        return self


class Battery(Table):
    capacity_ah: Positive
    ocv_v: Annotated[list[Volts], Field(min_length=2, max_length=MAX_CURVE_POINTS)]
    hysteresis_v: Curve = Field(default=[0.0])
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
    capacitance_f: PositiveCurve

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.empty_v >= self.full_v:
            raise ValueError("empty_v should be below full_v")
        return self


class Pair(Table):
    tau_s: Positive
    resistance_ohm: Curve


class CellFile(Table):
    version: int
    name: str
    source: str = ""
    self_discharge_a: Annotated[float, Field(ge=0)] = 0.0
    series_ohm: PositiveCurve
    limits: Limits
    battery: Battery | None = None
    capacitor: Capacitor | None = None
    rc: list[Pair] = Field(default=[], max_length=MAX_PAIRS)

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not (0 < len(name) <= MAX_NAME and name.isascii() and name.isprintable()):
            raise ValueError(f"should be 1 to {MAX_NAME} ASCII characters, for the firmware's console")
        return name

    @model_validator(mode="after")
    def _check_storage(self) -> Self:
        if self.battery and not self.capacitor:
            empty_v, full_v = self.battery.ocv_v[0], self.battery.ocv_v[-1]
        elif self.capacitor and not self.battery:
            empty_v, full_v = self.capacitor.empty_v, self.capacitor.full_v
        else:
            raise ValueError("should have either a [battery] or a [capacitor] table")
        if empty_v < self.limits.min_v or full_v > self.limits.max_v:
            raise ValueError(
                f"the limits of {self.limits.min_v} to {self.limits.max_v} V should enclose "
                f"the empty and the full cell, {empty_v} to {full_v} V"
            )
        return self
