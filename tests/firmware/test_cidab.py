"""The cidab firmware in closed loop: its limits, and the published policy's decisions."""

import numpy as np
import pytest

from tests.firmware.in_process import OpenBench


def groups(*volts, size=6):
    return {"cells_per_module": 2 * size, "initial_ocv_v": [v for v in volts for _ in range(size)]}


def first_transfer(pack, **settings):
    with OpenBench(pack=pack, settings=settings, sensor={"offset_mv": 0}) as bench:
        bench.start_transfer()
        bench.run_for(3)
        assert (bench.faults, bench.violations) == ([], [])
        return bench.client.status(), bench.plant.flow


@pytest.mark.parametrize(
    ("volts", "transfer", "phases"),
    [([3.5, 3.9, 3.7, 3.6], "2>4", [0, -60]), ([3.7, 3.6, 3.5, 3.9], "4>2", [0, 60])],
)
def test_the_highest_cell_feeds_the_lowest_of_the_other_group(volts, transfer, phases):
    status, flow = first_transfer({"initial_ocv_v": volts})
    source, target = (int(cell) - 1 for cell in transfer.split(">"))
    assert (status.transfer, list(status.phase_deg)) == (transfer, phases)
    assert (flow.cell_a.argmin(), flow.cell_a.argmax()) == (source, target)


def test_modules_in_cell_mode_work_at_once_with_no_phase_between_them():
    pack = {"cells_per_module": 4, "initial_ocv_v": [3.6, 3.8, 3.69, 3.71, 3.65, 3.75, 3.8, 3.6]}
    status, _ = first_transfer(pack)
    assert status.transfer == "2>3,7>5"
    assert list(status.phase_deg) == [0, -60, 0, 60]


def test_module_phases_accumulate_along_the_stack():
    status, _ = first_transfer(groups(3.9, 3.8, 3.7, 3.7, 3.5, 3.6))
    assert (status.mode, list(status.phase_deg)) == ("module", [0, -12, -12, -12, -24, -12])


@pytest.mark.parametrize("size", [2, 4, 6])
@pytest.mark.parametrize(("mean_ma", "peak_ma"), [(3500, 8000), (1000, 12_000), (3500, 4000), (300, 8000)])
def test_sixty_degrees_on_whole_groups_is_limited(size, mean_ma, peak_ma):
    _, flow = first_transfer(
        groups(3.9, 3.7, 3.6, 3.8, size=size),
        module_phase_deg=60,
        max_current_ma=mean_ma,
        max_peak_ma=peak_ma,
    )
    shares = np.abs(flow.cell_a).max() * 1000 / mean_ma, flow.peak_a * 1000 / peak_ma
    assert 0.5 < max(shares) <= 1


def test_a_nearly_full_target_is_eased_off_rather_than_tripped():
    pack = {"initial_ocv_v": [4.17, 4.17, 4.15, 4.17], "resistance_scale": 3}
    with OpenBench(pack=pack, settings={"overvoltage_mv": 4200}) as bench:
        bench.start_transfer()
        assert not bench.run_until(lambda: bench.plant.terminal_v.max() > 4.2, 60)
        assert bench.faults == []
        assert bench.plant.equalizer_as[2] > 1


@pytest.mark.parametrize(("modules", "size"), [(1, 4), (1, 8), (2, 4), (3, 12), (8, 4)])
def test_it_moves_between_the_modes_by_itself(modules, size):
    soc = (
        0.55 + 0.12 * np.cos(np.arange(modules * size) * 2.4) + 0.1 * np.repeat(np.arange(modules) % 2, size)
    )
    pack = {"modules": modules, "cells_per_module": size, "capacity_ah": 0.3, "initial_soc": soc.tolist()}
    modes = set()
    with OpenBench(pack=pack, sample_period_ms=2000, settings={"decision_period_ms": 2000}) as bench:
        summary = bench.run(lambda: modes.add(bench.app.policy.mode))
    assert (summary["outcome"], summary["violations"]) == ("balanced", [])
    assert modes - {"idle"} == ({"cell", "module"} if modules > 1 else {"cell"})
    assert summary["true_spread_mv"] < summary["initial_spread_mv"] / 3
