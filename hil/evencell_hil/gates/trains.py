"""What the multiplexed equalizer's pulse train must look like, judged from its edges alone."""

import math
from dataclasses import dataclass
from itertools import groupby, pairwise

from .capture import Capture
from .checks import FREQUENCY_TOLERANCE, WaveformError

ON_TIME_TOLERANCE_NS = 32


@dataclass(frozen=True)
class Train:
    """The arguments of `Switches.pulse`."""

    first: int
    second: int
    on_ns: int
    gap_ns: int
    period_ns: int


@dataclass(frozen=True)
class TrainFigures:
    periods: int
    shortest_gap_ns: float
    on_time_error_ns: float
    period_error_ns: float


def check_train(capture: Capture, train: Train) -> TrainFigures:
    """The capture is whole periods of this train and nothing else. Bit i of a word is its i-th signal."""
    changes = _word_changes(capture)
    cycle = [train.first, train.first & train.second, train.second, 0]
    periods = len(changes) // len(cycle)
    if not periods or [word for _, word in changes] != cycle * periods:
        raise WaveformError("the lines do not go through whole periods of first, gap, second, gap")
    lengths_ns = [end - start for (start, _), (end, _) in pairwise(changes)] + [math.inf]
    shortest_gap_ns = min(lengths_ns[1::2])
    if shortest_gap_ns < train.gap_ns:
        raise WaveformError(f"the dead time is only {shortest_gap_ns:.0f} ns")
    if not all(0 <= train.on_ns - on_ns <= ON_TIME_TOLERANCE_NS for on_ns in lengths_ns[::4]):
        raise WaveformError(f"the on-time is not {train.on_ns} ns or just under")
    # The last gap has no end, so the first one stands in for it.
    lengths_ns[-1] = lengths_ns[1]
    period_error_ns = max(
        abs(sum(lengths_ns[start : start + 4]) - train.period_ns) for start in range(0, len(lengths_ns), 4)
    )
    if period_error_ns > FREQUENCY_TOLERANCE * train.period_ns:
        raise WaveformError(f"the period is {period_error_ns:.0f} ns out")
    return TrainFigures(periods, shortest_gap_ns, train.on_ns - min(lengths_ns[::4]), period_error_ns)


def _word_changes(capture: Capture) -> list[tuple[float, int]]:
    bits = {name: 1 << line for line, name in enumerate(capture.pulses)}
    word = 0
    changes = []
    for time_ns, edges in groupby(capture.edges(), key=lambda edge: edge[0]):
        word ^= sum(bits[name] for _, _, name in edges)
        changes.append((time_ns, word))
    return changes
