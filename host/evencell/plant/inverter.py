"""An inverter-charger that knows the pack only by its CAN frames."""

import struct
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from evencell.files import Table

_LIMITS_FRAME = 0x351
_LIMITS = struct.Struct("<HhhH")  # in tenths


class InverterSpec(Table):
    delay_s: Annotated[float, Field(ge=0, le=600)] = 3.0  # from hearing a limit to obeying it
    timeout_s: Annotated[float, Field(gt=0, le=3600)] = 60.0  # without limits, until it stops
    ignores: Literal["nothing", "voltage", "current"] = "nothing"
    voltage_error_v: Annotated[float, Field(ge=-10, le=10)] = 0.0  # its reading less the pack's voltage


class _Limits(NamedTuple):
    charge_v: float
    charge_a: float
    discharge_a: float
    discharge_v: float


class Inverter:
    def __init__(self, spec: InverterSpec) -> None:
        self._spec = spec
        self._waiting: tuple[tuple[float, _Limits], ...] = ()  # each with the time at which it takes hold
        self._limits: _Limits | None = None
        self._stop_us = 0.0

    def hear(self, time_us: int, identifier: int, data: bytes) -> None:
        if identifier == _LIMITS_FRAME and len(data) == _LIMITS.size:
            self._catch_up(time_us)
            limits = _Limits(*(tenths / 10 for tenths in _LIMITS.unpack(data)))
            self._waiting += ((time_us + self._spec.delay_s * 1e6, limits),)
            self._stop_us = time_us + self._spec.timeout_s * 1e6

    def restrict(self, time_us: int, current_a: float, limit_v: float | None) -> tuple[float, float | None]:
        """What becomes of the current and the voltage limit that it is set to. Positive charges the pack."""
        self._catch_up(time_us)
        spec, limits = self._spec, self._limits
        if limits is None:
            return 0.0, limit_v
        if spec.ignores != "current":
            current_a = max(-limits.discharge_a, min(limits.charge_a, current_a))
        if spec.ignores != "voltage":
            told_v, nearer = (limits.charge_v, min) if current_a > 0 else (limits.discharge_v, max)
            told_v -= spec.voltage_error_v
            limit_v = told_v if limit_v is None else nearer(limit_v, told_v)
        return current_a, limit_v

    def _catch_up(self, time_us: int) -> None:
        while self._waiting and self._waiting[0][0] <= time_us:
            self._limits, self._waiting = self._waiting[0][1], self._waiting[1:]
        if time_us >= self._stop_us:
            self._limits = None
