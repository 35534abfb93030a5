"""The plant has no ladder, so equal cells stand in for it, and faults for the operator's hands."""

import pytest

from tests.host.commission.rig import Rig

EQUAL = {"cells_per_module": 4, "initial_ocv_v": 3.67}
ACTIONS = {
    "Bridge resistor 1": ("sensor-implausible", 1, 3.35),
    "Raise the supply": ("overvoltage",),
    "Lift the sense wire": ("open-tap", 2),
    "Bridge switch module 1 X": ("stuck-switch", 1),
    "Bridge switch module 1 Y": ("stuck-switch", 3),
}


def with_hands(actions=ACTIONS):
    rig, done = Rig(pack=EQUAL, fault=[{"kind": "converter-dead"}]), []

    def act(fault):
        done.append(fault[0])
        rig.bench.inject(*fault)

    hands = rig.engineer.hands
    hands |= {words: lambda fault=fault: act(fault) for words, fault in actions.items()}
    hands |= dict.fromkeys(("Is it gone", "Is it undone"), lambda: rig.bench.repair(done.pop()))
    hands |= dict.fromkeys(
        ("held in reset", "measure the ports", "oscilloscope", "Did you see"), lambda: True
    )
    return rig


def test_a_sound_board_passes_and_the_report_lists_what_the_operator_left_out():
    report = with_hands().commission(on_ladder=True)
    assert report.passed, report.verdict
    assert report.unchecked == ["the overcurrent comparator", "the trip input's broken-wire default"]
    assert "- The weld detector at module 1 Y S1 raises stuck-switch" in report.as_markdown()


@pytest.mark.parametrize(
    ("actions", "verdict"),
    [
        ({"Bridge resistor 1": ("sensor-implausible", 3, 3.35)}, "bridging resistor 1 lowers cell 3"),
        ({"Force the overcurrent": ("converter-dead",)}, "the overcurrent comparator is dead"),
        ({"Bridge switch module 1 X": ("bus-sense-dead",)}, "the weld detector at module 1 X S1 is dead"),
    ],
)
def test_a_provocation_that_goes_unnoticed_is_named(actions, verdict):
    assert verdict in with_hands(actions).commission(on_ladder=True).verdict


def test_a_resistor_that_collapses_names_its_selection():
    rig = with_hands({})

    def collapse():
        if rig.bench.plant.connected == ((2, 2), (4, 4)):
            rig.bench.inject("sensor-implausible", 4, 2.8)

    rig.cable.mishap = collapse
    assert "selecting cell 2 to cell 4 shorts cell 4" in rig.commission(on_ladder=True).verdict


def test_a_port_that_the_operator_finds_wrong_lists_its_switches():
    rig = with_hands({})
    rig.engineer.hands["Did you see"] = lambda: False
    verdict = rig.commission(on_ladder=True).verdict
    assert (
        "a port is wrong for cell 1 to cell 3; check module 1 X S1, module 1 X S2, module 1 X odd" in verdict
    )
