"""A fit gives the right cell or none."""

import numpy as np
import pytest

from evencell.cells import Cell, load_cell
from evencell.cells.library import load_cell_file
from evencell.errors import InputError
from evencell.fit.draft import resized
from evencell.fit.fitter import fit_files
from evencell.fit.options import FitOptions, ReadOptions
from tests.host.fit.exports import CURRENT_A, OHM, PLAIN, SPECTRA, TIME_S, VOLTAGE_V, spectrum

NCR = load_cell("ncr18650pf")


@pytest.fixture
def fit(tmp_path):
    def fit(text, base=None):
        (tmp_path / "test.csv").write_text(text)
        return fit_files(
            [tmp_path / "test.csv"], ReadOptions(), FitOptions(base=base and load_cell_file(base))
        )

    return fit


def table(*columns):
    return "\n".join(["t/s,U/V,I/A", *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def cycled(soc, steps, cell=NCR):
    """A cell of 2 Ah and 50 mOhm, taken through (amperes, seconds) steps of 20 rows each."""
    current_a = np.r_[0, np.repeat([amps for amps, _ in steps], 20)]
    dt_s = np.r_[0, np.repeat([seconds / 20 for _, seconds in steps], 20)]
    return table(
        np.cumsum(dt_s), cell.ocv(soc + np.cumsum(current_a * dt_s) / 7200) + OHM * current_a, current_a
    )


def assert_is_the_cell(cell, within_v=0.005):
    assert cell.capacity_ah == pytest.approx(2, rel=0.01)
    assert cell.ocv([0, 0.5, 1]) == pytest.approx(NCR.ocv([0, 0.5, 1]), abs=within_v)
    assert cell.series_curve_ohm == pytest.approx(OHM, rel=0.02)


def test_a_coarse_slow_discharge_gives_the_cell(fit):
    assert_is_the_cell(fit(PLAIN).cell, within_v=0.011)


def test_a_log_too_coarse_for_its_jumps_takes_the_resistance_from_between_the_sweeps(fit):
    assert_is_the_cell(fit(cycled(0, [(0.2, 36000), (-0.2, 32400), (0.2, 32400)])).cell)


def test_a_first_row_of_zeros_does_not_become_the_curve(fit):
    result = fit(table(TIME_S[2:-2], [0.004, *VOLTAGE_V[3:-2]], -CURRENT_A[2:-2]))
    assert result.cell.capacity_ah == 2
    assert result.cell.ocv([0.5, 1]) == pytest.approx(NCR.ocv([0.5, 1]), abs=0.05)
    assert any("line 2: 0.004" in note for note in result.notes)


@pytest.mark.parametrize(("soc", "amps"), [(0.6, 0.2), (0.3, -0.2)])
def test_a_partial_sweep_does_not_give_the_curve(fit, soc, amps):
    text = cycled(soc, [(amps, 10800)])
    with pytest.raises(InputError, match=r"the slow sweep in test\.csv is partial"):
        fit(text)


def test_a_partial_sweep_keeps_the_base(fit):
    result = fit(cycled(0.6, [(0.2, 7300)]), base="ncr18650pf")
    assert result.cell.nominal() == NCR.nominal() | {"name": "cell"}
    assert any("is partial" in note for note in result.notes)


def test_fast_cycling_gives_no_curve_but_a_capacity_on_a_base(fit):
    text = cycled(0.03, [(2, 3420), (-2, 3430), (0, 900)] * 6)
    with pytest.raises(InputError, match="rests spread from empty to full"):
        fit(text)
    assert fit(text, base="ncr18650pf").cell.capacity_ah == pytest.approx(2, rel=0.05)


def test_a_voltage_that_comes_a_row_late_is_not_taken_for_the_resistance(fit):
    time_s, current_a = np.r_[TIME_S, 37201, 37202, 37260], np.r_[CURRENT_A, -0.2, 0, 0]
    voltage_v = np.r_[VOLTAGE_V, VOLTAGE_V[-1] - np.array([0.01, 0.0099, 0])]
    assert fit(table(time_s, voltage_v, current_a)).cell.series_curve_ohm == pytest.approx(OHM, rel=0.02)


@pytest.mark.parametrize("per_ampere", [1, 1000])
def test_a_base_shows_the_unit_of_a_current(fit, per_ampere):
    text = table(TIME_S, VOLTAGE_V, CURRENT_A * per_ampere).replace("I/A", "I")
    with pytest.raises(InputError, match="--current-unit"):
        fit(text)
    assert fit(text, base="ncr18650pf").cell.capacity_ah == 2


def test_a_resized_base_is_several_cells_in_parallel():
    nominal = Cell.from_file(resized(load_cell_file("lfp-280ah"), 140)).nominal()
    halved = {"capacity_mas": 504_000_000, "max_current_ma": 140_000, "max_charge_current_ma": 70_000}
    assert nominal.items() >= (halved | {"r0_uohm": 440, "rc": [[440, 16010], [400, 300_000]]}).items()


NOISE = np.random.default_rng(1).normal(size=11)
REFUSED = {
    "outside the limits of 2.5 to 4.25 V": cycled(0.5, [(-1, 10), (0, 60)], load_cell("edlc-400f")),
    "check the unit of current or impedance": SPECTRA["Digatron with messages"].replace("[EIS]", "[ohm]", 2),
    "never starts or stops": table(TIME_S / 100, VOLTAGE_V, np.full(25, -1)),
    "misses test.csv: pulses by .* mV rms; the files may": table(
        np.arange(40) * 10,
        3.7 + np.tile([0, -0.1], 20) + 0.3 * np.sin(np.arange(40) / 3),
        np.tile([0, -1], 20),
    ),
    "too noisy": "\n".join(
        ["f/Hz,Zre/ohm,Zim/ohm", *(f"{2.0**n},{0.03 * np.exp(x)},-0.01" for n, x in enumerate(NOISE))]
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_wrong_cell_is_refused_in_one_sentence(fit, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        fit(REFUSED[cause], base="ncr18650pf")
    assert "\n" not in str(refusal.value)


def test_an_impossible_cell_is_refused_in_one_sentence(fit):
    with pytest.raises(InputError, match=r"\Athe fitted cell: .*not possible; a unit .*\Z"):
        fit(spectrum("f/Hz,Zre/kohm,Zim/kohm", "{f},{mre},{mim}"), base="ncr18650pf")
