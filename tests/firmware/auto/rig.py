"""auto in closed loop with the plant, on CPython."""

import numpy as np

from tests.firmware.in_process import OpenBench

UNEVEN_V = [3.70, 3.78, 3.66, 3.74, 3.80, 3.68, 3.76, 3.65, 3.72, 3.79, 3.69, 3.75]
UNEVEN = {"initial_ocv_v": UNEVEN_V, "capacity_tolerance": 0.05, "resistance_tolerance": 0.3}


class AutoBench(OpenBench):
    def __init__(self, **keys):
        super().__init__(**{"policy": "auto", "sample_period_ms": 10_000, "pack": UNEVEN, **keys})

    @property
    def estimator(self):
        return self.app.policy.estimator

    def soc_error_ppm(self):
        return np.abs(np.array(self.estimator.charge_ppm) - 1e6 * self.plant.cells.soc)


def run(**keys):
    """The summary of a run that must have no fault and no violation."""
    with AutoBench(**keys) as bench:
        summary = bench.run()
    assert (summary["faults"], summary["violations"]) == ([], [])
    return summary


def load(*segments, **keys):
    return [{"duration_s": seconds, "current_a": amps, **keys} for seconds, amps in segments]


def twelve(usual, odd_one, at=4):
    return [odd_one if cell == at else usual for cell in range(12)]
