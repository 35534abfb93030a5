import pytest

from evencell import InputError
from evencell.design import Pack, design_for_current, design_for_time
from evencell.design.sizing import CALCULATORS

PS_SCC_PARTS = {"resonant_capacitance_nf": 470, "resonant_inductance_uh": 3.1, "module_inductance_uh": 4.7}
IVD_VM_PARTS = {"series_inductance_uh": 4.7, "shunt_inductance_uh": 8.2}


def design(topology, current_a=None, use=None, frequency_hz=None, **pack):
    return design_for_current(topology, Pack.for_topology(topology, **pack), current_a, frequency_hz, use)


@pytest.mark.parametrize(
    ("topology", "given", "published"),
    [
        (
            "cidab",
            {"current_a": 1, "modules": 2},
            {"inductance_uh": 1.17, "capacitor_v": 46.2, "module_capacitor_v": 50.4, "matrix_count": 48},
        ),
        ("cidab", {"use": {"inductance_uh": 1.2}}, {"capacitance_uf": 158, "group_lossless_a": 5.8}),
        ("ps-scc", {"current_a": 0.7}, {"resonant_capacitance_nf": 467, "resonant_inductance_uh": 2.4}),
        (
            "ps-scc",
            {"use": PS_SCC_PARTS},
            {"resonance_khz": 264, "coupling_capacitance_uf": 47, "module_capacitance_uf": 54},
        ),
        ("ivd-vm", {"current_a": 0.891}, IVD_VM_PARTS | {"module_equivalent_mohm": 903}),
        ("ivd-vm", {"use": IVD_VM_PARTS}, {"output_a": 0.891}),
        ("multiplexed", {"use": {"inductance_uh": 44}}, {"peak_a": 6.6, "source_a": 1.94}),
        ("multiplexed", {"current_a": 3.09}, {"inductance_uh": 20}),
        ("multiplexed", {"use": {"inductance_uh": 6.5}}, {"source_a": 4.3}),
        ("two-stage", {"current_a": 0.484}, {"input_a": 0.011, "matrix_count": 176}),
        ("two-stage", {"capacity_ah": 8.8, "gap": 0.095}, {"net_a": 0.49, "time_min": 100}),
    ],
)
def test_the_published_design_examples(topology, given, published):
    sheet = design(topology, **given)
    assert {key: sheet[key] for key in published} == pytest.approx(published, rel=0.007)


@pytest.mark.parametrize("topology", CALCULATORS)
def test_a_design_keeps_its_own_rules(topology):
    assert design(topology).warnings == []


@pytest.mark.parametrize(
    ("topology", "given", "warning"),
    [
        ("cidab", {"use": {"capacitance_uf": 100}}, "above f/5"),
        ("cidab", {"modules": 5}, "share one clock"),
        ("cidab", {"current_a": 3}, "resistance leaves"),
        ("cidab", {"frequency_hz": 300_000}, "cannot drive this design: frequency_hz must be"),
        ("cidab", {"cell": "a123-lfp", "soc": 0.6}, "counts as balanced"),
        ("ps-scc", {"use": PS_SCC_PARTS}, "leaves little margin"),
        ("ps-scc", {"use": {"resonant_inductance_uh": 6}}, "cannot work"),
        ("ps-scc", {"use": {"coupling_capacitance_uf": 10}}, "under 100 Cr"),
        ("ps-scc", {"use": {"module_capacitance_uf": 10}}, "far above f/10"),
        ("ps-scc", {"cells_per_module": 2}, "diodes do not conduct"),
        ("ivd-vm", {"use": {"module_capacitance_uf": 5}}, "Cm limits"),
        ("multiplexed", {"use": {"loop_resistance_mohm": 100}}, "does not reach zero"),
        ("multiplexed", {"current_a": 4}, "of the charge arrives"),
        ("multiplexed", {"use": {"clamp_v": 5}}, "clamps conduct"),
        ("two-stage", {"use": {"first_stage_w": 20}}, "feeds only 6 of the 8"),
        ("two-stage", {"use": {"second_stage_w": 1}}, "needs 2.1 W"),
        ("two-stage", {"use": {"second_inductance_uh": 100}}, "leaves discontinuous"),
        ("two-stage", {"use": {"first_turns_ratio": 5}}, "cannot reset"),
        ("two-stage", {"modules": 1, "cells_per_module": 2}, "even it discharges"),
        ("two-stage", {"current_a": 3}, "cannot finish at so high a charge"),
        ("two-stage", {"current_a": 12}, "rated for"),
    ],
)
def test_a_broken_rule_is_named(topology, given, warning):
    assert warning in "\n".join(design(topology, **given).warnings)


@pytest.mark.parametrize(
    ("topology", "time_min"),
    [("cidab", 40), ("ps-scc", 30), ("ivd-vm", 15), ("multiplexed", 8), ("two-stage", 100)],
)
def test_a_time_gives_the_least_current_that_keeps_it(topology, time_min):
    sheet = design_for_time(topology, Pack.for_topology(topology), time_min * 60)
    assert sheet["time_min"] == pytest.approx(time_min, rel=0.002)
    assert design(topology, 0.99 * sheet.current_a)["time_min"] > time_min


@pytest.mark.parametrize(("topology", "least"), [("ps-scc", 27), ("multiplexed", 5)])
def test_a_time_out_of_reach_names_the_least(topology, least):
    with pytest.raises(InputError, match=f"about {least} min is the least"):
        design_for_time(topology, Pack.for_topology(topology), 60)
