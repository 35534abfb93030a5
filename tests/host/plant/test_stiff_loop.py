from evencell_hil.bench import Bench
from evencell_hil.scenario import make_scenario


def test_nearly_empty_cells_on_a_resistive_link_do_not_oscillate():
    """Their quick RC pairs outweigh the link's resistance, so steps of a second would be unstable."""
    pack = {"cell": "ncr18650pf", "cells_per_module": 11, "initial_ocv_v": [3.0] * 11 + [3.05] * 11}
    keys = {"topology": "ivd-vm", "policy": "published", "sample_period_ms": 1000, "pack": pack}
    with Bench(make_scenario(keys), "cpython") as bench:
        bench.command("start")
        bench.run_for(30)
        currents = []
        bench.run_until(lambda: currents.append(bench.plant.flow.converter_a[1]), 10)
        assert bench.faults == []
    assert min(currents) > 0.8 * max(currents) > 0
