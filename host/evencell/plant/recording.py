"""The recorded currents that [[load]] segments play."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evencell.errors import InputError
from evencell.fit.options import ReadOptions
from evencell.fit.profile import read_profile
from evencell.plant.spec import MAX_LOAD_A, MAX_SECONDS, Load

# The reader names the options of `evencell fit` that would help, and a segment has a key for each.
_KEYS = (
    (r"--(time|current)-unit", r"the key \1_unit:"),
    (r"--column (time|current)=HEADING", r'\1_column = "HEADING"'),
    (r"--(discharge|decimal)", r"the key \1:"),
)
_SHORTEST_LOOP_US = 1000  # as short as a segment may be
_LEAST_NET_SHARE = 1e-6  # of the charge that flows either way; less is rounding


class Recording(NamedTuple):
    """Each current flows until its end, counted from the start of the segment."""

    end_us: tuple[int, ...]
    current_a: tuple[float, ...]
    notes: tuple[str, ...] = ()  # what the reader inferred or left out

    def direction(self) -> int:
        """1 if it charges the pack on the whole, -1 if it discharges it, or else 0."""
        charges = np.diff(self.end_us, prepend=0) * np.array(self.current_a)
        net = charges.sum()
        return int(np.sign(net)) if abs(net) > _LEAST_NET_SHARE * np.abs(charges).sum() else 0

    def as_csv(self) -> str:
        """A profile that plays the same, with no option."""
        rows = zip((0, *self.end_us), (*self.current_a, 0.0), strict=True)
        return "time_s,current_a\n" + "".join(f"{time_us / 1e6:.6f},{amps!r}\n" for time_us, amps in rows)


def read_recordings(segments: Sequence[Load], base: Path | None = None) -> dict[Load, Recording]:
    """Those of the segments that name a profile. A relative file name is looked for in base."""
    recordings: dict[Load, Recording] = {}
    for number, segment in enumerate(segments, 1):
        if segment.profile is not None and segment not in recordings:
            try:
                recordings[segment] = _read((base or Path()) / Path(segment.profile).expanduser(), segment)
            except InputError as error:
                message = str(error)
                for option, key in _KEYS:
                    message = re.sub(option, key, message)
                raise InputError(f"load[{number}].profile: {message}") from error
    return recordings


def _read(path: Path, segment: Load) -> Recording:
    options = ReadOptions(
        units=_given(time=segment.time_unit, current=segment.current_unit),
        columns=_given(time=segment.time_column, current=segment.current_column),
        decimal=segment.decimal,
        discharge=segment.discharge,
    )
    profile = read_profile(path, options)
    time_us = np.round(np.minimum(profile.time_s, MAX_SECONDS) * 1e6).astype(np.int64)
    lasts = np.diff(time_us) > 0
    end_us, current_a = time_us[1:][lasts], profile.current_a[:-1][lasts] * segment.profile_scale
    if not len(end_us):
        raise InputError(f"{path}: no time passes in it")
    if (largest_a := np.abs(current_a).max()) > MAX_LOAD_A:
        raise InputError(f"{path}: {largest_a:g} A is over the limit of {MAX_LOAD_A} A; check the unit")
    changes = np.append(np.diff(current_a) != 0, True)  # a row that changes nothing need not end a step
    end_us, current_a = end_us[changes], current_a[changes]
    recording = Recording(tuple(end_us.tolist()), tuple(current_a.tolist()), tuple(profile.notes))
    if segment.loop and end_us[-1] < _SHORTEST_LOOP_US:
        raise InputError(
            f"{path}: it lasts under {_SHORTEST_LOOP_US / 1000:g} ms, which is too short to loop"
        )
    if segment.has_limit and not recording.direction():
        raise InputError(f"{path}: it puts in as much as it takes out, so a limit is neither upper nor lower")
    return recording


def _given(**values: str | None) -> dict[str, str]:
    return {key: value for key, value in values.items() if value is not None}
