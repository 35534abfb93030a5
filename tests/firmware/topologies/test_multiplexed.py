"""The multiplexed firmware: its switch patterns, its timings, and its pauses."""

from itertools import permutations

import numpy as np
import pytest

from evencell.errors import InputError
from evencell_fw.drive import Drive
from evencell_fw.errors import Refused
from evencell_hil.bench import Bench
from evencell_hil.scenario import make_scenario
from tests.firmware.in_process import OpenBench

START = {"initial_ocv_v": [3.8, 3.0, 2.2, 3.0, 3.0]}
LINES = 11


def open_bench(**keys):
    return OpenBench(**{"topology": "multiplexed", "pack": START, **keys})


def first_transfer(**keys):
    """The pulses and currents two seconds after the start."""
    with open_bench(**keys) as bench:
        bench.start_transfer()
        bench.run_for(2.05)
        assert (bench.faults, bench.violations, bench.plant.flow.hazard) == ([], [], None)
        return bench.world.wires.pulses, bench.plant.flow


def test_all_20_pairs_move_charge_the_right_way():
    scenario = make_scenario({"topology": "multiplexed", "pack": {"initial_ocv_v": 3.0}})
    with Bench(scenario, "micropython") as bench:
        bench.run_for(1)
        for source, target in permutations(range(5), 2):
            assert bench.command(f"select {source + 1} {target + 1}") == ["ok"]
            bench.run_for(0.2)
            before_as = bench.plant.equalizer_as
            assert bench.command("phase 90") == ["ok"]
            bench.run_for(1)
            expected = np.zeros(5)
            expected[[source, target]] = -1, 1
            assert np.sign((bench.plant.equalizer_as - before_as).round(2)).tolist() == expected.tolist()
        assert (bench.faults, bench.violations) == ([], [])


def test_one_wrong_line_in_either_half_is_refused():
    with open_bench() as bench:
        for source, target in permutations(range(5), 2):
            first, second, *timing = bench.app.topology.make_drive(source, target, 100_000, 250_000).pulses
            for bit in (1 << line for line in range(LINES + 1)):
                for words in ((first ^ bit, second), (first, second ^ bit)):
                    with pytest.raises(Refused, match="forbidden"):
                        bench.app.sequencer.request(Drive("", (0,), pulses=(*words, *timing)))


def test_only_one_cells_taps_may_be_held_closed():
    with open_bench() as bench:
        accepted = []
        for word in range(1 << LINES):
            try:
                bench.app.topology.check(Drive("", (word,)))
            except Refused:
                continue
            accepted.append(word)
    assert accepted == [0, 0b11, 0b110, 0b1100, 0b11000, 0b110000]


@pytest.mark.parametrize(
    ("timing", "cause"),
    [
        ((100_000, 150, 250_000), "under gap_ns"),
        ((249_500, 200, 250_000), "cannot be pulsed"),
        ((500, 200, 250_000), "cannot be pulsed"),
        ((100_000, 200, 2_500_000), "cannot be pulsed"),
    ],
)
def test_a_timing_that_the_switches_cannot_keep_is_refused(timing, cause):
    with open_bench() as bench:
        words = bench.app.topology.make_drive(0, 1, 0, 0).pulses[:2]
        with pytest.raises(Refused, match=cause):
            bench.app.sequencer.request(Drive("", (0,), pulses=words + timing))


def test_settings_that_would_not_let_the_current_reach_zero_are_refused():
    with open_bench() as bench:
        assert "reach zero" in bench.command("set duty_pct 75")[-1]
        assert bench.command("set duty_pct 66 frequency_hz 5250 inductance_nh 6500") == ["ok"]
    with pytest.raises(InputError, match="reach zero"):
        open_bench(settings={"duty_pct": 66, "frequency_hz": 5250})


def test_the_on_time_is_shortened_for_an_empty_target():
    pulses, flow = first_transfer(pack={"cell": "edlc-400f", "initial_ocv_v": [2.5, 0, 1, 1, 1]})
    assert pulses.period_ns == 250_000
    assert pulses.on_ns < 100_000
    assert flow.cell_a[1] > 0.3


@pytest.mark.parametrize(("setting", "limit_a"), [("max_peak_ma", 3), ("max_current_ma", 1)])
def test_the_on_time_is_shortened_to_the_current_limits(setting, limit_a):
    _, flow = first_transfer(settings={setting: 1000 * limit_a})
    current_a = flow.peak_a if setting == "max_peak_ma" else -flow.cell_a.min()
    assert 0.5 < current_a / limit_a <= 1


def test_auto_fits_the_period_to_the_cell_voltages():
    low, high = (
        first_transfer(policy="auto", pack={"initial_ocv_v": [3.8, target_v, 3.6]})[0]
        for target_v in (2.2, 3.4)
    )
    assert low.on_ns == high.on_ns
    assert high.period_ns < low.period_ns < 250_000


def test_speed_pct_trades_speed_for_efficiency():
    flows = [first_transfer(policy="auto", settings={"speed_pct": pct})[1].cell_a for pct in (20, 50, 100)]
    assert np.all(np.diff([np.ptp(flow) for flow in flows]) > 0.3)
    assert np.all(np.diff([flow.max() / -flow.min() for flow in flows]) < -0.1)


@pytest.mark.parametrize("policy", ["published", "auto"])
def test_nothing_conducts_during_any_sample(policy, monkeypatch):
    with open_bench(policy=policy) as bench:
        bench.start_transfer()
        currents_a, read = [], bench.plant.read

        def spy():
            currents_a.append(np.abs(bench.plant.flow.cell_a).max())
            return read()

        monkeypatch.setattr(bench.plant, "read", spy)
        before_as = bench.plant.equalizer_as[0]
        bench.run_for(5)
        assert (len(currents_a) >= 49, max(currents_a)) == (True, 0)
        assert before_as - bench.plant.equalizer_as[0] > 9


def test_auto_does_not_chase_the_polarization_that_a_battery_keeps_through_a_pause():
    pack = {"cell": "ncr18650pf", "initial_soc": [0.36, 0.46, 0.42, 0.38]}
    with open_bench(policy="auto", pack=pack, sample_period_ms=5000, duration_s=3000) as bench:
        end = bench.run()
    assert (end["outcome"], end["faults"], end["violations"]) == ("balanced", [], [])
    assert end["true_spread_mv"] < 10
    assert end["charge_moved_ah"] < 0.35  # the two high cells hold 0.3 Ah more than the others will end with
