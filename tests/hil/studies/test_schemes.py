"""The older schemes' models against hand calculations, a time-stepped circuit and the books."""

import math
from pathlib import Path

import numpy as np
import pytest

from benchmarks.older_schemes import rate_rows
from evencell.cells import load_cell
from evencell.plant.cells import CellBank
from evencell.plant.spec import Load
from evencell_hil.compare.model_run import ModelRun
from evencell_hil.compare.schemes import SCHEMES
from evencell_hil.compare.schemes.inductive import BuckBoost, Flyback, Forward
from evencell_hil.compare.schemes.scheme import Cells

approx = pytest.approx

IDEAL = {"branch_ohm": 1e-7, "diode_v": 0.0}


def cells(volts, ohm=0.001):
    volts = np.array(volts, dtype=float)
    return Cells(volts, np.ones_like(volts) * ohm, volts, 0.005)


def bank(name, volts):
    cell = load_cell(name)
    return CellBank(cell, cell.soc(volts), 1, 1)


def test_a_bleed_resistor_drains_all_but_the_lowest():
    transfer = SCHEMES["passive"].transfer(cells([3.3, 3.0, 3.96], ohm=0))
    assert transfer.cell_a == approx([-0.1, 0, -0.12])
    assert transfer.resistive_w == approx(0.33 + 0.4752)


def test_series_parallel_joins_a_pair_for_half_of_the_time():
    amps = 0.5 / (2 * 0.03 + 2 * 0.001) / 2
    assert SCHEMES["series-parallel"].transfer(cells([2.5, 2.0])).cell_a == approx([-amps, amps])


def test_series_parallel_meshes_share_a_rung():
    # With equal meshes the middle rung carries nothing, so each loop has one switch's drop.
    first, second = 0.5 / (0.03 + 0.002), 0.5 / (0.06 + 0.002)
    expected = np.array([-first, first + second, -first - second, first]) / 2
    assert SCHEMES["series-parallel"].transfer(cells([2.5, 2.0, 2.5, 2.0])).cell_a == approx(expected)


def test_a_flying_cell_settles_at_the_mean():
    amps = 0.25 / (4 * 0.03 + 2 * 0.001) / 3
    assert SCHEMES["flying-capacitor"].transfer(cells([2.0, 2.25, 2.5])).cell_a == approx([amps, 0, -amps])


def test_an_ideal_buck_boost_draws_triangles():
    # 2.5 V for 80 us on 20 uH is 10 A, and 10 A / 2 for 0.4 of the time is 2 A.
    assert BuckBoost(**IDEAL).transfer(cells([2.0, 2.5], 0)).cell_a == approx([2.5, -2.0], rel=1e-5)


def test_a_lossy_buck_boost_matches_its_circuit_stepped_in_time():
    step_s, amps, given, gained = 1e-8, 0.0, 0.0, 0.0
    for _ in range(8000):
        amps += (2.5 - 0.031 * amps) / 20e-6 * step_s
        given += amps * step_s
    while amps > 0:
        amps -= (2.0 + 0.4 + 0.031 * amps) / 20e-6 * step_s
        gained += amps * step_s
    expected = [-given * 5000, gained * 5000]
    assert SCHEMES["buck-boost"].transfer(cells([2.5, 2.0])).cell_a == approx(expected, rel=1e-3)


def test_a_buck_boost_shortens_its_pulse_for_a_sink_that_cannot_reset_it():
    # Into 0.5 V the pulse may last a sixth of the period: 2.5 V for 33 us on 20 uH.
    peak_a = 2.5 * 200e-6 / 6 / 20e-6
    expected = [-peak_a / 2 / 6, peak_a / 2 * 5 / 6]
    assert BuckBoost(**IDEAL).transfer(cells([2.5, 0.5], 0)).cell_a == approx(expected, rel=1e-5)


def test_an_ideal_flyback_gives_the_strings_power_to_the_lowest():
    watts = 50e-6 * 5**2 / 2 * 5000
    expected = np.array([watts / 2.0, 0, 0]) - watts / 6.75
    assert Flyback(**IDEAL).transfer(cells([2.0, 2.25, 2.5], 0)).cell_a == approx(expected, rel=1e-5)


def test_equally_low_cells_share_a_flyback():
    first, high, second = SCHEMES["flyback"].transfer(cells([2.0, 2.5, 2.0])).cell_a
    assert first == approx(second)
    assert first > 0 > high


def test_a_forward_converter_passes_80_a_to_a_cell_a_volt_lower():
    # Without magnetising current; the middle cell is within a diode drop.
    assert Forward(inductance_h=1e3).transfer(cells([1.5, 2.0, 2.5])).cell_a == approx([32, 0, -32], abs=1e-4)


def test_within_a_diode_drop_a_forward_converter_passes_only_its_reset_energy():
    watts = 50e-6 * 4**2 / 2 * 5000  # 2.5 V for 80 us on 50 uH is 4 A
    expected = [watts / (2.1 + 0.6), 0, -watts / 2.5]
    assert Forward(branch_ohm=1e-7).transfer(cells([2.1, 2.3, 2.5], 0)).cell_a == approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", SCHEMES)
def test_the_power_taken_from_the_cells_is_the_sum_of_the_losses(name):
    random = np.random.default_rng(1)
    for count in (2, 4, 12, 96):
        for low_v, high_v in ((0, 0.3), (0, 2.7), (3.6, 3.61), (3.0, 4.2)):
            pack = cells(random.uniform(low_v, high_v, count), random.uniform(0.001, 0.1, count))
            cell_a, resistive_w, diode_w = SCHEMES[name].transfer(pack)
            assert -cell_a @ pack.source_v == approx(resistive_w + diode_w, rel=1e-6)
            assert resistive_w >= pack.ohm @ cell_a**2  # pulses heat a cell more than their mean would


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize(
    ("cell", "volts", "loads"),
    [
        ("edlc-400f", [2.0, 2.4, 1.6, 2.2], []),
        ("ncr18650pf", [3.4, 3.9, 3.7, 3.6], [Load(duration_s=200.0, current_a=1.0)]),
    ],
)
def test_a_whole_run_balances_its_charge_and_energy(name, cell, volts, loads):
    run = ModelRun(SCHEMES[name], bank(cell, volts), loads, 0.005)
    while run.time_s < 300:
        run.step(300)
    assert run.cells.soc.std() < bank(cell, volts).soc.std()
    assert run.ledger.charge_error() < 1e-9
    assert run.ledger.energy_error() < 2e-3


def test_two_capacitors_meet_exponentially_and_lose_the_energy_of_their_difference():
    run = ModelRun(SCHEMES["series-parallel"], bank("lic-2200f", [3.2, 2.8]), [], 0.005)
    # Two in series, joined for half of the time; only the mean current passes the cells' pores.
    tau_s = 2200 / 2 * (2 * (0.06 + 2 * 0.001666) + 2 * 0.000634)
    while run.time_s < tau_s:
        run.step(tau_s)
    assert np.ptp(run.cells.ocv_v) == approx(0.4 / math.e, rel=0.01)
    assert run.energy_lost_wh * 3600 == approx(2200 / 4 * 0.4**2 * (1 - math.e**-2), rel=0.01)


def test_a_charger_holds_its_voltage_limit():
    charger = Load(current_a=5.0, limit_v=4.6)
    run = ModelRun(SCHEMES["passive"], bank("edlc-400f", [2.0, 2.2]), [charger], 0.005)
    while run.time_s < 100:
        run.step(100)
    assert run.cells.ocv_v.sum() == approx(4.6, abs=0.005)


def test_the_manual_sets_our_rates_beside_the_published_ones():
    manual = (Path(__file__).parents[3] / "docs/evidence.md").read_text(encoding="utf-8")
    for row in rate_rows():
        assert row in manual
