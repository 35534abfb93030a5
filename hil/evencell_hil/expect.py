"""A scenario's [expect] table, and how a run measures up to it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypedDict

from pydantic import Field, field_validator

from evencell.files import Table, unknown
from evencell_fw.fault_table import NAMES

Limit = Annotated[float, Field(ge=0)] | None


class Expectation(TypedDict):
    name: str
    expected: Any
    actual: Any
    met: bool


class Expect(Table):
    """Each max_ or min_ key bounds the summary's figure of that name."""

    outcome: Literal["balanced", "timeout", "fault"] | None = None
    faults: list[str] | None = None  # all that trip, in any order; [] for none
    max_time_s: Limit = None
    max_reaction_s: Limit = None
    max_true_spread_mv: Limit = None
    max_true_sd_mv: Limit = None
    max_estimated_spread_mv: Limit = None
    max_soc_spread_pct: Limit = None
    max_group_gap_mv: Limit = None
    max_module_gap_mv: Limit = None
    max_charge_moved_ah: Limit = None
    max_energy_lost_wh: Limit = None
    max_reselections: Limit = None
    min_won_back_pct: float | None = None

    @field_validator("faults")
    @classmethod
    def _known_faults(cls, names: list[str]) -> list[str]:
        for name in names:
            if name not in NAMES:
                raise ValueError(unknown("fault", name, NAMES))
        return sorted(set(names))

    def judge(self, figures: Mapping[str, Any]) -> list[Expectation]:
        results = []
        for name, expected in self.model_dump(exclude_none=True).items():
            actual = figures[name.removeprefix("max_").removeprefix("min_")]
            if name == "faults":
                actual = sorted({fault["name"] for fault in actual})
                met = expected in (actual, _without_consequences(actual))
            elif name.startswith("max_"):
                met = actual is not None and actual <= expected
            elif name.startswith("min_"):
                met = actual is not None and actual >= expected
            else:
                met = actual == expected
            results.append(Expectation(name=name, expected=expected, actual=actual, met=met))
        return results


def _without_consequences(faults: list[str]) -> list[str]:
    """A scenario that expects a missed deadline need not list the dead-man that the same stall sets off."""
    return [name for name in faults if name != "dead-man" or "missed-deadline" not in faults]
