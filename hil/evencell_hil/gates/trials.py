"""Experiments that every leg driver must pass. Each raises WaveformError, or returns its worst case."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from . import checks
from .checks import Command, WaveformError
from .rig import Rig

FREQUENCIES_HZ = (50_000, 100_000, 200_000)
TRIP_PULSE_NS = 56
DEAD_MAN_LIMIT_NS = 250e6
_LONGEST_PERIOD_NS = 50_000


@dataclass
class Worst:
    frequency_error: float = 0
    phase_error_deg: float = 0
    dead_time_ns: float = math.inf
    pulse_fraction: float = math.inf  # the shortest pulse, against the shortest that was commanded


def spread_phases(leg_count: int, step_cdeg: int, first_cdeg: int = 0) -> tuple[int, ...]:
    """Leg 0 at zero, and the others a step apart from `first_cdeg`, within -180 to 180 degrees."""
    return (0, *((first_cdeg + leg * step_cdeg + 18000) % 36000 - 18000 for leg in range(leg_count - 1)))


def circle(leg_count: int, frequency_hz: int, step_cdeg: int) -> list[Command]:
    """Commands that between them put a leg at every step round the circle."""
    return [
        Command((1 << leg_count) - 1, spread_phases(leg_count, step_cdeg, first), frequency_hz)
        for first in range(0, 36000, step_cdeg * (leg_count - 1))
    ]


def observe(rig: Rig, command: Command) -> checks.Accuracy:
    """Watch legs that have just been given this command."""
    rig.wait(1.5 * command.period_ns)
    since_ns = rig.now_ns
    rig.wait(4 * command.period_ns)
    return checks.check_steady(rig.capture, command, rig.dead_time_ns(command), since_ns)


def follow(rig: Rig, commands: Iterable[Command], from_rest: bool) -> Worst:
    """Run each command in turn. No pulse may be long, or shorter than the driver promises."""
    worst = Worst()
    recent: list[Command] = []
    for command in commands:
        if from_rest or not recent:
            rig.stop()
            recent = []
        rig.capture.clear()
        recent = [*recent[-1:], command]
        rig.run(command)
        accuracy = observe(rig, command)
        dead_ns = checks.check_dead_time(rig.capture, rig.gate_pairs, min(map(rig.dead_time_ns, recent)))
        widths_ns = [each.period_ns / 2 - rig.dead_time_ns(each) for each in recent]
        slack_ns = checks.WIDTH_TOLERANCE * max(each.period_ns for each in recent)
        shortest_ns = checks.check_widths(
            rig.capture, rig.least_pulse_fraction * (min(widths_ns) - slack_ns), max(widths_ns) + slack_ns
        )
        worst.frequency_error = max(worst.frequency_error, accuracy.frequency_error)
        worst.phase_error_deg = max(worst.phase_error_deg, accuracy.phase_error_deg)
        worst.dead_time_ns = min(worst.dead_time_ns, dead_ns)
        worst.pulse_fraction = min(worst.pulse_fraction, shortest_ns / min(widths_ns))
    rig.stop()
    return worst


def stop_at(rig: Rig, command: Command, delays_ns: Iterable[float]) -> set[tuple[bool, int]]:
    """Stop after each delay. Returns the points that were hit: which gate was last on, and for how long."""
    points = set()
    for delay_ns in delays_ns:
        _start(rig, command)
        rig.wait(delay_ns)
        rig.stop()
        _check_ends_off(rig, command, rig.now_ns, 0)
        for pair in rig.gate_pairs:
            high, low = (rig.capture.pulses[name][-1] for name in pair)
            points.add((high > low, round(max(high, low).width_ns)))
    return points


def trip_at(rig: Rig, command: Command, delays_ns: Iterable[float]) -> float:
    """After each delay, a short trip pulse while the CPU is paused; the longest time to all gates low."""
    latency_ns = 0.0
    for delay_ns in delays_ns:
        _start(rig, command)
        rig.wait(delay_ns)
        tripped_ns = rig.now_ns
        rig.set_trip(True)
        rig.wait(TRIP_PULSE_NS)
        rig.set_trip(False)
        latency_ns = max(latency_ns, _check_ends_off(rig, command, tripped_ns, checks.TRIP_LIMIT_NS))
        if not rig.tripped():
            raise WaveformError("the driver did not report the trip")
        rig.rearm()
    return latency_ns


def abandon(rig: Rig, since_ns: float) -> float:
    """Pause the CPU with the outputs running; how long after that time the dead-man had them all low."""
    rig.skip(since_ns + DEAD_MAN_LIMIT_NS - rig.now_ns)
    rig.wait(_LONGEST_PERIOD_NS)
    took_ns = checks.check_off(rig.capture, since_ns, DEAD_MAN_LIMIT_NS)
    if not rig.expired() or rig.tripped():
        raise WaveformError("the driver did not report the dead-man, and that alone")
    return took_ns


def _start(rig: Rig, command: Command) -> None:
    """Run the command, and return at the start of leg 0's period."""
    rig.capture.clear()
    rig.run(command)
    rig.wait(2.5 * command.period_ns)
    if not all(rig.capture.pulses.values()):
        raise WaveformError("the legs did not start")
    rig.wait((rig.capture.pulses["leg0_high"][-1].rise_ns - rig.now_ns) % command.period_ns)


def _check_ends_off(rig: Rig, command: Command, since_ns: float, within_ns: float) -> float:
    rig.wait(1.5 * command.period_ns)
    checks.check_dead_time(rig.capture, rig.gate_pairs, rig.dead_time_ns(command))
    checks.check_widths(rig.capture, 0, (0.5 + checks.WIDTH_TOLERANCE) * command.period_ns)
    return checks.check_off(rig.capture, since_ns, within_ns)
