"""Fits to other people's measurements, read as their testers wrote them. docs/cells.md lists them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from evencell.cells import load_cell
from evencell.cells.library import load_cell_file
from evencell.cells.writer import cell_toml
from evencell.fit.fitter import fit_files
from evencell.fit.options import FitOptions, ReadOptions
from evencell.fit.plot import plot_png
from evencell.plant import Plant, PlantSpec
from evencell.plant.cells import CellBank

DATA = Path(__file__).resolve().parents[4] / "shared" / "data"
SOURCES = {
    "panasonic-18650pf": "doi:10.17632/wykht8y7tg.1",
    "a123-lfp": "github.com/batterysim/esctoolbox-python",
    "supercap-discharge": "doi:10.5281/zenodo.19221698",
    "supercap-eis": "github.com/tsmathis/SuperCap_Aging_Assistant",
}


def folder(name):
    if not (DATA / name).is_dir():
        pytest.skip(
            f"needs public data from {SOURCES[name]} in {DATA / name}; "
            "'Public data for the tests' in docs/cells.md names the files"
        )
    return DATA / name


def panasonic_test(name):
    """The published MATLAB file, or else its columns as CSV."""
    found = sorted(folder("panasonic-18650pf").glob(f"{name}.*"))
    if not found:
        pytest.skip(f"needs the test {name} from {SOURCES['panasonic-18650pf']}; see docs/cells.md")
    return found[0]


def fit_folder(name):
    return fit_files(sorted(folder(name).iterdir()), ReadOptions(), FitOptions())


@pytest.fixture(scope="module")
def panasonic():
    files = [panasonic_test(name) for name in ("c20", "hppc", "hppc-0c")]
    return fit_files(files, ReadOptions(), FitOptions(), checks=[panasonic_test("us06")])


@pytest.fixture(scope="module")
def lfp():
    return fit_folder("a123-lfp")


def test_the_plant_predicts_us06_from_the_slow_cycle_and_pulses(panasonic):
    us06 = panasonic.comparisons[-1]
    time_s, voltage_v, current_a = us06.series.time_s, us06.series.voltage_v, us06.series.current_a
    bank = CellBank(panasonic.cell, panasonic.cell.soc(voltage_v[:1]), [1], [1])
    errors_v = []
    for dt_s, amps, measured_v in zip(np.diff(time_s), current_a[1:, None], voltage_v[1:], strict=True):
        bank.step(amps, dt_s)
        if bank.soc[0] > 0.2:
            errors_v.append(bank.emf_v[0] + amps[0] * bank.resistance_ohm[0] - measured_v)
    rms_v = np.sqrt(np.mean(np.square(errors_v)))
    assert len(errors_v) > 0.8 * len(time_s)
    assert rms_v < 0.035
    at_25_c = replace(us06, series=replace(us06.series, temperature_c=None))
    assert at_25_c.rms_v(above_soc=0.2) == pytest.approx(rms_v, abs=2e-4)
    assert us06.rms_v(above_soc=0.2) < rms_v


def test_the_battery_presets_are_what_the_fitter_makes(panasonic, lfp):
    for name, fit in (("ncr18650pf", panasonic), ("a123-lfp", lfp)):
        preset = load_cell(name)
        for key in ("capacity_ah", "ocv_curve_v", "hysteresis_curve_v", "series_curve_ohm", "rc_curves_ohm"):
            np.testing.assert_allclose(getattr(fit.cell, key), getattr(preset, key), atol=5e-5, err_msg=key)
    for fitted, preset in zip(panasonic.cell.scales(1), load_cell("ncr18650pf").scales(1), strict=True):
        assert fitted == pytest.approx(preset, rel=0.01)


def test_the_lfp_curve_is_flat_and_both_branches_fit(lfp):
    assert np.ptp(lfp.cell.ocv([0.4, 0.6])) == pytest.approx(0.015, abs=0.001)
    assert [comparison.rms_v(above_soc=0.2) < 0.003 for comparison in lfp.comparisons] == [True, True]


def test_the_25_f_cell_gives_26_5_f_and_runs_in_a_plant(tmp_path):
    (tmp_path / "25f.toml").write_text(cell_toml(fit_folder("supercap-discharge").file))
    pack = {"cell": "25f.toml", "cells_per_module": 4, "initial_ocv_v": 2.4}
    load = [{"duration_s": 60, "current_a": -3, "obey_signals": False}]
    plant = Plant(PlantSpec.model_validate({"pack": pack, "load": load}), seed=0, base=tmp_path)
    while plant.cells.ocv_v[0] > 1.2:
        plant.advance_to(plant.time_us + 10_000)
    assert 3 * plant.time_us * 1e-6 / 1.2 == pytest.approx(26.5, rel=0.03)


def test_supercapacitor_spectra_fit_at_each_bias():
    fit = fit_folder("supercap-eis")
    assert [round(comparison.spectrum.bias_v, 1) for comparison in fit.comparisons] == [0.5, 1.0, 0.0]
    assert max(comparison.model_error() for comparison in fit.comparisons) < 0.01
    assert max(comparison.cell_error() for comparison in fit.comparisons) < 0.03
    assert plot_png(fit).startswith(b"\x89PNG")


def test_the_battery_spectrum_fits_on_a_base():
    files, options = [panasonic_test("3541_EIS00007")], FitOptions(base=load_cell_file("ncr18650pf"))
    (comparison,) = fit_files(files, ReadOptions(), options).comparisons
    assert comparison.model.resistance_ohm == pytest.approx(0.0205, abs=0.001)
    assert comparison.model_error() < 0.01
