import numpy as np
import pytest

from evencell.errors import InputError
from evencell.plant import Plant
from evencell.plant.topologies import TOPOLOGIES
from evencell_hil.scenario import make_scenario
from tests.host.plant.rig import EXACT_SENSORS, Rig, make_spec

LOAD = [{"current_a": 2.0, "obey_signals": False}]


def config_of(seed=0, **keys):
    scenario = make_scenario(keys)
    plant = scenario.make_plant(seed)
    return scenario.firmware_config(plant), plant


def test_gain_offset_and_steps_shape_the_current_readings():
    errors = {"string_gain": 1.05, "string_offset_ma": 33, "string_step_ma": 8}
    errors |= {"converter_gain": 0.9, "converter_offset_ma": -20}
    plant = Rig(sensor=EXACT_SENSORS | errors, load=LOAD).transfer().wait(1).plant
    readings = plant.read()
    assert readings.string_ma == 2136  # the step nearest to 2133
    assert readings.converter_ma[0] == pytest.approx(900 * plant.flow.converter_a[0] - 20, abs=1)


def test_a_zero_drifts_slowly_from_its_offset_and_within_its_bound():
    plant = Rig(sensor=EXACT_SENSORS | {"string_drift_ma": 100, "converter_drift_ma": 10}).plant
    zeros_ma = []
    for minute in range(0, 2 * 1440, 5):
        plant.advance_to(minute * 60_000_000)
        readings = plant.read()
        zeros_ma.append((readings.string_ma, readings.converter_ma[0]))
    shares = np.array(zeros_ma) / (100, 10)
    assert not shares[0].any()
    assert shares.max(axis=0) == pytest.approx(0.95, abs=0.051)
    assert shares.min(axis=0) == pytest.approx(-0.95, abs=0.051)
    assert np.abs(np.diff(shares[:, 0])).max() < 0.08


def test_a_scenario_that_names_no_error_reads_as_the_first_release_did():
    plant = Plant(make_spec(pack={"cells_per_module": 4}, load=LOAD), seed=5)
    readings = [plant.read() for _ in range(300)][-1]
    assert (readings.cell_uv.tolist(), readings.converter_ma, readings.string_ma) == (
        [3661200, 3605500, 3605900, 3679800],
        [0],
        1996,
    )


def test_the_firmware_is_told_another_cell_and_circuit_and_the_plant_keeps_its_own():
    told = {"cell": "a123-lfp", "circuit": {"inductance_uh": 1.5}}
    config, plant = config_of(told=told)
    assert (config["cell"]["name"], config["settings"]["inductance_nh"]) == ("a123-lfp", 1500)
    assert (plant.cell.name, plant.converter.circuit.inductance_uh) == ("ncr18650pf", 1.2)


def test_the_told_cell_can_be_the_plants_with_errors():
    true = config_of()[0]["cell"]
    errors = {"ocv_error_mv": [0, 8, 0], "capacity_scale": 1.1, "resistance_scale": 2, "tau_scale": 1.2}
    told = config_of(told=errors)[0]["cell"]
    assert np.subtract(told["ocv_uv"], true["ocv_uv"])[::25] == pytest.approx([0, 4e3, 8e3, 4e3, 0], abs=1)
    assert told["capacity_mas"] == pytest.approx(1.1 * true["capacity_mas"])
    assert told["r0_uohm"] == pytest.approx(2 * true["r0_uohm"], abs=1)
    assert np.divide(told["rc"], true["rc"]) == pytest.approx(np.array([[2, 1.2]] * 2), rel=1e-3)


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_real_parts_stray_while_the_firmware_keeps_the_design_values(topology):
    ideal_config, ideal = config_of(1, topology=topology)
    (config, first), (_, again), (_, other) = (
        config_of(seed, topology=topology, real_parts=True) for seed in (1, 1, 2)
    )
    assert first.spec == again.spec
    for table in ("sensor", "told", "circuit"):
        assert len({str(getattr(plant.spec, table)) for plant in (ideal, first, other)}) == 3
    assert config["settings"] == ideal_config["settings"]
    assert config["cell"]["ocv_uv"] != ideal_config["cell"]["ocv_uv"]
    assert np.array_equal(first.cells.soc, ideal.cells.soc)


def test_real_parts_leave_what_the_scenario_gives():
    given = {"sensor": {"string_offset_ma": 0}, "told": {"circuit": {"inductance_uh": 1.5}}}
    (config, plant), (_, drawn) = config_of(real_parts=True, **given), config_of(real_parts=True)
    assert plant.spec.sensor == drawn.spec.sensor.model_copy(update={"string_offset_ma": 0})
    assert (config["settings"]["inductance_nh"], plant.spec.circuit.inductance_uh) == (1500, 1.2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"told": {"circuit": {"turns_ratio": 2}}}, "told.circuit: unknown key 'turns_ratio'"),
        ({"told": {"circuit": {"inductance_uh": 0}}}, "told.circuit: inductance_uh: should be greater"),
        ({"told": {"cell": "nothing"}}, "told.cell: unknown cell 'nothing'"),
        ({"sensor": {"converter_gain": [1, 1]}}, "sensor.converter_gain: should be one number"),
    ],
)
def test_a_bad_error_names_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        config_of(**keys)
