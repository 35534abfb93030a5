"""The share of the capacity lost to mismatch that an equalizer wins back, from runs of the plant alone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from evencell.plant import Plant
from evencell.plant.cycles import Cycle
from evencell_hil.scenario import Scenario

# Where mismatch costs less than this share of what equal cells deliver, there is nothing to win back.
_LEAST_LOSS = 0.01
_STRIDE_US = 60_000_000
# Equal cells take longer over the same cycles. This bounds a load that they never get through.
_MOST_TIME_RATIO = 4


class Baseline(NamedTuple):
    """What one cycle delivers without an equalizer: from the pack as it is, and from equal cells."""

    off_ah: float
    equal_ah: float

    def won_back_pct(self, delivered_ah: float) -> float | None:
        lost_ah = self.equal_ah - self.off_ah
        return 100 * (delivered_ah - self.off_ah) / lost_ah if lost_ah > _LEAST_LOSS * self.equal_ah else None


def plant_alone(scenario: Scenario, seed: int) -> Plant:
    """The scenario's pack and load with no firmware: the equalizer off, and both permissions given."""
    plant = scenario.make_plant(seed)
    plant.apply(replace(plant.equalizer.off, charge_allowed=True, discharge_allowed=True))
    return plant


def with_equal_cells(scenario: Scenario, seed: int) -> Scenario:
    """Each cell has the mean capacity, charge, resistance and self-discharge of those that the seed draws."""
    cells, pack = scenario.make_plant(seed).cells, scenario.pack
    equal = {
        "capacity_scale": [float(cells.capacity_as.mean()) / 3600 / cells.cell.capacity_ah],
        "initial_soc": [float(cells.soc.dot(cells.capacity_as) / cells.capacity_as.sum())],
        "resistance_scale": [float(cells.resistance_scale.mean())],
        "self_discharge_scale": [sum(pack.self_discharge_scale) / len(pack.self_discharge_scale)],
        "initial_ocv_v": None,
        "capacity_tolerance": 0.0,
        "resistance_tolerance": 0.0,
        "self_discharge_tolerance": 0.0,
    }
    return scenario.model_copy(update={"pack": pack.model_copy(update=equal)})


def find_baselines(scenario: Scenario, seed: int, cycles: Sequence[Cycle]) -> dict[int | None, Baseline]:
    """By `emptied_by`, for those of a run's cycles that go from cell limit to cell limit in all three packs.

    Any other cycle delivers what its load asks, or what the firmware allows, whatever the pack could give.
    """
    whole = [cycle for cycle in cycles if cycle.emptied_by is not None]
    if not whole or any(segment.follow_limits for segment in scenario.load):
        return {}
    last_segment = max(cycle.emptied_by or 0 for cycle in whole)
    limit_us = _MOST_TIME_RATIO * whole[-1].end_s * 1e6

    def delivered_ah(of: Scenario) -> dict[int, float]:
        plant = plant_alone(of, seed)
        while plant.segments_played < last_segment and plant.time_us < limit_us:
            plant.advance_to(plant.time_us + _STRIDE_US)
        return {
            cycle.emptied_by: cycle.delivered_ah for cycle in plant.cycles if cycle.emptied_by is not None
        }

    off, equal = delivered_ah(scenario), delivered_ah(with_equal_cells(scenario, seed))
    return {segment: Baseline(off[segment], equal[segment]) for segment in off.keys() & equal.keys()}


def cycle_figures(cycles: Sequence[Cycle], baselines: dict[int | None, Baseline]) -> dict[str, Any]:
    """As summary.json holds them: each cycle, and the share of the last that has one."""
    rows = [cycle_row(cycle, baselines.get(cycle.emptied_by)) for cycle in cycles]
    shares = [row["won_back_pct"] for row in rows if row["won_back_pct"] is not None]
    return {"cycles": rows, "won_back_pct": shares[-1] if shares else None}


def cycle_row(cycle: Cycle, baseline: Baseline | None) -> dict[str, float | None]:
    share_pct = baseline.won_back_pct(cycle.delivered_ah) if baseline else None
    amounts = {
        "delivered_ah": cycle.delivered_ah,
        "delivered_wh": cycle.delivered_wh,
        "off_ah": baseline.off_ah if baseline else None,
        "equal_ah": baseline.equal_ah if baseline else None,
    }
    return {
        "start_s": cycle.start_s,
        "end_s": cycle.end_s,
        **{name: None if amount is None else float(f"{amount:.5g}") for name, amount in amounts.items()},
        "won_back_pct": None if share_pct is None else round(share_pct, 1),
    }
