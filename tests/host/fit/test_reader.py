import numpy as np
import pytest

from evencell.errors import InputError
from evencell.fit.options import ReadOptions
from evencell.fit.reader import read_measurements

TIME_S = np.arange(12) * 300.5
CURRENT_A = np.array([0, 0, -1.5, -1.5, -1.5, 0, 0, 1.25, 1.25, 1.25, 0, 0])
VOLTAGE_V = 3.7 + 0.05 * CURRENT_A + 0.01 * np.cumsum(CURRENT_A)
HEADINGS = "time_s,voltage_v,current_a"
FREQUENCY_HZ = np.geomspace(1e3, 0.01, 11)
IMPEDANCE_OHM = 0.02 + 1 / (2j * np.pi * FREQUENCY_HZ * 25)


def table(headings=HEADINGS, columns=(TIME_S, VOLTAGE_V, CURRENT_A), separator=",", number="{:.10g}".format):
    rows = (
        separator.join(x if isinstance(x, str) else number(x) for x in row)
        for row in zip(*columns, strict=True)
    )
    return "\n".join([headings, *rows]) + "\n"


def german(value):
    return f"{value:,.4f}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "test.csv").write_bytes(text.encode(encoding))
        return read_measurements(tmp_path / "test.csv", ReadOptions(**options))

    return read


CLOCK = [f"{int(s // 3600)}:{int(s // 60 % 60):02}:{s % 60:04.1f}" for s in TIME_S]
SAME_TEST = {
    "plain": (table(), {}),
    "semicolons and decimal commas": (
        table("Zeit [s];Spannung [V];Strom [A]", separator=";", number=german),
        {},
    ),
    "quoted decimal commas": (table(number=lambda x: f'"{german(x)}"'), {}),
    "spaces": (table("Time (s)  Voltage (V)  Current (A)", separator="   "), {}),
    "milli units": (
        table("time/h\tEwe/mV\t<I>/mA", (TIME_S / 3600, VOLTAGE_V * 1e3, CURRENT_A * 1e3), "\t"),
        {},
    ),
    "a row of units": (table("Time,U,I\n[s],[V],[µA]", (TIME_S, VOLTAGE_V, CURRENT_A * 1e6)), {}),
    "bare millivolts": (table("time,voltage,current_a", (TIME_S, VOLTAGE_V * 1e3, CURRENT_A)), {}),
    "preamble and footer": (f"Prüfung\nChannels,time,voltage\nCell,7\n\n{table()}End of test\n", {}),
    "clock times": (table("Test Time,Voltage(V),Current(A)", (CLOCK, VOLTAGE_V, CURRENT_A)), {}),
    "ISO dates": (
        table("Timestamp,U/V,I/A", ([f"2024-03-01T0{t}" for t in CLOCK], VOLTAGE_V, CURRENT_A)),
        {},
    ),
    "positive discharge": (table(columns=(TIME_S, VOLTAGE_V, -CURRENT_A)), {}),
    "unsigned": (table(columns=(TIME_S, VOLTAGE_V, abs(CURRENT_A))), {"discharge": "unsigned"}),
    "unit by flag": (table("t,v,i", (TIME_S, VOLTAGE_V, CURRENT_A * 1e3)), {"units": {"current": "mA"}}),
    "columns by flag": (table("time_s,CH1 (V),aux_a"), {"columns": {"voltage": "ch1 (v)", "current": "3"}}),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", SAME_TEST)
def test_each_form_reads_as_the_same_test(read, form, encoding):
    text, options = SAME_TEST[form]
    (series,), _ = read(text.replace("\n", "\r\n"), encoding, **options)
    assert series.time_s == pytest.approx(TIME_S)
    assert series.voltage_v == pytest.approx(VOLTAGE_V)
    assert series.current_a == pytest.approx(CURRENT_A)


REFUSED = {
    "--current-unit": table("time_s,voltage_v,current"),
    "--discharge": table(columns=(TIME_S, VOLTAGE_V, abs(CURRENT_A))),
    "--decimal": table("t/s;U/mV;I/mA", (TIME_S, VOLTAGE_V * 1e3, CURRENT_A * 1e3), ";", "{:,.0f}".format),
    "--current-a": table("time_s,voltage_v", (TIME_S, VOLTAGE_V)),
    "--column ROLE": table("a,b,c"),
    "--column voltage=NUMBER": table("time_s,Voltage(V),voltage_v"),
    "--impedance-unit": table("freq,zreal,zimag", (FREQUENCY_HZ, IMPEDANCE_OHM.real, IMPEDANCE_OHM.imag)),
    "line 3: 'time_s' runs backwards": table(columns=(TIME_S[::-1], VOLTAGE_V, CURRENT_A)),
    "line 2: 44.4 V is not one cell's": table(columns=(TIME_S, VOLTAGE_V * 12, CURRENT_A)),
    "line 4: 'OVER' under 'current_a'": table().replace("-1.5", "OVER"),
    "line 2 has 6 fields under 3": table(number=german),
    "no charge flows": table(columns=(TIME_S, VOLTAGE_V, 0 * CURRENT_A)),
    "empty": "",
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_ambiguous_or_wrong_is_named(read, message):
    with pytest.raises(InputError, match=f"test.csv: .*{message}"):
        read(REFUSED[message])


def test_a_row_with_a_gap_is_left_out_with_a_note(read):
    (series,), notes = read(table().replace("300.5,3.7,", "300.5,NaN,"))
    assert len(series.time_s) == 11
    assert notes == ["test.csv: rows left out for a missing value: 1, from line 3"]


@pytest.mark.parametrize("line", ["I_dc,0.25", "Discharge current: 250 mA", "Discharge current (mA);250,0"])
def test_a_discharge_takes_its_current_from_the_preamble(read, line):
    (series,), _ = read(f"{line}\n" + table("time,value", (TIME_S, np.minimum(2.7, 2.9 - TIME_S / 2000))))
    assert series.current_a.tolist() == [0, 0] + [-0.25] * 10


@pytest.mark.parametrize("sign", [1, -1])
def test_the_charge_counter_bridges_a_gap_in_the_log(read, sign):
    counted_as = np.cumsum(CURRENT_A) * 300.5 - 900 * (TIME_S[6] <= TIME_S)
    (series,), _ = read(
        table(f"{HEADINGS},charge_mah", (TIME_S, VOLTAGE_V, CURRENT_A, sign * counted_as / 3.6))
    )
    assert series.charge_as == pytest.approx(counted_as)


@pytest.mark.parametrize(
    ("headings", "first", "second"),
    [
        ("freq/Hz,Re(Z)/Ohm,-Im(Z)/Ohm", IMPEDANCE_OHM.real, -IMPEDANCE_OHM.imag),
        ("Frequency (Hz),Z' (mΩ),Z'' (mΩ)", IMPEDANCE_OHM.real * 1e3, IMPEDANCE_OHM.imag * 1e3),
        ("f,|Z|/Ohm,Phase(Z)/deg", abs(IMPEDANCE_OHM), np.degrees(np.angle(IMPEDANCE_OHM))),
    ],
)
def test_two_sweeps_in_a_file_are_two_spectra(read, headings, first, second):
    columns = [np.tile(column, 2) for column in (FREQUENCY_HZ, first, second)]
    spectra, _ = read(table(f"{headings},<Ewe>/V", (*columns, np.repeat([1.0, 2.0], 11))))
    assert [spectrum.bias_v for spectrum in spectra] == [1.0, 2.0]
    assert spectra[1].impedance_ohm == pytest.approx(IMPEDANCE_OHM[::-1])
