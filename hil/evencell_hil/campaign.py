"""Random runs, each made from a seed: any topology, pack, load, faults, resets and console commands."""

import random
from typing import Any

from evencell.cells import Cell, load_cell
from evencell.plant import FAULT_KINDS
from evencell.plant.topologies import TOPOLOGIES
from evencell_fw.settings import Settings
from evencell_hil.bench import Bench
from evencell_hil.scenario import BENCH_FAULTS, Scenario, make_scenario

_SAMPLES = 240
_PERIODS_MS = (100, 100, 100, 250, 1000, 1000, 5000)
_BATTERIES = ("ncr18650pf", "a123-lfp")
_HARMLESS = ("start", "start", "stop", "status", "cells", "get", "faults", "clear", "save", "stream", "help")
_NONSENSE = ("frobnicate", "set", "set overvoltage_mv 9999", "set dead_time_ns 0", "phase 999", "select 0 0")


def random_scenario(seed: int) -> Scenario:
    """A third of these are fault-free: nothing in them gives the firmware a reason to trip."""
    dice = random.Random(seed)
    topology = sorted(TOPOLOGIES)[seed % len(TOPOLOGIES)]
    period_ms = dice.choice(_PERIODS_MS)
    duration_s = _SAMPLES * period_ms / 1000
    fault_free = dice.random() < 1 / 3
    loaded = dice.random() < 0.6
    pack, cell = _pack(dice, topology, duration_s, keep_clear_of_limits=loaded and fault_free)
    data: dict[str, Any] = {
        "description": "fault-free" if fault_free else "with faults",
        "topology": topology,
        "policy": dice.choice(("auto", "published")),
        "duration_s": duration_s,
        "stop_when_balanced": False,
        "sample_period_ms": period_ms,
        "seed": seed,
        "pack": pack,
        "sensor": {
            "noise_mv": dice.choice((0, 0.1, 0.3, 0.3, 1)),
            "ready_after_s": dice.choice((0, 0, 0, 3)),
        },
        "load": _loads(dice, cell, duration_s, fault_free) if loaded else [],
    }
    plain = make_scenario(data, f"campaign-{seed}")
    data["command"] = [
        {"at_s": _moment(dice, plain), "line": _command(dice, plain, fault_free)}
        for _ in range(dice.randrange(8))
    ]
    if not fault_free:
        faults = [_fault(dice, plain) for _ in range(dice.randint(1, 3))]
        # A weld just as the only sensor that can see it fails is a double fault, and the tap fuses' job.
        welds = any(fault["kind"] == "stuck-switch" for fault in faults)
        data["fault"] = [fault for fault in faults if not (welds and fault["kind"] == "bus-sense-dead")]
    return make_scenario(data, f"campaign-{seed}")


def run_case(seed: int, target: str = "cpython") -> tuple[Scenario, list[str], list[str]]:
    """The seed's scenario, the faults that tripped, and all that went wrong."""
    scenario = random_scenario(seed)
    problems: set[str] = set()
    with Bench(scenario, target) as bench:
        in_fault_since_s = None

        def watch() -> None:
            nonlocal in_fault_since_s
            if bench.state != "fault":
                in_fault_since_s = None
            elif in_fault_since_s is None:
                in_fault_since_s = bench.time_s
            elif bench.time_s > in_fault_since_s + 0.3 and not bench.outputs_are_off:
                problems.add("outputs on while a fault stands")

        bench.run(watch)
    problems.update(f"{item.name} at {item.at_s:g} s: {item.detail}" for item in bench.violations)
    if scenario.description == "fault-free":
        problems.update(f"false trip: {fault['detail']}" for fault in bench.history.faults)
    return scenario, bench.faults, sorted(problems)


def _pack(
    dice: random.Random, topology: str, duration_s: float, keep_clear_of_limits: bool
) -> tuple[dict[str, Any], Cell]:
    prototype = TOPOLOGIES[topology].prototype
    name = prototype.cell
    if name in _BATTERIES:
        name = dice.choice(_BATTERIES)
    cell = load_cell(name)
    # Mostly few modules, which are quick to run; now and then any number.
    modules = dice.choice(
        prototype.allowed_modules if dice.random() < 0.15 else prototype.allowed_modules[:2]
    )
    size = dice.choice(prototype.allowed_cells_per_module)
    low, high = (0.3, 0.7) if keep_clear_of_limits else (0.02, 0.98)
    middle, reach = dice.uniform(low, high), dice.choice((0.002, 0.02, 0.1, 0.5))
    pack: dict[str, Any] = {
        "cell": name,
        "modules": modules,
        "cells_per_module": size,
        "initial_soc": [
            min(high, max(low, middle + dice.uniform(-reach, reach))) for _ in range(modules * size)
        ],
        "capacity_tolerance": 0.05,
        "resistance_tolerance": 0.3,
        "tap_resistance_mohm": dice.choice((0, 0, 5, 20)),
    }
    if cell.kind == "battery" and dice.random() < 0.5:
        # A small cell lets a short run reach the end of its transfers.
        pack["capacity_ah"] = max(0.2, duration_s / 1000)
        cell = cell.with_capacity(pack["capacity_ah"])
    return pack, cell


def _loads(dice: random.Random, cell: Cell, duration_s: float, fault_free: bool) -> list[dict[str, Any]]:
    rated_a = cell.nominal()["max_current_ma"] / 1000
    # Without faults, a load may move a tenth of the charge; otherwise it may do what it likes.
    most_a = min(1.5, 0.1 * cell.capacity_ah * 3600 / duration_s) if fault_free else min(8, 1.2 * rated_a)
    count = dice.randint(1, 6)
    return [
        {"duration_s": dice.uniform(0.1, 1) * duration_s / count, "current_a": dice.uniform(-most_a, most_a)}
        for _ in range(count)
    ]


def _moment(dice: random.Random, scenario: Scenario) -> float:
    """Half of these fall within 30 ms after a sample, where a switching sequence may be under way."""
    if dice.random() < 0.5:
        return dice.uniform(0, 0.9 * scenario.duration_s)
    sample = dice.choice((0, 1, 100, dice.randrange(_SAMPLES - 10)))
    return sample * scenario.duration_s / _SAMPLES + dice.uniform(0, 0.03)


def _fault(dice: random.Random, scenario: Scenario) -> dict[str, Any]:
    suitable = [name for name, kind in FAULT_KINDS.items() if scenario.topology in kind.topologies]
    kind = dice.choice([*suitable, *BENCH_FAULTS, "reset", "power-cycle"])
    fault = {"at_s": _moment(dice, scenario), "kind": kind, "cell": dice.randint(1, scenario.pack.cell_count)}
    if dice.random() < 0.5:
        fault["duration_s"] = dice.uniform(0, scenario.duration_s / 4)
    return fault


def _command(dice: random.Random, scenario: Scenario, fault_free: bool) -> str:
    choice = dice.random()
    if choice < 0.1:
        return dice.choice(_NONSENSE)
    if fault_free or choice < 0.5:
        return dice.choice(_HARMLESS)
    if choice < 0.65:
        return "select " + " ".join(
            str(dice.randint(1, scenario.pack.cell_count)) for _ in range(dice.randint(1, 2))
        )
    if choice < 0.75:
        return f"phase {dice.randint(-90, 90)}"
    plant = scenario.make_plant(0)
    # The circuit's design values are facts, not choices: the firmware cannot be safe from a lie about them.
    rows = [row for row in Settings(scenario.firmware_config(plant)).rows if row[0] not in plant.nameplate()]
    name, _, allowed, _ = dice.choice(rows)
    if isinstance(allowed[0], int) and isinstance(allowed[1], int):
        return f"set {name} {dice.choice((allowed[0], allowed[1], dice.randint(allowed[0], allowed[1])))}"
    return f"set {name} {dice.choice(allowed)}"
