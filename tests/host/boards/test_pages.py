"""docs/boards.md and docs/bring-up.md against the code."""

import re
from pathlib import Path

import pytest

from evencell.boards import board_names
from evencell.boards.schema import BoardFile
from evencell_hil.bench import Bench
from evencell_hil.scenario import make_scenario

DOCS = Path(__file__).parents[3] / "docs"
BOARDS_PAGE = (DOCS / "boards.md").read_text(encoding="utf-8")
BRING_UP_PAGE = (DOCS / "bring-up.md").read_text(encoding="utf-8")


@pytest.fixture
def bench():
    pack = {"modules": 1, "cells_per_module": 12, "initial_ocv_v": 3.67}
    with Bench(make_scenario({"topology": "cidab", "duration_s": 600, "pack": pack}), "cpython") as bench:
        bench.run_for(1)
        yield bench
        assert bench.violations == []


def type_in(bench, *commands):
    for command in commands:
        bench.client.command(command)
        bench.run_for(1)


def test_every_board_and_every_key_is_on_the_page():
    assert sorted(re.findall(r"\(\.\./boards/(.+?)\.md\)", BOARDS_PAGE)) == board_names()
    schema = BoardFile.model_json_schema()
    keys = {key for table in (schema, *schema["$defs"].values()) for key in table["properties"]}
    assert {key for key in keys if not re.search(rf"[`.]{key}[`.]", BOARDS_PAGE)} == set()


def test_the_bring_up_commands_run_in_order(bench):
    type_in(bench, *"".join(re.findall(r"```console\n(.*?)```", BRING_UP_PAGE, re.DOTALL)).splitlines())
    assert (bench.faults, bench.state) == ([], "stopped")
    assert bench.plant.charge_moved_ah > 0


def test_without_a_power_stage_only_zero_phase_keeps_running(bench):
    bench.inject("converter-dead")
    type_in(bench, "select 1 7", "phase 0")
    bench.run_for(10)
    assert bench.state == "manual"
    type_in(bench, "phase 30")
    bench.run_for(5)
    assert bench.faults == ["converter-dead"]
    type_in(bench, "clear", "select 1 7")
    assert bench.state == "manual"
