"""What was written against release 0.1.0 keeps working."""

import sys
from importlib.util import module_from_spec, spec_from_file_location

import griffe
import pytest

from benchmarks._release import ROOT
from evencell_hil.bench import Bench
from evencell_hil.scenario import load_scenario

PACKAGES = {"evencell": "host", "evencell_hil": "hil", "evencell_fw": "firmware"}
# `link` now defaults to what suits the board. Every call that the release took still works.
MEANT = {"evencell.flash.install.flash", "evencell.commands.flash.flash"}


@pytest.mark.parametrize("package", PACKAGES)
def test_the_public_api_has_only_grown(release, package):
    old, new = (
        griffe.load(package, search_paths=[tree / PACKAGES[package]], allow_inspection=False)
        for tree in (release, ROOT)
    )
    breakages = {
        breakage.obj.path
        for breakage in griffe.find_breaking_changes(old, new)
        # griffe compares the text of an assignment, which says nothing of what a caller sees.
        if breakage.kind is not griffe.BreakageKind.ATTRIBUTE_CHANGED_VALUE
        and breakage.obj.name != "TYPE_CHECKING"
    }
    assert breakages - MEANT == set()


@pytest.mark.parametrize("policy", ["auto", "published"])
@pytest.mark.parametrize(
    ("files", "scenario"),
    [
        (["ivd_vm"], "ivd-vm-18-cells"),
        (["multiplier", "ps_scc"], "ps-scc-30-cells"),
        (["two_stage"], "two-stage-88-cells"),
        (["multiplexed"], "multiplexed-44uh"),
        (["cidab"], "demo"),
    ],
)
def test_a_released_topology_runs_unchanged(release, monkeypatch, files, scenario, policy):
    for name in files:
        spec = spec_from_file_location(
            f"evencell_fw.topologies.{name}", release / f"firmware/evencell_fw/topologies/{name}.py"
        )
        module = module_from_spec(spec)
        monkeypatch.setitem(sys.modules, spec.name, module)
        spec.loader.exec_module(module)
    changes = {"policy": policy, "duration_s": 60, "sample_period_ms": 500}
    with Bench(load_scenario(scenario, changes), "cpython") as bench:
        summary = bench.run()
        assert type(bench.device.link.channel.runtime.console.app.topology) is module.TOPOLOGY
    assert (summary["faults"], summary["violations"]) == ([], [])
    assert summary["charge_moved_ah"] > 0.001
