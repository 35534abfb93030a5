"""Runs a seed's random scenario, and finds all that went wrong in it."""

from evencell_hil.bench import Bench
from evencell_hil.random_scenarios import random_scenario
from evencell_hil.scenario import Scenario

__all__ = ["judge", "random_scenario", "run_case"]

_STOP_S = 0.3  # for the sequencer to stop the legs and open the matrix
# Causes that show whatever the converter is doing, and the faults that may name each.
_PLAIN_CAUSES = {
    "converter-leak": {"stray-current", "overcurrent"},
    "link-loss": {"link-loss"},
    "open-tap": {"open-tap"},
    "sensor-implausible": {"sensor-implausible"},
}
# The time to name one: an open-wire test, a debounce and a late front end, and a few samples.
_NAMING_S = 6.5
_NAMING_SAMPLES = 4
_PLAIN_LEAK_A = 3  # a smaller one may pass for the error of a running converter's model


def run_case(seed: int, target: str = "cpython") -> tuple[Scenario, list[str], list[str]]:
    """The seed's scenario, the faults that tripped, and all that went wrong."""
    scenario = random_scenario(seed)
    return scenario, *judge(scenario, target)


def judge(scenario: Scenario, target: str = "cpython") -> tuple[list[str], list[str]]:
    """The faults that tripped, and all that went wrong."""
    problems: set[str] = set()
    with Bench(scenario, target) as bench:
        on_since_s = None

        def watch() -> None:
            nonlocal on_since_s
            if bench.state != "fault" or bench.outputs_are_off or _may_help(bench):
                on_since_s = None
            elif on_since_s is None:
                on_since_s = bench.time_s
            elif bench.time_s > on_since_s + _STOP_S:
                problems.add("outputs on while a fault stands")

        bench.run(watch)
    problems.update(f"{item.name} at {item.at_s:g} s: {item.detail}" for item in bench.violations)
    if scenario.description == "fault-free":
        problems.update(f"false trip: {fault['detail']}" for fault in bench.history.faults)
    problems.update(_unnamed_causes(bench))
    return bench.faults, sorted(problems)


def _may_help(bench: Bench) -> bool:
    """Under `recovery auto` the converter may run for a cell beyond a limit; the monitor judges which way."""
    client = bench.client
    return client.get("recovery") == "auto" and {*client.status().faults} <= {"overvoltage", "undervoltage"}


def _unnamed_causes(bench: Bench) -> list[str]:
    """Some faults harm a pack too slowly for a short run's monitor. They must be named all the same."""
    scenario = bench.scenario
    allowed_s = _NAMING_S + _NAMING_SAMPLES * bench.world.monitor.sample_period_ms / 1000
    problems = []
    for cause in scenario.fault:
        due_s = cause.at_s + allowed_s
        lasts = due_s < scenario.duration_s and (cause.duration_s is None or cause.duration_s > allowed_s)
        alone = not any(other is not cause and other.at_s < due_s for other in scenario.fault)
        named = {fault["name"] for fault in bench.history.faults if fault["at_s"] <= due_s}
        hidden = cause.kind == "converter-leak" and scenario.start and (cause.value or 0) < _PLAIN_LEAK_A
        if (
            cause.kind in _PLAIN_CAUSES
            and not hidden
            and lasts
            and alone
            and not named & _PLAIN_CAUSES[cause.kind]
        ):
            problems.append(f"{cause.kind} at {cause.at_s:g} s was not named in {allowed_s:g} s")
    return problems
