"""Packs that are left alone, with sensors that are off: nothing is harmed, and what is wrong is named."""

import numpy as np
import pytest

from benchmarks import no_harm_study
from evencell_fw import records
from tests.firmware.auto.rig import AutoBench, load

BANK = {"cell": "lfp-280ah", "initial_soc": [0.995] * 4}
HOUR = 3600


def bank(**keys):
    return AutoBench(**{"pack": BANK, "longest_step_s": 10, **keys})


def gauge_error_pct(bench):
    return abs(bench.client.status().soc_pct - 100 * bench.plant.cells.soc.mean())


def warnings(bench):
    return [
        warning["detail"].split()[:3]
        for warning in bench.history.warnings
        if "-voltage" not in warning["name"]
    ]


@pytest.mark.parametrize("offset_ma", [-900, 900])
def test_a_current_sensors_offset_on_the_plateau_moves_nothing(offset_ma):
    # The load ignores the permissions, so the first sample gives no zero away.
    segments = load((900, -110), obey_signals=False)
    with bank(sensor={"string_offset_ma": offset_ma, "string_noise_ma": 50}, load=segments) as bench:
        bench.command("start")
        bench.run_for(10 * HOUR)
        assert bench.plant.charge_moved_ah == 0
        assert gauge_error_pct(bench) < bench.client.status().soc_doubt_pct


@pytest.mark.parametrize("offset_ma", [-180, 180])
def test_a_still_voltage_gives_the_string_sensors_zero_away(offset_ma):
    keys = {"pack": {"initial_soc": [0.6] * 4}, "load": load((300, -1), obey_signals=False)}
    with AutoBench(sensor={"string_offset_ma": offset_ma, "string_noise_ma": 12}, **keys) as bench:
        bench.command("start")
        assert bench.run_until(lambda: bench.state == "balanced", 2 * HOUR)
        bench.run_for(HOUR)
        assert bench.app.estimator.zero.ma == pytest.approx(offset_ma, abs=50)


def test_a_zero_on_the_edge_of_the_rest_current_is_learned():
    sensor = {"string_offset_ma": 50, "string_noise_ma": 12}
    with AutoBench(pack={"initial_soc": [0.6] * 4}, sensor=sensor, sample_period_ms=1000) as bench:
        bench.run_for(1)
        bench.app.estimator.zero.ma = 0  # whatever the first sample's noise made of it
        bench.run_for(900)
        assert bench.app.estimator.zero.ma == pytest.approx(50, abs=20)


def test_a_small_load_at_power_up_is_not_mistaken_for_the_zero_for_long():
    with AutoBench(pack={"initial_soc": [0.6] * 4}, load=load((HOUR, -0.15), obey_signals=False)) as bench:
        bench.run_for(20)
        assert bench.app.estimator.zero.ma == pytest.approx(-150, abs=10)
        bench.run_for(HOUR / 2)
        assert abs(bench.app.estimator.zero.ma) < 60


def test_a_converter_sensors_offset_does_not_bend_the_count():
    with AutoBench(sensor={"converter_offset_ma": 80}) as bench, AutoBench() as ideal:
        for each in (bench, ideal):
            each.command("start")
            each.run_for(200)
        assert bench.app.estimator.gain[0] == pytest.approx(ideal.app.estimator.gain[0], abs=10)


def test_a_load_under_the_rest_current_is_counted():
    segments = load((900, -110), (8 * HOUR, -1.9))
    with bank(settings={"rest_current_ma": 2000}, load=segments) as bench:
        bench.command("start")
        bench.run_for(8 * HOUR)
        assert bench.plant.cells.soc[0] < 0.85
        assert gauge_error_pct(bench) < 1.5
        assert bench.plant.charge_moved_ah == 0


@pytest.mark.parametrize("scale", [4, 12])
@pytest.mark.parametrize("cell", ["lfp-280ah", "ncr18650pf"])
def test_a_bad_joint_is_named_and_moves_no_charge(cell, scale):
    amps = 40 if cell == "lfp-280ah" else 0.4
    pack = {"cell": cell, "initial_soc": [0.5] * 4, "resistance_scale": [1, scale, 1, 1]}
    with bank(pack=pack, load=load((HOUR, amps), (HOUR, -amps))) as bench:
        bench.command("start")
        bench.run_for(2.2 * HOUR)
        assert warnings(bench) == [["bad-joint", "cell", "2"]]
        assert bench.plant.charge_moved_ah == 0


@pytest.mark.parametrize(
    ("seed", "hours"), [(1024, 6), (1040, 4.5)], ids=["a held voltage in the cold", "a restart under load"]
)
def test_what_misleads_the_learning_of_resistance_moves_no_charge(seed, hours):
    keys = no_harm_study.matched_pack(seed, "auto")
    with AutoBench(**keys) as bench:
        bench.command("start")
        bench.run_for(hours * HOUR)
        assert bench.plant.charge_moved_ah < 0.01


def test_worn_cells_are_neither_bad_joints_nor_leaks():
    pack = {"initial_soc": [0.9] * 4, "resistance_scale": [0.7, 2, 1, 1], "capacity_scale": [1, 0.75, 1, 1]}
    with bank(pack=pack, load=load((HOUR, -1.5))) as bench:
        bench.command("start")
        bench.run_for(3 * HOUR)
        assert warnings(bench) == []


@pytest.mark.parametrize("floor_pct", [20, 25])
def test_a_leaking_cell_is_named_and_fed_only_down_to_the_floor(floor_pct):
    keys = {"pack": {"initial_soc": [0.3] * 4}, "settings": {"floor_pct": floor_pct}}
    with bank(fault=[{"kind": "cell-leak", "cell": 2, "value": 0.25}], **keys) as bench:
        bench.command("start")
        assert bench.run_until(lambda: bench.app.policy.mode == "spent", 8 * HOUR)
        bench.run_for(HOUR / 2)
        assert warnings(bench) == [["cell-leak", "cell", "2"]]
        assert int(bench.history.warnings[0]["detail"].split()[3]) == pytest.approx(250, rel=0.2)
        assert 100 * np.delete(bench.plant.cells.soc, 1) == pytest.approx([floor_pct] * 3, abs=1.5)


@pytest.mark.parametrize(
    ("soc", "resistance_scale", "temperature_c"), [(0.006, 2, 15), (0.01, 2, 3), (0.02, 1, 15), (0.04, 2, 25)]
)
def test_an_empty_pack_is_neither_driven_apart_nor_into_a_fault(soc, resistance_scale, temperature_c):
    pack = {
        "initial_soc": [soc + step * 0.0005 for step in (0, 3, -4, 1, -2, 4, -1, 2)],
        "resistance_scale": resistance_scale,
        "temperature_c": temperature_c,
    }
    with AutoBench(pack=pack, sample_period_ms=1000) as bench:
        bench.command("start")
        bench.run_for(HOUR / 2)
        assert bench.faults == []
        assert np.ptp(bench.plant.cells.soc) <= 0.004
        assert bench.plant.charge_moved_ah < 0.03


def test_a_charge_lifts_the_floor():
    segments = load((2 * HOUR, 0), (HOUR, 1))
    with bank(pack={"initial_soc": [0.22] * 4}, load=segments) as bench:
        bench.inject("cell-leak", 2, 0.25)
        bench.command("start")
        assert bench.run_until(lambda: bench.app.policy.mode == "spent", 2 * HOUR)
        assert bench.run_until(lambda: bench.plant.equalizer.running, 2 * HOUR)
        assert bench.plant.string_a > 0


@pytest.fixture
def on_the_plateau():
    with bank(load=load((HOUR, -100), (HOUR, -5))) as bench:
        bench.run_for(1.2 * HOUR)
        yield bench


def test_the_state_of_charge_outlives_a_restart(on_the_plateau):
    on_the_plateau.inject("power-cycle")
    on_the_plateau.run_for(900)
    assert gauge_error_pct(on_the_plateau) < 3
    assert on_the_plateau.client.status().soc_doubt_pct < 8


@pytest.mark.parametrize("soc", [0.04, 0.995])
def test_a_clear_reading_overrides_a_stale_saved_charge(on_the_plateau, soc):
    saved = on_the_plateau.app.hardware.storage.files
    with bank(pack={**BANK, "initial_soc": [soc] * 4}) as bench:
        bench.app.hardware.storage.files.update(saved)
        bench.inject("power-cycle")
        bench.run_for(30)
        assert gauge_error_pct(bench) < 2


@pytest.mark.parametrize(
    "pack", [BANK, {**BANK, "initial_soc": [0.995] * 8}], ids=["damaged", "another pack's"]
)
def test_a_saved_charge_that_cannot_be_used_is_passed_over(on_the_plateau, pack):
    saved = on_the_plateau.app.hardware.storage.files
    assert records.load(on_the_plateau.app.hardware.storage, "charge")
    with bank(pack=pack) as bench:
        bench.app.hardware.storage.files.update(
            {name: data[: -(pack is BANK) or None] for name, data in saved.items()}
        )
        bench.inject("power-cycle")
        bench.run_for(30)
        assert (bench.faults, bench.client.status().soc_pct > 97) == ([], True)


@pytest.mark.parametrize(("amps", "most_saves"), [(0, 0), (-20, 4), (-250, 12)])
def test_the_charge_is_saved_at_every_two_percent_and_at_most_every_five_minutes(
    monkeypatch, amps, most_saves
):
    saves = []
    monkeypatch.setattr(records, "save", lambda storage, name, record: saves.append(name))
    with bank(load=load((HOUR, amps))) as bench:
        bench.run_for(HOUR)
    assert most_saves - 2 <= saves.count("charge") <= most_saves


def test_the_model_follows_the_thermistor():
    pack = {"initial_soc": [0.7] * 4, "temperature_c": 3}
    with AutoBench(pack=pack, load=load((60, 0), (600, -1.5))) as bench:
        bench.run_for(600)
        assert bench.app.estimator.overpotential.scale[0] == pytest.approx(256, rel=0.25)
        resistance_uohm = int(bench.command("cells full")[1].split()[-1])
        assert resistance_uohm > 1.7 * bench.app.pack.cell["r0_uohm"]
