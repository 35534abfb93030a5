"""Cells of unequal capacity under cycles: what is learned, what is moved, and when nothing is."""

import numpy as np
import pytest

from tests.firmware.auto.rig import AutoBench, load

CAPACITIES = [1.0, 0.78, 1.04, 0.94]
LIMITS = {"ncr18650pf": (1.2, 4.2, 2.8), "a123-lfp": (0.8, 3.55, 2.5)}


def cycled(cell="ncr18650pf", capacities=CAPACITIES, **keys):
    amps, full_v, empty_v = LIMITS[cell]
    segments = [
        {"current_a": amps, "cell_limit_v": full_v, "at_limit": "end"},
        {"current_a": -amps, "cell_limit_v": empty_v, "at_limit": "end", "repeat": 9},
    ]
    pack = {"cell": cell, "initial_soc": [0.8] * 4, "capacity_scale": capacities, "resistance_tolerance": 0.3}
    return AutoBench(**{"pack": pack, "load": segments, "longest_step_s": 10, **keys})


def discharge(bench):
    """Run through the next discharge; return its charge, as a share of the mean cell's."""
    plant = bench.plant
    assert bench.run_until(lambda: plant.string_a < 0, 40_000)
    began_s, amps = bench.time_s, -plant.string_a
    assert bench.run_until(lambda: plant.string_a >= 0, 40_000)
    return amps * (bench.time_s - began_s) / plant.cells.capacity_as.mean()


def learned_ah(bench):
    return np.array([int(row.split()[5]) for row in bench.command("cells full")[1:-1]]) / 1000


def assert_learned(bench):
    """Beside the other cells closely; as a whole, in the ampere-hours that the string's sensor counts."""
    found_ah, true_ah = learned_ah(bench), bench.plant.cells.capacity_as / 3600
    assert found_ah / found_ah.mean() == pytest.approx(true_ah / true_ah.mean(), rel=0.02)
    assert found_ah.mean() == pytest.approx(true_ah.mean() * bench.plant.spec.sensor.string_gain, rel=0.04)


@pytest.fixture(scope="module", params=LIMITS)
def after_three_cycles(request):
    with cycled(request.param, real_parts=True, seed=7) as bench:
        bench.command("start")
        delivered = [discharge(bench) for _ in range(3)]
        bench.run_for(600)
        yield bench, delivered


def test_the_pack_gives_nearly_what_its_mean_cell_holds(after_three_cycles):
    bench, delivered = after_three_cycles
    stopped = []
    for capacities in (CAPACITIES, [np.mean(CAPACITIES)]):
        with cycled(bench.plant.cell.name, capacities, real_parts=True, seed=7) as other:
            stopped.append(discharge(other))
    off, equal = stopped
    assert (delivered[2] - off) / (equal - off) > 0.8
    assert (bench.faults, bench.violations) == ([], [])


def test_each_capacity_is_learned(after_three_cycles):
    bench, _ = after_three_cycles
    assert_learned(bench)


def test_capacities_outlive_a_restart(after_three_cycles):
    bench, _ = after_three_cycles
    before_ah = learned_ah(bench)
    bench.inject("power-cycle")
    bench.run_for(30)
    assert learned_ah(bench) == pytest.approx(before_ah, rel=0.04)


def test_a_replaced_cell_is_noticed_and_learned():
    with cycled() as old, cycled(capacities=[1.0, 1.05, 1.04, 0.94]) as new:
        discharge(old), discharge(old)
        new.app.hardware.storage.files.update(old.app.hardware.storage.files)
        notices = []
        new.device.link.on_notice = notices.append
        new.inject("power-cycle")
        discharge(new), discharge(new)
        new.run_for(600)
        assert [notice.split(";")[0] for notice in notices if "changed" in notice] == ["cell 2 has changed"]
        assert_learned(new)


@pytest.mark.parametrize("cell", LIMITS)
def test_matched_cells_are_cycled_without_a_transfer(cell):
    with cycled(cell, [1.0], real_parts=True, seed=3) as bench:
        bench.command("start")
        discharge(bench), discharge(bench)
        assert bench.plant.charge_moved_ah < 0.03


def test_a_pack_that_cycles_shallowly_is_left_alone():
    pack = {"initial_soc": [0.7] * 4, "capacity_scale": CAPACITIES}
    with cycled(pack=pack, load=load(*[(2400, -1.2), (2400, 1.2)] * 4)) as bench:
        bench.command("start")
        bench.run_for(4 * 4800)
        assert bench.plant.charge_moved_ah < 0.03


def test_an_equalizer_too_weak_to_undo_a_move_holds_the_top_balance():
    pack = {"cell": "lfp-280ah", "initial_soc": [0.995] * 4, "capacity_scale": [1, 0.95, 1, 1]}
    segments = [*load((8800, -100), (7200, 0)), {"current_a": 100, "limit_v": 14.2}]
    with cycled(pack=pack, load=segments) as bench:
        bench.command("start")
        bench.run_for(16_000)
        assert np.ptp(bench.plant.cells.soc) > 0.04
        bench.run_for(10_000)
        assert bench.faults == []
        assert bench.plant.charge_moved_ah < 0.03  # of the 14 Ah that the weak cell lacks
        assert bench.plant.cells.soc.min() > 0.99
