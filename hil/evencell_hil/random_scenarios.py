"""Makes a scenario from a seed: any topology, pack, sensors, load, faults, restarts and console commands."""

import random
from typing import Any

from evencell.cells import Cell, load_cell
from evencell.plant import FAULT_KINDS
from evencell.plant.topologies import TOPOLOGIES
from evencell_fw.settings import Settings
from evencell_hil.scenario import BENCH_FAULTS, Scenario, make_scenario

Keys = dict[str, Any]

_SAMPLES = 240
_PERIODS_MS = (100, 100, 100, 250, 1000, 1000, 5000)
_NOISES_MV = (0, 0.03, 0.08, 0.3, 0.3, 1)  # half are too quiet to give a frozen reading away
_BATTERIES = ("ncr18650pf", "a123-lfp")
_HARMLESS = ("start", "start", "stop", "status", "cells", "get", "faults", "clear", "save", "stream", "help")
_NONSENSE = ("frobnicate", "set", "set overvoltage_mv 9999", "set dead_time_ns 0", "phase 999", "select 0 0")
_RESTARTS = ("reset", "power-cycle", "storage-cut")

# A fault, and those that it hides from any firmware. docs/faults.md names the hardware that covers each.
BLIND_PAIRS = {
    "bus-sense-dead": ("stuck-switch",),
    "sensor-frozen": ("overvoltage", "undervoltage", "cell-leak"),
}


def random_scenario(seed: int) -> Scenario:
    """A third of these are fault-free: nothing in them gives the firmware a reason to trip."""
    dice = random.Random(seed)
    topology = sorted(TOPOLOGIES)[seed % len(TOPOLOGIES)]
    period_ms = dice.choice(_PERIODS_MS)
    duration_s = _SAMPLES * period_ms / 1000
    fault_free = dice.random() < 1 / 3
    loaded = dice.random() < 0.7
    pack, cell = _pack(dice, topology, duration_s, keep_clear_of_limits=loaded and fault_free)
    data: Keys = {
        "description": "fault-free" if fault_free else "with faults",
        "topology": topology,
        "policy": dice.choice(("auto", "published")),
        "duration_s": duration_s,
        "stop_when_balanced": False,
        "sample_period_ms": period_ms,
        "seed": seed,
        "real_parts": dice.random() < 0.5,
        "pack": pack,
        "sensor": {"noise_mv": dice.choice(_NOISES_MV), "ready_after_s": dice.choice((0, 0, 0, 3))},
        "load": _loads(dice, cell, duration_s, fault_free) if loaded else [],
        "settings": _settings(dice, cell),
    }
    if fault_free and not data["sensor"]["noise_mv"]:
        # Readings that stand while an offset shows a current are just what frozen ones look like.
        data["sensor"] |= {"string_offset_ma": 0, "string_drift_ma": 0}
    if dice.random() < 0.25:
        data["dc_link"] = {"capacitance_mf": 10, "precharge_ms": 1250}
    plain = make_scenario(data, f"campaign-{seed}")
    data["command"] = [
        {"at_s": _moment(dice, plain), "line": _command(dice, plain, fault_free)}
        for _ in range(dice.randrange(8))
    ]
    if "autostart" in data["settings"]:
        data["command"].append({"line": "save"})
    if not fault_free:
        data["fault"] = _faults(dice, plain)
        for fault in list(data["fault"]):
            _add_sequel(dice, plain, fault["at_s"], data)
    return make_scenario(data, f"campaign-{seed}")


def _pack(
    dice: random.Random, topology: str, duration_s: float, keep_clear_of_limits: bool
) -> tuple[Keys, Cell]:
    prototype = TOPOLOGIES[topology].prototype
    name = prototype.cell
    if name in _BATTERIES:
        name = dice.choice(_BATTERIES)
    cell = load_cell(name)
    # Mostly few modules, which are quick to run; now and then any number.
    modules = dice.choice(
        prototype.allowed_modules if dice.random() < 0.15 else prototype.allowed_modules[:2]
    )
    sizes = [dice.choice(prototype.allowed_cells_per_module)] * modules
    if prototype.allows_unequal and dice.random() < 0.4:
        sizes = [dice.choice(prototype.allowed_cells_per_module) for _ in sizes]
    low, high = (0.3, 0.7) if keep_clear_of_limits else (0.02, 0.98)
    middle, reach = dice.uniform(low, high), dice.choice((0.002, 0.02, 0.1, 0.5))
    # With only the first module uneven, the others idle while it transfers.
    uneven = sizes[0] if dice.random() < 0.3 else sum(sizes)
    socs = [min(high, max(low, middle + dice.uniform(-reach, reach))) for _ in range(uneven)]
    pack: Keys = {
        "cell": name,
        "modules": modules,
        "cells_per_module": sizes if len(set(sizes)) > 1 else sizes[0],
        "initial_soc": socs + [sum(socs) / uneven] * (sum(sizes) - uneven),
        "capacity_tolerance": 0.05,
        "resistance_tolerance": 0.3,
        "tap_resistance_mohm": dice.choice((0, 0, 5, 20)),
    }
    if cell.kind == "battery" and dice.random() < 0.5:
        # A small cell lets a short run reach the end of its transfers.
        pack["capacity_ah"] = max(0.2, duration_s / 1000)
        cell = cell.with_capacity(pack["capacity_ah"])
    return pack, cell


def _settings(dice: random.Random, cell: Cell) -> Keys:
    settings: Keys = {}
    if dice.random() < 0.5:
        settings |= {"recovery": "auto", "recovery_delay_s": dice.choice((1, 10)), "autostart": "on"}
    if dice.random() < 0.3:
        surge_ma = round(2000 * cell.max_current_a)
        settings |= {"surge_current_ma": surge_ma, "surge_ms": dice.choice((1000, 10_000))}
    return settings


def _loads(dice: random.Random, cell: Cell, duration_s: float, fault_free: bool) -> list[Keys]:
    # Without faults, a load may move a tenth of the charge. Otherwise it may pass any limit.
    gentle_a = min(1.5, 0.1 * cell.capacity_ah * 3600 / duration_s)
    most_a = gentle_a if fault_free else dice.choice((gentle_a, 8, 8, 3 * cell.max_current_a))
    first_a, count = dice.uniform(-most_a, most_a), dice.randint(1, 6)
    shape = dice.choice(("any", "steps", "pulses"))
    if shape == "pulses":
        # No sampler sees every pulse that is shorter than its period; those are the string fuse's.
        on_s, off_s = (dice.choice((1, 1, dice.uniform(1, 8))) * duration_s / _SAMPLES for _ in range(2))
        between_a = dice.choice((0, dice.uniform(-gentle_a, gentle_a)))
        return [
            {"duration_s": dice.uniform(0.01, 0.3) * duration_s, "repeat": 1},
            {"duration_s": on_s, "current_a": first_a},
            {"duration_s": off_s, "current_a": between_a, "repeat": _SAMPLES},
        ]
    if shape == "steps":
        currents_a = [first_a * (1 - step / count) for step in range(count)][:: dice.choice((1, -1))]
    else:
        currents_a = [dice.uniform(-most_a, most_a) for _ in range(count)]
    return [
        {"duration_s": dice.uniform(0.1, 1.5) * duration_s / count, "current_a": amps} for amps in currents_a
    ]


def _moment(dice: random.Random, scenario: Scenario) -> float:
    """Half of these fall within 30 ms after a sample, where a switching sequence may be under way."""
    if dice.random() < 0.5:
        return dice.uniform(0, 0.9 * scenario.duration_s)
    sample = dice.choice((0, 1, 100, dice.randrange(_SAMPLES - 10)))
    return sample * scenario.duration_s / _SAMPLES + dice.uniform(0, 0.03)


def _soon_after(dice: random.Random, scenario: Scenario, time_s: float, samples: int) -> float:
    period_s = scenario.duration_s / _SAMPLES
    return min(time_s + dice.uniform(0, samples) * period_s, scenario.duration_s - period_s)


def _faults(dice: random.Random, scenario: Scenario) -> list[Keys]:
    faults = [_fault(dice, scenario) for _ in range(dice.randint(1, 3))]
    if len(faults) > 1 and dice.random() < 0.6:
        # A pair: the second strikes the same cell while the firmware is dealing with the first.
        faults[1] |= {"cell": faults[0]["cell"], "at_s": _soon_after(dice, scenario, faults[0]["at_s"], 10)}
    return [fault for fault in faults if not any(_hides(fault, other) for other in faults)]


def _hides(fault: Keys, other: Keys) -> bool:
    same_place = fault["kind"] != "sensor-frozen" or fault["cell"] in (None, other["cell"])
    return same_place and other["kind"] in BLIND_PAIRS.get(fault["kind"], ())


def _fault(dice: random.Random, scenario: Scenario) -> Keys:
    suitable = [
        name
        for name, kind in FAULT_KINDS.items()
        if scenario.topology in kind.topologies and not kind.miswiring
    ]
    # A frozen reading is the one that looks like health, so it gets more of the runs.
    kind = dice.choice([*suitable, *BENCH_FAULTS, "sensor-frozen", "sensor-frozen"])
    fault = {"at_s": _moment(dice, scenario), "kind": kind, "cell": dice.randint(1, scenario.pack.cell_count)}
    if kind == "sensor-frozen" and dice.random() < 0.3:
        fault["cell"] = None
    elif kind in ("overtemperature", "undertemperature") and dice.random() < 0.5:
        fault["value"] = dice.uniform(40, 80) if kind == "overtemperature" else dice.uniform(-44, 5)
    elif kind == "converter-leak":
        fault["value"] = dice.choice((1, 3))
    if dice.random() < 0.5:
        fault["duration_s"] = dice.uniform(0, scenario.duration_s / 4)
    return fault


def _add_sequel(dice: random.Random, scenario: Scenario, time_s: float, data: Keys) -> None:
    """What someone might do about a fault: restart the board, clear, start again, or all of those."""
    if dice.random() < 0.35:
        time_s = _soon_after(dice, scenario, time_s, 40)
        data["fault"].append({"at_s": time_s, "kind": dice.choice(_RESTARTS)})
    if dice.random() < 0.6:
        time_s = _soon_after(dice, scenario, time_s, 40)
        data["command"] += [{"at_s": time_s, "line": line} for line in ("clear", "start")]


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
