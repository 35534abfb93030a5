"""The load's input capacitors, behind the load relay and a pre-charge resistor across it."""

import math
from typing import Annotated

from pydantic import Field

from evencell.files import Table
from evencell.plant.wires import Wires


class DcLinkSpec(Table):
    """The defaults are those of a 48 V inverter of some kilowatts."""

    capacitance_mf: Annotated[float, Field(gt=0, le=1e6)] = 48.0
    precharge_ohm: Annotated[float, Field(gt=0, le=1e6)] = 25.0
    wiring_mohm: Annotated[float, Field(gt=0, le=1e6)] = 10.0  # with the relay and the capacitors' own
    precharge_ms: Annotated[int, Field(ge=0, le=60_000)] = 6000  # the firmware's; 0 without the output


class DcLink:
    """At worst the load runs on when it is cut off, so the capacitors are empty whenever nothing feeds them.

    Their charge, some ampere-seconds, is not taken from the cells.
    """

    def __init__(self, spec: DcLinkSpec) -> None:
        self._tau_us = spec.precharge_ohm * spec.capacitance_mf * 1e3
        self._wiring_ohm = spec.wiring_mohm * 1e-3
        self._fed_since_us = math.inf

    def follow(self, time_us: int, wires: Wires) -> None:
        if wires.discharge_allowed:
            self._fed_since_us = -math.inf
        elif wires.precharge:
            self._fed_since_us = min(self._fed_since_us, time_us)
        else:
            self._fed_since_us = math.inf

    def shortfall(self, time_us: int) -> float:
        """The share of the pack's voltage that the capacitors lack."""
        return math.exp(-max(0.0, time_us - self._fed_since_us) / self._tau_us)

    def inrush_a(self, time_us: int, pack_v: float, pack_ohm: float) -> float:
        """What the load relay would carry if it closed now."""
        return self.shortfall(time_us) * pack_v / (pack_ohm + self._wiring_ohm)
