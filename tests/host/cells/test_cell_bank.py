from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from evencell.cells import curves, load_cell, preset_names
from evencell.plant.cells import CellBank


def hold(bank, current_a, seconds, dt_s=10.0):
    for _ in range(round(seconds / dt_s)):
        bank.step(np.broadcast_to(current_a, bank.soc.shape), dt_s)


@pytest.mark.parametrize("dt_s", [1e-6, 1e-3, 1.0, 10.0])
def test_a_step_is_exact_at_any_length(dt_s):
    cell = replace(load_cell("lic-2200f"), self_discharge_a=0.0)
    bank = CellBank(cell, [0.5], [0.9], [2.0])
    hold(bank, 3.0, 3 * dt_s, dt_s)
    pairs = zip(cell.rc_curves_ohm, cell.rc_tau_s, strict=True)
    polarization_v = sum(3.0 * 2.0 * ohm[0] * -np.expm1(-3 * dt_s / tau_s) for ohm, tau_s in pairs)
    assert bank.emf_v - bank.ocv_v == pytest.approx(polarization_v, rel=1e-6)
    assert bank.ocv_v - 3.0 == pytest.approx(3.0 * 3 * dt_s / (0.9 * 2200), rel=1e-4)


def test_parameters_follow_the_charge_as_in_the_differential_equations():
    cell, amps = load_cell("ncr18650pf"), -3.0

    def slopes(_, state):
        settled_v = np.array([curves.at(curve, state[0]) for curve in cell.rc_curves_ohm]) * amps
        return [amps / (cell.capacity_ah * 3600), *((settled_v - state[1:]) / cell.rc_tau_s)]

    soc, *pair_v = solve_ivp(slopes, (0, 1500), [0.7, 0, 0, 0, 0], "LSODA", rtol=1e-8, atol=1e-9).y[:, -1]
    bank = CellBank(cell, [0.7], [1], [1])
    hold(bank, amps, 1500, 1.0)
    expected_v = cell.ocv(soc) + sum(pair_v) + amps * curves.at(cell.series_curve_ohm, soc)
    assert bank.emf_v + amps * bank.resistance_ohm == pytest.approx(expected_v, abs=2e-4)


@pytest.mark.parametrize("name", preset_names())
def test_charge_and_energy_balance_to_a_thousandth_of_the_losses(name):
    cell, random = load_cell(name), np.random.default_rng(0)
    bank = CellBank(cell, [0.15, 0.5, 0.8], [1, 0.9, 1.1], [1, 2, 0.7], [1, 100, 0])
    start_soc, start_j = bank.soc.copy(), bank.stored_energy_j()
    in_as, in_j = np.zeros(3), 0.0
    for _ in range(12):
        current_a = random.uniform(-4, 4, 3)
        for dt_s in np.geomspace(1e-3, 0.5, 300):
            before_v = bank.emf_v + current_a * bank.resistance_ohm
            drop_v = current_a * bank.resistance_ohm
            bank.step(current_a, dt_s)
            in_as += current_a * dt_s
            in_j += current_a.dot(before_v + bank.emf_v + drop_v) / 2 * dt_s
    assert (bank.soc - start_soc) * bank.capacity_as + bank.self_discharge_as == pytest.approx(in_as)
    lost_j = in_j - (bank.stored_energy_j() - start_j)
    assert bank.heat_j + bank.self_discharge_j == pytest.approx(lost_j, rel=1e-3)


def test_an_idle_capacitor_leaks_in_proportion_and_never_below_zero():
    bank = CellBank(load_cell("edlc-2700f"), [1, 1, 0], [1, 1, 1], [1, 1, 1], [1, 2, 1])
    hold(bank, 0.0, 3600)
    assert (np.array([1, 1, 0]) - bank.soc) * bank.capacity_as == pytest.approx([18, 36, 0], rel=0.01)


def test_lfp_rests_on_the_branch_that_it_came_by():
    cell = load_cell("a123-lfp")
    bank = CellBank(cell, [0.2, 0.8], [1, 1], [1, 1])
    assert bank.ocv_v == pytest.approx(cell.ocv([0.2, 0.8]))
    hold(bank, np.array([1, -1]) * 0.3 * cell.capacity_ah, 3600)
    hold(bank, 0.0, 7200)
    assert bank.soc == pytest.approx(0.5, abs=1e-3)
    assert bank.emf_v == pytest.approx(bank.ocv_v, abs=1e-6)
    assert bank.ocv_v[0] - bank.ocv_v[1] == pytest.approx(0.0275, abs=0.001)
