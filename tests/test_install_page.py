"""The owner's page, followed on the bench."""

from evencell_hil.bench import Bench
from evencell_hil.scenario import make_scenario
from tests.test_docs import blocks, page

BANK = {"cell": "lfp-280ah", "modules": 2, "cells_per_module": 8, "initial_soc": 0.5}


def allowed(bench):
    status = bench.client.status()
    return status.charge_allowed, status.discharge_allowed


def test_the_pack_is_set_up_proved_and_comes_back_by_itself():
    scenario = make_scenario({"pack": BANK, "dc_link": {}, "load": [{"current_a": -5}]})
    with Bench(scenario, "cpython") as bench:
        bench.run_for(7)
        for line in blocks(page("install.md"), "console")[0].splitlines():
            assert bench.command(line)[-1] == "ok", line
        assert allowed(bench) == (True, True)

        assert bench.command("set undervoltage_mv 3600") == ["ok"]
        bench.run_for(1)
        assert allowed(bench) == (True, False)

        bench.inject("power-cycle")
        bench.run_for(7)
        assert allowed(bench) == (True, True)
        assert bench.state in ("equalizing", "balanced")
        assert bench.violations == []
