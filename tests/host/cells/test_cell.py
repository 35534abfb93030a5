import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from evencell.cells import curves, load_cell, preset_names
from evencell.cells.library import load_cell_file
from evencell.cells.schema import CellFile
from evencell.cells.writer import cell_toml
from evencell.errors import InputError

SMALL = """version = 1
name = "small"
series_ohm = 0.02
[limits]
min_v = 2.5
max_v = 4.25
max_current_a = 5
min_temperature_c = 0
max_temperature_c = 45
[battery]
capacity_ah = 2
ocv_v = [3.0, 3.7, 4.2]
"""


def test_the_presets_name_their_sources():
    assert preset_names() == ["a123-lfp", "edlc-2700f", "edlc-400f", "lfp-280ah", "lic-2200f", "ncr18650pf"]
    assert all(load_cell(name).name == name and load_cell(name).source for name in preset_names())


@pytest.mark.parametrize("name", preset_names())
def test_the_firmware_gets_integers_and_a_poorer_model(name):
    cell = load_cell(name)
    nominal = json.loads(json.dumps(cell.nominal()), parse_float=pytest.fail)
    ocv_uv = nominal["ocv_uv"]
    assert len(ocv_uv) <= 101
    assert min(np.diff(ocv_uv)) > 0
    assert nominal["min_mv"] * 1000 <= ocv_uv[0] < ocv_uv[-1] < nominal["max_mv"] * 1000
    assert len(nominal["rc"]) <= 2 < len(cell.rc_tau_s)
    whole_ohm = sum(curves.at(curve, 0.5) for curve in (cell.series_curve_ohm, *cell.rc_curves_ohm))
    assert nominal["r0_uohm"] + sum(ohm for ohm, _ in nominal["rc"]) == pytest.approx(whole_ohm * 1e6, abs=2)


@pytest.mark.parametrize("name", preset_names())
def test_abuse_shows_as_voltage_and_the_curve_inverts(name):
    cell, soc = load_cell(name), np.linspace(-3, 3, 601)
    assert cell.soc(cell.ocv(soc)) == pytest.approx(soc, abs=1e-6)
    assert cell.ocv(-0.1) < cell.min_v
    assert cell.ocv(1.1) > cell.max_v


def test_a_capacitor_holds_the_charge_and_energy_of_c0_plus_kv():
    cell, c0, k, volts = load_cell("edlc-400f"), 360, 32, 1.5
    assert cell.soc(volts) * cell.capacity_ah * 3600 == pytest.approx(c0 * volts + k * volts**2 / 2, rel=1e-4)
    assert cell.energy_j(cell.soc(volts)) == pytest.approx(c0 * volts**2 / 2 + k * volts**3 / 3, rel=1e-4)


def test_another_capacity_keeps_the_resistance():
    cell = load_cell("ncr18650pf")
    assert cell.with_capacity(3.35).nominal() == cell.nominal() | {"capacity_mas": 12_060_000}
    with pytest.raises(InputError, match="capacity_ah"):
        cell.with_capacity(0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_found_from_its_base(tmp_path, encoding):
    (tmp_path / "mine.toml").write_text(SMALL, encoding=encoding, newline="\r\n")
    assert load_cell("mine.toml", tmp_path).ocv(0.75) == pytest.approx(3.95)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "version 2 is unknown"),
        ("version = 1", "", "version: is required"),
        ("3.7", "2.9", "battery.ocv_v: should rise .* point 2"),
        ("series_ohm", "serie_ohm", "did you mean 'series_ohm'"),
        ("0.02", "-0.02", "series_ohm.*greater than 0"),
        ('"small"', '"two\\nlines"', "name: should be 1 to 40 ASCII"),
        ("0.02", '"0.02"', "drop the quotes"),
        ("0.02", "900", "2.0 Ah with 900.0 ohm is not possible"),
        ("capacity_ah = 2", "capacity_ah = 1e301", "capacity_ah: should be less than"),
        ("max_current_a = 5", "max_current_a = 1e9", "max_current_a: should be less than"),
        ("3.0, 3.7, 4.2", "0.004, 0.008", "full at 0.008 V is not possible"),
        ("= 45", "= 5000", "max_temperature_c: should be less than"),
        ("4.25", "4.1", "should enclose"),
        ("= 45", "= -5", "min_temperature_c should be below"),
        ("[battery]", "[capacitor]\nfull_v = 2.5\ncapacitance_f = 1\n[battery]", "either"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, old, new, message):
    (tmp_path / "bad.toml").write_text(SMALL.replace(old, new))
    with pytest.raises(InputError, match=f"bad.toml: .*{message}"):
        load_cell("bad.toml", tmp_path)


@pytest.mark.parametrize(
    ("name", "message"), [("ncr18650", "mean 'ncr18650pf'"), ("no.toml", "No such file")]
)
def test_a_missing_cell_is_named(name, message):
    with pytest.raises(InputError, match=message):
        load_cell(name)


@pytest.mark.parametrize("name", preset_names())
def test_a_written_file_reads_back(name):
    file = load_cell_file(name).model_copy(update={"source": 'C:\\data\n"""Müller"""'})
    assert CellFile.model_validate(tomllib.loads(cell_toml(file))) == file


def test_the_plants_cells_load_without_the_fitters_libraries():
    code = "import sys, evencell.plant.cells; print({'scipy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
