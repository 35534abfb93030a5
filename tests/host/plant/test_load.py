import pytest

from tests.host.plant.rig import Rig

CAPACITORS = {"modules": 1, "initial_ocv_v": [1.0, 1.0, 1.0, 1.0, 1.0, 1.2]}


def loaded(segments, pack=CAPACITORS, topology="ivd-vm"):
    return Rig(topology, pack, load=segments).put(charge_allowed=True, discharge_allowed=True)


def test_segments_play_in_order_repeat_and_end_in_rest():
    segments = [{"duration_s": 1, "current_a": amps} for amps in (1, 2, 3, 4)]
    segments[0]["repeat"], segments[2]["repeat"] = 1, 2
    rig = loaded(segments).wait(0.5)
    assert [rig.plant.string_a, *(rig.wait(1).plant.string_a for _ in range(6))] == [1, 2, 3, 2, 3, 4, 0]


def test_one_long_advance_is_split_at_a_segments_end():
    plant = loaded([{"duration_s": 12.345, "current_a": 2}], {"initial_soc": 0.5}, "cidab").plant
    plant.advance_to(100_000_000)
    assert (plant.cells.soc[0] - 0.5) * plant.cells.capacity_as[0] == pytest.approx(24.69, abs=0.01)


@pytest.mark.parametrize(("amps", "signal"), [(1, "charge_allowed"), (-1, "discharge_allowed")])
def test_the_load_obeys_its_signal_unless_told_not_to(amps, signal):
    rig = loaded([{"current_a": amps}])
    assert rig.plant.read().string_ma == 1000 * amps
    assert rig.put(**{signal: False}).plant.string_a == 0
    assert rig.put(**{signal: True}).plant.string_a == amps
    assert loaded([{"current_a": amps, "obey_signals": False}]).put(**{signal: False}).plant.string_a == amps


@pytest.mark.parametrize(
    ("topology", "pack", "amps", "limit_v"),
    [
        ("ivd-vm", CAPACITORS, 1, 7.0),
        ("ivd-vm", CAPACITORS, -1, 5.5),
        ("cidab", {"cells_per_module": 4, "initial_soc": 0.9, "capacity_ah": 0.3}, 1, 16.6),
        ("cidab", {"cells_per_module": 4, "initial_soc": 0.1, "capacity_ah": 0.3}, -1, 12.0),
    ],
)
def test_a_limit_holds_the_string_while_the_current_tapers(topology, pack, amps, limit_v):
    rig = loaded([{"current_a": amps, "limit_v": limit_v}], pack, topology)
    history = [(rig.wait(1, step_s=1).plant.string_a / amps, rig.plant.terminal_v.sum()) for _ in range(400)]
    assert max(share for share, _ in history) == 1
    assert 0 <= history[-1][0] < 0.3
    assert history[-1][1] == pytest.approx(limit_v, rel=0.001)
    assert max((volts - limit_v) * amps for _, volts in history) < 0.01 * limit_v


def test_a_segment_can_end_when_its_first_cell_reaches_a_limit():
    rig = loaded([{"current_a": 1, "cell_limit_v": 1.3, "at_limit": "end"}, {"current_a": -0.001}]).wait(100)
    assert rig.plant.string_a == -0.001
    assert rig.plant.terminal_v.max() == pytest.approx(1.3, abs=0.005)


def test_a_hold_can_end_when_the_current_has_tapered():
    rig = loaded([{"current_a": 1, "limit_v": 6.5, "end_current_a": 0.1}, {"current_a": -2}])
    currents = [rig.wait(0.1).plant.string_a for _ in range(400)]
    assert currents[currents.index(-2) - 1] == pytest.approx(0.1, abs=0.02)
