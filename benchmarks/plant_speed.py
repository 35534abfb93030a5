"""Steps 96 cells in the plant and in PyBaMM's Thevenin model, and compares speed and voltage.

Both get the same equivalent circuit, mismatch and load. Both advance a second at a time and give every
cell's voltage after each step, as a closed loop needs. Building the models is not timed; time is CPU time.
"""

import os
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from evencell.cells import Cell, curves
from evencell.cells.curves import Floats
from evencell.plant import Plant, PlantSpec

CELLS = 96
SECONDS = 150
SEGMENT_S = 5
PLANT_RUNS = 20
LEAST_RATIO = 20
MOST_DIFFERENCE_MV = 1.0

RANDOM = np.random.default_rng(1)
START_SOC = RANDOM.uniform(0.25, 0.9, CELLS)
CAPACITY_SCALE = RANDOM.uniform(0.95, 1.05, CELLS)
RESISTANCE_SCALE = RANDOM.uniform(0.7, 1.3, CELLS)
SEGMENT_A = RANDOM.uniform(-6.0, 3.0, SECONDS // SEGMENT_S)
CURRENT_A = np.repeat(SEGMENT_A, SEGMENT_S)
# The plant changes its load on the stroke of a second, so it is read just before.
READ_EARLY_US = 1


def make_plant() -> Plant:
    pack = {
        "cell": "ncr18650pf",
        "modules": 8,
        "cells_per_module": 12,
        "initial_soc": START_SOC.tolist(),
        "capacity_scale": CAPACITY_SCALE.tolist(),
        "resistance_scale": RESISTANCE_SCALE.tolist(),
    }
    load = [
        {"duration_s": SEGMENT_S, "current_a": amps, "obey_signals": False} for amps in SEGMENT_A.tolist()
    ]
    return Plant(PlantSpec.model_validate({"topology": "cidab", "pack": pack, "load": load}), seed=1)


def step_plant(plant: Plant) -> Floats:
    voltage_v = np.empty((SECONDS, CELLS))
    for second in range(SECONDS):
        plant.advance_to((second + 1) * 1_000_000 - READ_EARLY_US)
        plant.read()
        voltage_v[second] = plant.terminal_v
    return voltage_v


class Thevenin:
    """One compiled PyBaMM model for all the cells, which differ only in its inputs."""

    def __init__(self, pybamm: Any, cell: Cell) -> None:
        model = pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": len(cell.rc_tau_s)})
        model.events = []  # the plant watches no cut-off either

        def curve(values: Floats, soc: Any) -> Any:
            return pybamm.Interpolant(curves.grid(len(values)), values, soc)

        def ohm(values: Floats) -> Callable[..., Any]:
            return lambda _kelvin, _amps, soc: curve(values, soc) * pybamm.InputParameter("resistance_scale")

        def farad(values: Floats, tau_s: float) -> Callable[..., Any]:
            return lambda *state: tau_s / ohm(values)(*state)

        values = {
            "Initial SoC": pybamm.InputParameter("start_soc"),
            "Cell capacity [A.h]": cell.capacity_ah * pybamm.InputParameter("capacity_scale"),
            "Current function [A]": -pybamm.InputParameter("current_a"),
            "Open-circuit voltage [V]": lambda soc: curve(cell.ocv_curve_v, soc),
            "Entropic change [V/K]": 0,
            "R0 [Ohm]": ohm(cell.series_curve_ohm),
        }
        for number, (tau_s, curve_ohm) in enumerate(zip(cell.rc_tau_s, cell.rc_curves_ohm, strict=True), 1):
            values[f"R{number} [Ohm]"] = ohm(curve_ohm)
            values[f"C{number} [F]"] = farad(curve_ohm, tau_s)
            values[f"Element-{number} initial overpotential [V]"] = 0
        parameters = model.default_parameter_values
        parameters.update(values)
        simulation = pybamm.Simulation(model, parameter_values=parameters)
        simulation.build()
        self._model = simulation.built_model
        self._solver = pybamm.IDAKLUSolver(output_variables=["Voltage [V]"])
        self._step(None, 0, 0)  # the first call compiles

    def step_all(self) -> Floats:
        voltage_v = np.empty((SECONDS, CELLS))
        solutions: list[Any] = [None] * CELLS
        for second in range(SECONDS):
            for index in range(CELLS):
                solutions[index] = solution = self._step(solutions[index], index, second)
                voltage_v[second, index] = solution["Voltage [V]"].entries[-1]
        return voltage_v

    def _step(self, solution: Any, index: int, second: int) -> Any:
        inputs = {
            "start_soc": START_SOC[index],
            "capacity_scale": CAPACITY_SCALE[index],
            "resistance_scale": RESISTANCE_SCALE[index],
            "current_a": CURRENT_A[second],
        }
        end_only = np.array([0.0, 1.0])
        return self._solver.step(solution, self._model, 1.0, inputs=inputs, save=False, t_interp=end_only)


def timed(run: Callable[[], Floats]) -> tuple[float, Floats]:
    start_s = time.process_time()
    voltage_v = run()
    return time.process_time() - start_s, voltage_v


def main() -> int:
    if find_spec("pybamm") is None:
        sys.exit("PyBaMM is not installed; install evencell with its benchmark extra")
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    pybamm = import_module("pybamm")

    runs = [timed(partial(step_plant, make_plant())) for _ in range(PLANT_RUNS)]
    plant_s, plant_v = float(np.mean([seconds for seconds, _ in runs])), runs[0][1]
    thevenin = Thevenin(pybamm, make_plant().cell)
    pybamm_s, pybamm_v = timed(thevenin.step_all)
    ratio, difference_mv = pybamm_s / plant_s, np.abs(plant_v - pybamm_v).max() * 1e3

    print(f"{CELLS} cells, {SECONDS} steps of 1 s, {CURRENT_A.min():.1f} to {CURRENT_A.max():+.1f} A")
    print(f"plant, with its sensors: {plant_s / SECONDS * 1e3:.3f} ms a step")
    print(f"PyBaMM {pybamm.__version__}: {pybamm_s / SECONDS * 1e3:.1f} ms a step")
    print(f"the plant is {ratio:.0f} times faster (target {LEAST_RATIO})")
    print(f"largest difference in voltage: {difference_mv:.3f} mV (target {MOST_DIFFERENCE_MV:g})")
    return 0 if ratio >= LEAST_RATIO and difference_mv <= MOST_DIFFERENCE_MV else 1


if __name__ == "__main__":
    sys.exit(main())
