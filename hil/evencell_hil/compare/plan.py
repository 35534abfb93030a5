"""Decides which equalizers suit a pack, and fits the scenario to each of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evencell.errors import InputError
from evencell.plant import Plant
from evencell.plant.prototype import allowed_shapes
from evencell.plant.topologies import TOPOLOGIES
from evencell.shape import MAX_CELLS_PER_MODULE, MAX_MODULES, Shape
from evencell_hil.compare.parts import topology_parts
from evencell_hil.compare.schemes import SCHEMES
from evencell_hil.compare.trial import Trial
from evencell_hil.scenario import LONGEST_SAMPLE_PERIOD_MS, Scenario, make_scenario

NAMES = (*TOPOLOGIES, *SCHEMES)
MOST_CELLS = MAX_MODULES * MAX_CELLS_PER_MODULE
RAMP_GOALS = 3  # the spread at the start of a scaling trial, in goals

_SAMPLES_A_GOAL = 4
_SHORTEST_PERIOD_MS = 100
_SCALING_SAMPLES = 1800


@dataclass(frozen=True)
class Field:
    """The equalizers on one pack."""

    scenario: Scenario
    trials: list[Trial]
    left_out: dict[str, str]  # with the reason

    @property
    def cell_count(self) -> int:
        return self.scenario.pack.cell_count


@dataclass(frozen=True)
class Plan:
    goal_mv: int
    target: str
    names: Sequence[str]
    main: Field
    scaling: list[Field]

    @property
    def trials(self) -> list[Trial]:
        return [trial for field in (self.main, *self.scaling) for trial in field.trials]


def make_plan(
    scenario: Scenario,
    goal_mv: int,
    sizes: Sequence[int],
    target: str,
    names: Sequence[str] = NAMES,
    period_ms: int | None = None,
    to_the_goal: bool = True,
) -> Plan:
    plant = scenario.make_plant(scenario.seed)
    settings = scenario.firmware_config(plant)["settings"]
    spread_mv = 1e3 * float(np.ptp(plant.cells.ocv_v))
    if to_the_goal and spread_mv <= goal_mv:
        raise InputError(
            f"{scenario.source}: the pack starts within {spread_mv:.1f} mV, so it already meets the goal of "
            f"{goal_mv} mV; give it a wider start, lower --spread-mv, or compare its cycles --by capacity"
        )
    longest_ms = _longest_period_ms(plant, goal_mv)
    common = {
        "policy": settings["policy"],
        "seed": scenario.seed,
        "description": scenario.description,
        "sample_period_ms": period_ms or longest_ms,
    }
    tables = scenario.model_dump(
        include={"topology", "pack", "load", "circuit", "duration_s", "longest_step_s"}
    )
    tables |= _errors(scenario)
    own = {key: value for key, value in scenario.settings.items() if key != "sample_period_ms"}
    main = make_scenario({**tables, **common, "settings": own}, scenario.source)

    scaling = []
    for size in sizes:
        pack = {"cell": scenario.pack.cell, "capacity_ah": scenario.pack.capacity_ah}
        ramp = {
            **common,
            # Of all the topologies, this one takes the most shapes.
            "topology": "two-stage",
            "duration_s": _SCALING_SAMPLES * longest_ms / 1000,
            "pack": {**pack, "initial_ocv_v": _ramp_v(plant, goal_mv, size)},
        }
        scaling.append(_field(make_scenario(ramp, scenario.source), main, names, goal_mv, target))
    field = _field(main, main, names, goal_mv, target)
    if not field.trials:
        raise InputError("\n".join(f"--only: {name}: {why}" for name, why in field.left_out.items()))
    return Plan(goal_mv, target, names, field, scaling)


def _longest_period_ms(plant: Plant, goal_mv: int) -> int:
    """A sample period in which an ampere moves a cell by a small part of the goal."""
    farads = plant.cell.capacity_ah * 3600 / float(np.ptp(plant.cell.ocv_curve_v))
    period_ms = float(f"{farads * goal_mv / _SAMPLES_A_GOAL:.1g}")
    return round(min(max(period_ms, _SHORTEST_PERIOD_MS), LONGEST_SAMPLE_PERIOD_MS))


def _ramp_v(plant: Plant, goal_mv: int, size: int) -> list[float]:
    """Rising evenly along the string, around the pack's mean, as far as the cell's range allows."""
    empty_v, full_v = plant.cell.ocv([0.0, 1.0])
    span_v = min(RAMP_GOALS * goal_mv * 1e-3, full_v - empty_v)
    lowest_v = max(min(plant.cells.ocv_v.mean() - span_v / 2, full_v - span_v), empty_v)
    return [float(volts) for volts in np.linspace(lowest_v, lowest_v + span_v, size)]


def _field(scenario: Scenario, main: Scenario, names: Sequence[str], goal_mv: int, target: str) -> Field:
    field, count = Field(scenario, [], {}), scenario.pack.cell_count
    for name in names:
        if name not in SCHEMES:
            try:
                fitted = _fit(scenario, main, name, goal_mv)
                parts = topology_parts(name, fitted.pack.modules, fitted.pack.cells_per_module)
                field.trials.append(Trial(name, fitted, parts, goal_mv, target))
            except InputError as error:
                field.left_out[name] = str(error).removeprefix(f"{scenario.source}: ")
        elif objection := SCHEMES[name].objection(count):
            field.left_out[name] = objection
        else:
            field.trials.append(Trial(name, scenario, SCHEMES[name].parts(count), goal_mv, target))
    return field


def _fit(scenario: Scenario, main: Scenario, topology: str, goal_mv: int) -> Scenario:
    """The same cells under a topology. The user's circuit and settings hold for their own topology."""
    data: dict[str, Any] = scenario.model_dump(exclude={"circuit", "settings", "expect"}) | _errors(scenario)
    data |= {"topology": topology, "settings": {"threshold_mv": goal_mv}}
    if topology == main.topology:
        data |= {"circuit": main.circuit.model_dump(), "settings": main.settings | data["settings"]}
    else:
        data["told"].pop("circuit", None)
    pack = scenario.pack
    shape = _shape(topology, pack.cell_count, pack.shape if scenario is main else None)
    if shape != pack.shape:
        data["pack"] |= shape.as_keys()
        data["pack"]["temperature_c"] = max(pack.temperature_c)
        data["sensor"]["ready_after_s"] = max(scenario.sensor.ready_after_s)
        for key in data["sensor"].keys() & {"converter_gain", "converter_offset_ma"}:
            data["sensor"][key] = data["sensor"][key][0]
    fitted = make_scenario(data, scenario.source)
    fitted.firmware_config(fitted.make_plant(fitted.seed))
    return fitted


def _errors(scenario: Scenario) -> dict[str, Any]:
    """Only the errors that are given, as real_parts draws the others."""
    return {
        "sensor": scenario.sensor.model_dump(exclude_unset=True),
        "told": scenario.told.model_dump(exclude_unset=True),
        "real_parts": scenario.real_parts,
    }


def _shape(topology: str, count: int, wanted: Shape | None) -> Shape:
    """The wanted modules if they may be; or else equal ones, the nearest to the prototype's; or else any."""
    prototype = TOPOLOGIES[topology].prototype
    if wanted and not prototype.objection(wanted):
        return wanted
    shapes = list(prototype.shapes(count))
    if not shapes:
        raise InputError(f"it takes {allowed_shapes(prototype)}, which {count} cells do not make")
    equal = [shape for shape in shapes if shape.is_equal]
    if prototype.preferred_cells_per_module or not equal:
        return shapes[0]
    return min(equal, key=lambda shape: (abs(shape.sizes[0] - prototype.cells_per_module), shape.sizes[0]))
