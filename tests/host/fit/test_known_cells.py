"""The fitter must recover cells whose parameters are known, from tests run on the plant's model."""

from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from evencell.cells import curves, load_cell
from evencell.cells.library import load_cell_file
from evencell.cli import app
from evencell.errors import InputError
from evencell.fit.fitter import fit_files
from evencell.fit.options import FitOptions, ReadOptions
from evencell.plant.cells import CellBank

SOC = np.linspace(0.15, 0.85, 15)


def record(path, cell, soc, segments):
    """Log (current, duration, interval) segments as a tester would."""
    bank = CellBank(cell, [soc], [1], [1], [0])
    rows = [(0.0, bank.emf_v[0], 0.0)]
    for amps, duration_s, dt_s in segments:
        for _ in range(round(duration_s / dt_s)):
            bank.step(np.array([amps]), dt_s)
            rows.append((rows[-1][0] + dt_s, bank.emf_v[0] + amps * bank.resistance_ohm[0], amps))
    np.savetxt(path, rows, delimiter=",", header="time_s,voltage_v,current_a", comments="")
    return path


def at_temperature(cell, degrees):
    scales = cell.scales(degrees)
    return replace(
        cell,
        temperature=None,
        series_curve_ohm=cell.series_curve_ohm * scales.series,
        rc_curves_ohm=tuple(np.array(cell.rc_curves_ohm) * scales.rc_ohm[:, None]),
        rc_tau_s=tuple(cell.rc_tau_s * scales.rc_tau),
    )


def sweep(path, capacitance_f, zarc_ohm, bias_v=None):
    frequency_hz = np.geomspace(1e4, 1e-3, 50)
    s = 2j * np.pi * frequency_hz
    ohm = s * 4e-8 + 1.5e-3 + 5.0 / np.tanh(np.sqrt(s * 5.0)) / (capacitance_f * np.sqrt(s * 5.0))
    ohm += zarc_ohm / (1 + (s * 0.01) ** 0.8)
    columns = {"freq_hz": frequency_hz, "zreal_ohm": ohm.real, "zimag_ohm": ohm.imag}
    columns |= {} if bias_v is None else {"voltage_v": np.full(50, bias_v)}
    np.savetxt(path, np.transpose([*columns.values()]), delimiter=",", header=",".join(columns), comments="")
    return path


def fit(*paths, **options):
    return fit_files(paths, ReadOptions(), FitOptions(**options))


def settled_ohm(cell, soc):
    return sum(curves.at(curve, soc) for curve in (cell.series_curve_ohm, *cell.rc_curves_ohm))


@pytest.fixture(scope="module")
def battery(tmp_path_factory):
    folder = tmp_path_factory.mktemp("battery")
    cell = replace(load_cell("ncr18650pf"), hysteresis_curve_v=np.array([0.0, *[0.008] * 49, 0.0]))
    slow_a = cell.capacity_ah / 20
    slow = [(-slow_a, 72000, 120), (0, 3600, 120), (slow_a, 72000, 120), (0, 3600, 120)]
    pulse_set = [
        (-6, 10, 0.1),
        (0, 5, 0.1),
        (0, 900, 10),
        *[(-slow_a * 20, 10, 2), (0, 10, 2)] * 29,
        (0, 900, 10),
    ]
    return (
        cell,
        record(folder / "slow.csv", cell, 1, slow),
        record(folder / "pulses.csv", cell, 1, pulse_set * 11),
    )


@pytest.fixture
def discharge(tmp_path):
    return record(tmp_path / "ramp.csv", load_cell("edlc-400f"), 1, [(0, 1, 0.5), (-20, 40, 0.05)])


def test_a_battery_with_hysteresis_is_recovered(battery):
    cell, slow, pulses = battery
    fitted = fit(pulses, slow).cell
    assert fitted.capacity_ah == pytest.approx(cell.capacity_ah, rel=0.005)
    assert fitted.ocv(SOC) == pytest.approx(cell.ocv(SOC), abs=0.001)
    assert curves.at(fitted.hysteresis_curve_v, SOC) == pytest.approx(0.008, abs=0.001)
    # The fit's smoothing blurs the steep rise of resistance below 20 %.
    assert fitted.series_curve_ohm[2:] == pytest.approx(cell.series_curve_ohm[2:], rel=0.1)
    assert settled_ohm(fitted, SOC) == pytest.approx(settled_ohm(cell, SOC), rel=0.05)


def test_the_variation_with_temperature_is_recovered(tmp_path):
    cell = load_cell("ncr18650pf")
    pulse = [(0, 1, 1), (-3, 10, 0.1), (0, 2, 0.1), (0, 60, 1), (0, 2400, 20)]
    paths = [record(tmp_path / f"{c}.csv", at_temperature(cell, c), 0.55, pulse) for c in (1, 25)]
    base = load_cell_file("ncr18650pf")
    fitted = fit(*paths, base=base, temperature_c=(1, 24)).cell
    assert fitted.temperature.points_c.tolist() == [1, 25]
    for found, true in zip(fitted.scales(1), cell.scales(1), strict=True):
        assert found == pytest.approx(true, rel=0.05)
    with pytest.raises(InputError, match="--temperature-c once for each"):
        fit(*paths, base=base, temperature_c=(1,))
    cold_alone = fit(paths[0], base=base, temperature_c=(1,))
    assert cold_alone.cell.temperature is None
    assert any("those at 1 C" in note for note in cold_alone.notes)


def test_pulses_alone_give_the_curve_between_their_rests(battery):
    result = fit(battery[2])
    assert result.comparisons[0].rms_v(above_soc=0.2) < 0.003
    assert any("no slow cycle" in note for note in result.notes)


@pytest.mark.parametrize("name", ["edlc-400f", "lic-2200f"])
def test_a_capacitor_is_recovered_from_its_discharge(tmp_path, name):
    cell = load_cell(name)
    fitted = fit(record(tmp_path / "ramp.csv", cell, 1, [(-cell.capacity_ah * 36, 90, 0.05)])).cell
    assert fitted.kind == "capacitor"
    assert fitted.capacity_ah == pytest.approx(cell.capacity_ah, rel=0.002)
    assert fitted.ocv(SOC) == pytest.approx(cell.ocv(SOC), abs=0.002)
    assert settled_ohm(fitted, 0.5) == pytest.approx(settled_ohm(cell, 0.5), rel=0.02)


def test_a_fast_battery_discharge_is_not_taken_for_a_capacitors(tmp_path):
    path = record(tmp_path / "fast.csv", load_cell("ncr18650pf"), 1, [(-2.8, 3600, 10)])
    with pytest.raises(InputError, match="a battery needs an OCV curve"):
        fit(path)


def test_pore_and_zarc_are_recovered_by_bias_voltage(tmp_path):
    result = fit(sweep(tmp_path / "a.csv", 2400, 1e-3, 3.8), sweep(tmp_path / "b.csv", 2000, 2e-3, 2.2))
    model = result.comparisons[1].model
    (zarc,) = model.zarcs
    assert (model.inductance_h, model.resistance_ohm, model.pore_tau_s) == pytest.approx(
        (4e-8, 1.5e-3, 5), 0.01
    )
    assert (zarc.resistance_ohm, zarc.tau_s, zarc.alpha) == pytest.approx((2e-3, 0.01, 0.8), rel=0.01)
    assert result.file.capacitor.capacitance_f[::5] == pytest.approx([2000, 2200, 2400], rel=0.002)
    expected_ohm = [1.5e-3 + 2e-3 + 5 / 3 / 2000, 1.5e-3 + 1e-3 + 5 / 3 / 2400]
    assert settled_ohm(result.cell, [0, 1]) == pytest.approx(expected_ohm, rel=0.02)
    assert max(comparison.cell_error() for comparison in result.comparisons) < 0.02


def test_spectra_without_a_voltage_ask_for_one(tmp_path):
    paths = [sweep(tmp_path / f"{farads}.csv", farads, 0) for farads in (2000, 2400)]
    with pytest.raises(InputError, match="--bias-v"):
        fit(*paths)
    with pytest.raises(InputError, match="--rated-v"):
        fit(paths[0])
    result = fit(*paths, bias_v=(0.0, 2.7))
    assert result.file.capacitor.capacitance_f[-1] == pytest.approx(2400, rel=0.002)
    assert result.comparisons[0].model.zarcs == ()


def test_files_of_two_cells_are_refused(battery, discharge):
    with pytest.raises(InputError, match=r"slow\.csv looks like a battery and ramp\.csv like a capacitor"):
        fit(battery[1], discharge)


def test_the_command_writes_a_cell_and_its_plot(tmp_path, discharge):
    out = tmp_path / "new" / "mine.toml"
    result = CliRunner().invoke(app, ["fit", str(discharge), "--out", str(out), "--max-v", "2.85"])
    assert "mine: a capacitor of 408 F between 2 and 1 V" in result.output
    assert "mV rms" in result.output
    assert load_cell(str(out)).max_v == 2.85
    assert out.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "cell.toml exists"),
        (["--out", "cell.toml", "--capacity-ah", "5"], "so it needs one"),
        (["--out", "ramp.csv"], "ends in .toml"),
        (["--out", "cell.toml", "--max-v", "2"], "should enclose"),
        (["--out", "cell.toml", "--rated-v", "nan"], "--rated-v should be greater than 0"),
        (["--out", "cell.toml", "--column", "volts=2"], "did you mean 'voltage'"),
        (["--out", "cell.toml", "--base", "a123-lfp", "--kind", "capacitor"], "is a battery"),
    ],
)
def test_a_refused_command_changes_no_file(tmp_path, discharge, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cell.toml").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    error = CliRunner().invoke(app, ["fit", str(discharge), *flags]).exception
    assert isinstance(error, InputError)
    assert message in str(error)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
