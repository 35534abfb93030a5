"""Each maker's export, and each sort of file, must read as the same test with no flags."""

from datetime import timedelta

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from evencell.errors import InputError
from evencell.fit.options import ReadOptions
from evencell.fit.profile import read_profile
from evencell.fit.reader import read_measurements
from tests.host.fit.exports import (
    CURRENT_A,
    IMPEDANCE_OHM,
    PLAIN,
    SERIES,
    SPECTRA,
    START,
    TIME_S,
    VOLTAGE_V,
    series,
    spectrum,
)

MEASURED = {
    "Time": TIME_S,
    "Voltage": VOLTAGE_V,
    "Current": CURRENT_A,
    "Battery_Temp_degC": np.full(len(TIME_S), 10),
}


def written(tmp_path, text, name="test.txt"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


def assert_is_the_test(path, **options):
    (test,), notes = read_measurements(path, ReadOptions(**options))
    assert test.time_s == pytest.approx(TIME_S)
    assert test.voltage_v == pytest.approx(VOLTAGE_V)
    assert test.current_a == pytest.approx(CURRENT_A)
    return test, notes


@pytest.mark.parametrize("form", SERIES)
def test_a_test_in_time(tmp_path, form):
    path = written(tmp_path, SERIES[form])
    assert_is_the_test(path)
    profile = read_profile(path, ReadOptions())
    assert np.array([profile.time_s, profile.current_a]) == pytest.approx(np.array([TIME_S, CURRENT_A]))


@pytest.mark.parametrize("form", SPECTRA)
def test_a_spectrum(tmp_path, form):
    (sweep,), _ = read_measurements(written(tmp_path, SPECTRA[form]), ReadOptions())
    assert sweep.impedance_ohm == pytest.approx(IMPEDANCE_OHM[::-1])
    assert sweep.bias_v in (None, 3.7)


def test_a_table_without_headings_is_a_plain_sweep_or_read_by_number(tmp_path):
    (sweep,), _ = read_measurements(written(tmp_path, spectrum("", "{f},{re},{im}")), ReadOptions())
    assert sweep.impedance_ohm == pytest.approx(IMPEDANCE_OHM[::-1])
    path = written(tmp_path, spectrum("", "{f},{re},{im},0"))
    with pytest.raises(InputError, match="ROLE=NUMBER"):
        read_measurements(path, ReadOptions())
    (sweep,), _ = read_measurements(
        path, ReadOptions(columns={"frequency": "1", "real": "2", "imaginary": "3"})
    )
    assert sweep.impedance_ohm == pytest.approx(IMPEDANCE_OHM[::-1])


def test_points_that_show_only_the_leads_are_left_out(tmp_path):
    text = spectrum("f/Hz,Zre/ohm,Zim/ohm\n8e3,-0.001,0.02\n4e3,0.04,0.01\n2e3,0.02,0.001", "{f},{re},{im}")
    (sweep,), notes = read_measurements(written(tmp_path, text), ReadOptions())
    assert (sweep.frequency_hz[-1], len(notes)) == (2e3, 1)


def test_an_unsigned_current_takes_its_sign_from_the_state(tmp_path):
    rows = [f"{n}\t1\t{n}\t1\t3.7\t{md}" for n, md in enumerate("CCCDDDOCC")]
    path = written(tmp_path, "\n".join(["Rec\tStep\tTest (Sec)\tAmps\tVolts\tMd", *rows]))
    (test,), _ = read_measurements(path, ReadOptions())
    assert test.current_a.tolist() == [1, 1, 1, -1, -1, -1, -1, 1, 1]


@pytest.mark.parametrize(
    ("row", "line"), [("300.0,9999,0.0", 3), ("300.0,0.004,0.0", 3), (f"300.0,{VOLTAGE_V[1]},-999", 3)]
)
def test_a_wild_reading_is_named_and_mended(tmp_path, row, line):
    path = written(tmp_path, PLAIN.replace(f"300.0,{VOLTAGE_V[1]},0.0", row, 1))
    _, (note,) = assert_is_the_test(path)
    assert f"line {line}: " in note


@pytest.mark.parametrize(
    ("unit", "degrees", "expected_c"),
    [
        ("°C", 10, 10),
        ("K", 283.15, 10),
        ("°F", 50, 10),
        ("°C", -2501, None),
        ("°C", 0, None),
        ("°C", "-", None),
    ],
)
def test_a_temperature_is_read_if_its_sensor_was_connected(tmp_path, unit, degrees, expected_c):
    path = written(tmp_path, series(f"t/s,U/V,I/A,Temperature ({unit})", f"{{s}},{{v}},{{a}},{degrees}"))
    test, _ = assert_is_the_test(path)
    assert test.temperature_c == pytest.approx(expected_c)


def test_a_workbook_goes_on_in_its_next_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Operator", "nobody"])
    rows = [
        [timedelta(seconds=s), START + timedelta(seconds=s), v, a]
        for s, v, a in zip(TIME_S, VOLTAGE_V, CURRENT_A, strict=True)
    ]
    for name, part in (("Channel_1", rows[:12]), ("Channel_1_1", rows[12:]), ("Statistics_1", rows[::2])):
        sheet = book.create_sheet(name)
        for row in [["Test_Time", "Date_Time", "Voltage(V)", "Current(A)"], *part]:
            sheet.append(row)
    book.save(tmp_path / "test.xlsx")
    assert_is_the_test(tmp_path / "test.xlsx")


def test_a_matlab_file_gives_each_structure_or_the_one_named(tmp_path):
    savemat(tmp_path / "test.mat", {"cell": {"cold": MEASURED, "warm": MEASURED, "notes": "two tests"}})
    tests, _ = read_measurements(tmp_path / "test.mat", ReadOptions())
    assert [test.name for test in tests] == ["test.mat, cell.cold", "test.mat, cell.warm"]
    test, _ = assert_is_the_test(tmp_path / "test.mat", table="cold")
    assert test.temperature_c == pytest.approx(10)
    with pytest.raises(InputError, match=r"its tables: cell\.cold, cell\.warm"):
        read_measurements(tmp_path / "test.mat", ReadOptions(table="hot"))


@pytest.mark.parametrize("array_of_structures", [False, True])
def test_a_matlab_file_of_version_7_3(tmp_path, array_of_structures):
    path = tmp_path / "test.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        for key, values in MEASURED.items():
            data = file.create_dataset(
                f"{'#refs#' if array_of_structures else 'meas'}/{key}", data=values[None]
            )
            if array_of_structures:
                file.create_dataset(f"meas/{key}", data=[[data.ref]], dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_is_the_test(path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.xlsx", "PK\x03\x04 cut short", "cannot be read as a workbook"),
        ("a.mat", "MATLAB 5.0 cut short", "cannot be read as a MATLAB file"),
        ("a.mpr", "BIO-LOGIC", "BioLogic's own binary format; export it"),
        ("a.csv", PLAIN.replace("-0.2", "-1e300"), r"line 5: -1e\+300 A is no cell's current"),
        ("a.csv", PLAIN.replace("37200.0", "1e300"), "line 26: .* is no test's time"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, name, text, message):
    with pytest.raises(InputError, match=f"{name}: {message}"):
        read_measurements(written(tmp_path, text, name), ReadOptions())


def test_a_load_needs_only_two_rows_of_time_and_current(tmp_path):
    path = written(tmp_path, "time_s,current_ma\n5,0\n65,1500\n")
    profile = read_profile(path, ReadOptions(discharge="positive"))
    assert (profile.time_s.tolist(), profile.current_a.tolist()) == ([0, 60], [0, -1.5])
    with pytest.raises(InputError, match="headings for time and current"):
        read_profile(written(tmp_path, "time_s,power_w\n5,0\n65,1\n"), ReadOptions())


def test_a_monitors_log_runs_on_through_a_restart(tmp_path):
    rows = [
        f"2024-02-01T18:00:0{n}.000+01:00,{time_s},idle,,,4,-2.5" for n, time_s in enumerate([70, 71, 0, 1])
    ]
    path = written(tmp_path, "\n".join(["clock,time_s,state,transfer,faults,spread_mv,string_a", *rows]))
    profile = read_profile(path, ReadOptions())
    assert (profile.time_s.tolist(), profile.current_a.tolist()) == ([0, 1, 2, 3], [-2.5] * 4)
