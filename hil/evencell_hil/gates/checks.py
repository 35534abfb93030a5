"""What gate signals must look like, judged from their edges alone. Each check returns what it measured."""

import math
from dataclasses import dataclass
from itertools import pairwise

from evencell.errors import EvencellError

from .capture import Capture, Pulse

FREQUENCY_TOLERANCE = 0.002
PHASE_TOLERANCE_DEG = 1.0
WIDTH_TOLERANCE = 0.005  # of the period
TRIP_LIMIT_NS = 1000


class WaveformError(EvencellError):
    pass


@dataclass(frozen=True)
class Command:
    """The arguments of `Legs.run`."""

    enabled: int
    phase_cdeg: tuple[int, ...]
    frequency_hz: int = 100_000
    dead_time_ns: int = 100

    @property
    def period_ns(self) -> float:
        return 1e9 / self.frequency_hz


@dataclass(frozen=True)
class Accuracy:
    frequency_error: float
    phase_error_deg: float


def gate_names(leg: int) -> tuple[str, str]:
    return f"leg{leg}_high", f"leg{leg}_low"


def check_steady(capture: Capture, command: Command, dead_time_ns: float, since_ns: float) -> Accuracy:
    """Since that time, exactly the enabled legs switch, at the frequency, 50 % duty and their phases."""
    frequency_error = 0.0
    offsets_deg: list[tuple[int, float]] = []
    for leg, phase_cdeg in enumerate(command.phase_cdeg):
        for name, turn_deg in zip(gate_names(leg), (0, 180), strict=True):
            if not command.enabled >> leg & 1:
                if any(pulse.fall_ns > since_ns for pulse in capture.pulses[name]):
                    raise WaveformError(f"{name} is high although its leg is disabled")
                continue
            pulses = [pulse for pulse in capture.pulses[name] if pulse.rise_ns >= since_ns]
            period_ns = _steady_period(name, pulses, command, dead_time_ns)
            frequency_error = max(frequency_error, abs(command.period_ns / period_ns - 1))
            # The same for every gate of every leg, if all is well: a leading leg rises earlier.
            offset_deg = 360 * (pulses[-1].rise_ns - since_ns) / period_ns + phase_cdeg / 100 + turn_deg
            if turn_deg == 0:
                offsets_deg.append((leg, offset_deg))
            elif _angle_between(offset_deg, offsets_deg[-1][1]) > PHASE_TOLERANCE_DEG:
                raise WaveformError(f"the gates of leg {leg} are not half a period apart")
    phase_error_deg, first, second = max(
        ((_angle_between(a, b), i, j) for i, a in offsets_deg for j, b in offsets_deg), default=(0.0, 0, 0)
    )
    if phase_error_deg > PHASE_TOLERANCE_DEG:
        raise WaveformError(
            f"the phase between legs {second} and {first} is {phase_error_deg:.2f} degrees out"
        )
    return Accuracy(frequency_error, phase_error_deg)


def check_dead_time(capture: Capture, pairs: list[tuple[str, str]], dead_time_ns: float) -> float:
    """The two signals of each pair are never high within the dead time of each other; the shortest gap."""
    shortest_ns = math.inf
    for first, second in pairs:
        pulses = sorted((pulse, name) for name in (first, second) for pulse in capture.pulses[name])
        for (before, earlier), (after, later) in pairwise(pulses):
            gap_ns = after.rise_ns - before.fall_ns
            if earlier == later:
                continue
            if gap_ns < 0:
                raise WaveformError(f"{earlier} and {later} overlap at {after.rise_ns:.0f} ns")
            if gap_ns < dead_time_ns:
                raise WaveformError(f"the dead time before {later} is only {gap_ns:.0f} ns")
            shortest_ns = min(shortest_ns, gap_ns)
    return shortest_ns


def check_widths(capture: Capture, shortest_ns: float, longest_ns: float) -> float:
    """Every pulse that has ended is within these widths; the shortest."""
    found_ns = math.inf
    for name, pulses in capture.pulses.items():
        for pulse in pulses:
            if pulse.fall_ns < math.inf and not shortest_ns <= pulse.width_ns <= longest_ns:
                raise WaveformError(
                    f"{name} has a pulse of {pulse.width_ns:.0f} ns, "
                    f"outside {shortest_ns:.0f} to {longest_ns:.0f} ns"
                )
            found_ns = min(found_ns, pulse.width_ns)
    return found_ns


def check_off(capture: Capture, since_ns: float, within_ns: float = 0) -> float:
    """Every signal is low so soon after that time, and stays low; how long the last one took."""
    latency_ns = 0.0
    for name, pulses in capture.pulses.items():
        if pulses:
            latency_ns = max(latency_ns, pulses[-1].fall_ns - since_ns)
        if latency_ns > within_ns:
            raise WaveformError(f"{name} is high more than {within_ns:.0f} ns after it should be off")
    return latency_ns


def _steady_period(name: str, pulses: list[Pulse], command: Command, dead_time_ns: float) -> float:
    if len(pulses) < 3:
        raise WaveformError(f"{name} is not switching")
    for pulse, following in pairwise(pulses):
        period_ns = following.rise_ns - pulse.rise_ns
        if abs(command.period_ns / period_ns - 1) > FREQUENCY_TOLERANCE:
            raise WaveformError(f"the frequency of {name} is {1e9 / period_ns:.0f} Hz")
        if abs(pulse.width_ns + dead_time_ns - period_ns / 2) > WIDTH_TOLERANCE * period_ns:
            raise WaveformError(f"the duty of {name} is {(pulse.width_ns + dead_time_ns) / period_ns:.1%}")
    return (pulses[-1].rise_ns - pulses[0].rise_ns) / (len(pulses) - 1)


def _angle_between(first_deg: float, second_deg: float) -> float:
    return abs((first_deg - second_deg + 180) % 360 - 180)
