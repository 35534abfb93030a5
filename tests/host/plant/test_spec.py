import shutil

import numpy as np
import pytest

from evencell.cells.library import PRESETS
from evencell.errors import InputError
from evencell.plant import Plant, PlantSpec
from evencell.plant.topologies import TOPOLOGIES
from tests.host.plant.rig import make_spec


@pytest.mark.parametrize(
    ("topology", "pack", "expected"),
    [
        ("cidab", {}, ("ncr18650pf", 1, 12)),
        ("ps-scc", {}, ("edlc-400f", 5, 6)),
        ("ivd-vm", {}, ("edlc-400f", 3, 6)),
        ("multiplexed", {}, ("lic-2200f", 1, 5)),
        ("two-stage", {}, ("ncr18650pf", 8, 11)),
        ("cidab", {"initial_soc": [0.5] * 4}, ("ncr18650pf", 1, 4)),
        ("cidab", {"initial_soc": [0.5] * 16}, ("ncr18650pf", 2, 8)),
        ("cidab", {"initial_soc": [0.5] * 24}, ("ncr18650pf", 2, 12)),
        ("cidab", {"initial_soc": [0.5] * 24, "modules": 6}, ("ncr18650pf", 6, 4)),
        ("cidab", {"initial_soc": [0.5] * 24, "cells_per_module": 8}, ("ncr18650pf", 3, 8)),
        ("cidab", {"initial_soc": [0.5] * 20}, ("ncr18650pf", 5, 4)),
        ("cidab", {"initial_soc": [0.5] * 14}, ("ncr18650pf", 2, 7)),
        ("cidab", {"initial_soc": [0.5] * 17}, ("ncr18650pf", 2, [9, 8])),
        ("cidab", {"initial_soc": [0.5] * 17, "modules": 3}, ("ncr18650pf", 3, [6, 6, 5])),
        ("cidab", {"cells_per_module": [4, 12, 5]}, ("ncr18650pf", 3, [4, 12, 5])),
        ("cidab", {"cells_per_module": [6, 6]}, ("ncr18650pf", 2, 6)),
        ("cidab", {"cells_per_module": 13, "modules": 1}, ("ncr18650pf", 2, [7, 6])),
        ("ps-scc", {"capacity_scale": [1] * 12}, ("edlc-400f", 2, 6)),
    ],
)
def test_the_pack_defaults_to_the_prototype_or_follows_its_lists(topology, pack, expected):
    found = make_spec(topology=topology, pack=pack).pack
    assert (found.cell, found.modules, found.cells_per_module) == expected


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"topology": "cidb"}, "topology: unknown topology 'cidb' (did you mean 'cidab'?)"),
        ({"pack": 3}, "pack: should be a table"),
        ({"circuit": 3}, "circuit: should be a table"),
        ({"pack": {"modules": 9}}, "pack.modules: should be less than or equal to 8"),
        ({"pack": {"modules": "2", "initial_soc": [0.5] * 8}}, "pack.modules: should be a valid integer"),
        ({"pack": {"cells_per_module": 3}}, "pack.cells_per_module: cidab allows 4 to 12, not 3"),
        ({"pack": {"cells_per_module": [7, 3]}}, "pack.cells_per_module: cidab allows 4 to 12, not 3"),
        ({"pack": {"cells_per_module": [13, 4]}}, "should be less than or equal to 12, not 13"),
        ({"pack": {"cells_per_module": [7, "6"]}}, "should be a valid integer, or a list of them, not '6'"),
        ({"pack": {"cells_per_module": []}}, "cells_per_module should list 1 to 8 modules, not 0"),
        ({"pack": {"cells_per_module": [7, 6], "modules": 3}}, "lists 2 modules, but modules is 3"),
        ({"topology": "ps-scc", "pack": {"cells_per_module": [7, 6]}}, "must be equal, not 7 + 6"),
        ({"topology": "multiplexed", "pack": {"modules": 2}}, "pack.modules: multiplexed allows only 1"),
        ({"pack": {"initial_soc": [0.5] * 3}}, "initial_soc lists 3 cells, but cidab allows"),
        ({"pack": {"initial_soc": []}}, "pack.initial_soc: should be one number, or 12"),
        ({"pack": {"initial_soc": [0.5, 1.5, 0.5, 0.5]}}, "pack.initial_soc[2]: should be less than"),
        ({"pack": {"initial_soc": 0.5, "initial_ocv_v": 3.6}}, "not both"),
        ({"pack": {"modules": 2, "capacity_scale": [1, 1, 1]}}, "pack.capacity_scale: should be one number"),
        ({"pack": {"initial_ocv_v": [3.6, 3.6, 4.9, 3.6]}}, "pack.initial_ocv_v[3]: ncr18650pf allows 2.5"),
        ({"pack": {"cell": "ncr18650"}}, "pack.cell: unknown cell 'ncr18650' (did you mean 'ncr18650pf'?)"),
        (
            {"sensor": {"offset_mv": [0, 1]}},
            "sensor.offset_mv: should be one number, or 12 (one for each cell)",
        ),
        ({"sensor": {"ready_after_s": [0, 1]}}, "sensor.ready_after_s: should be one number"),
        ({"load": [{}, {"at_limit": "end"}]}, "load[2]: at_limit and end_current_a need limit_v"),
        ({"circuit": {"turns_ratio": 2}}, "circuit: unknown key 'turns_ratio'"),
        ({"circuit": {"inductance_uh": 0}}, "circuit.inductance_uh: should be greater than"),
        ({"circuit": {"switch_on_us": 10}}, "switch_conduct_us should be at most switch_on_us"),
        ({"topology": "ps-scc", "circuit": {"resonant_resistance_mohm": 9000}}, "should be under 2568"),
    ],
)
def test_a_bad_table_names_the_key_and_what_is_allowed(tables, message):
    with pytest.raises(InputError) as error:
        Plant(make_spec(**tables), seed=1)
    assert message in str(error.value)


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_a_spec_survives_being_dumped(topology):
    spec = make_spec(topology=topology, circuit={"current_scale": 0.7}, load=[{"current_a": 1}])
    assert PlantSpec.model_validate(spec.model_dump()) == spec


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_the_nameplate_is_integers_and_hides_what_the_firmware_must_not_know(topology):
    honest = Plant(make_spec(topology=topology), 1).nameplate()
    weak = make_spec(topology=topology, circuit={"current_scale": 0.7}, pack={"resistance_scale": 2})
    assert Plant(weak, 1).nameplate() == honest
    assert {type(value) for value in honest.values()} == {int}


def test_a_cell_file_is_found_beside_the_scenario(tmp_path):
    shutil.copy(PRESETS / "edlc-400f.toml", tmp_path / "mine.toml")
    plant = Plant(make_spec(pack={"cell": "mine.toml", "capacity_ah": 2}), 1, base=tmp_path)
    assert (plant.cell.kind, plant.cell.capacity_ah) == ("capacitor", 2)


def test_mismatch_is_seeded_and_within_its_tolerance():
    spec = make_spec(pack={"modules": 8, "capacity_ah": 1, "capacity_tolerance": 0.05})
    first, again, other = (Plant(spec, seed).cells.capacity_as / 3600 for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert 0.04 < np.abs(first - 1).max() <= 0.05
