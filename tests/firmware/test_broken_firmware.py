"""The bench must catch firmware that is wrong in the ways that short cells."""

import pytest

from evencell_fw import sequencer
from evencell_fw.sequencer import Sequencer
from evencell_fw.topologies.cidab import Cidab
from tests.firmware.in_process import OpenBench


def no_dead_time(patch):
    wait = Sequencer._wait
    patch.setattr(
        Sequencer,
        "_wait",
        lambda self, state, us: wait(self, state, 0 if state == sequencer._OPENING else us),
    )
    patch.setattr(Sequencer, "see_buses", lambda self, live: setattr(self, "_buses_dead", True))


def wrong_polarity(patch):
    write = Sequencer._close

    def close(self, drive):
        write(self, type(drive)(drive.label, tuple(word ^ 0b110000 for word in drive.lines)))

    patch.setattr(Sequencer, "_close", close)


def reselection_under_current(patch):
    patch.setattr("evencell_fw.bench.rig.Rig.stop", lambda self: None)


def no_settling(patch):
    wait = Sequencer._wait
    patch.setattr(
        Sequencer,
        "_wait",
        lambda self, state, us: wait(self, state, 0 if state == sequencer._SETTLING else us),
    )


def blind_to_voltage(patch):
    patch.setattr(Cidab, "limit", lambda self, drive, sample, flow: drive)
    patch.setattr("evencell_fw.protection.Protection._check_cells", lambda self, module, sample: True)


def violations(seed, **keys):
    pack = {"cells_per_module": 4, "capacity_ah": 0.2, "initial_soc": [0.3, 0.5, 0.52, 0.31]}
    with OpenBench(**{"pack": pack, "seed": seed, "sample_period_ms": 500, **keys}) as bench:
        bench.command("start")
        bench.run_until(lambda: bench.violations, 60)
        return {violation.name for violation in bench.violations}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("breakage", "expected"),
    [
        (no_dead_time, "matrix-dead-time"),
        (wrong_polarity, "reversed-polarity"),
        (reselection_under_current, "change-under-current"),
        (no_settling, "legs-before-settling"),
    ],
)
def test_broken_sequencing_is_caught(breakage, expected, seed, monkeypatch):
    assert not violations(seed)
    breakage(monkeypatch)
    assert expected in violations(seed)


def test_pushing_a_cell_past_its_limit_is_caught(monkeypatch):
    pack = {"initial_ocv_v": [4.17, 4.17, 4.15, 4.17], "resistance_scale": 4}
    assert not violations(0, pack=pack)
    blind_to_voltage(monkeypatch)
    assert "cell-limit" in violations(0, pack=pack)
