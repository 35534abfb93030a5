"""Sizes an equalizer from a current, or finds the current for a balancing time."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from evencell.design import cidab, ivd_vm, multiplexed, ps_scc, two_stage
from evencell.design.pack import Pack
from evencell.design.sheet import Sheet, threshold
from evencell.errors import InputError
from evencell.files import unknown
from evencell_fw.errors import Refused
from evencell_fw.settings import Settings

LEAST_CURRENT_A = 0.01
MOST_CURRENT_A = 20.0
_SMALLEST, _LARGEST = 1e-3, 2e6  # of a chosen value, in its own unit
_SEARCH_STEP = 1.25


class Calculator(NamedTuple):
    size: Callable[[Sheet], None]
    current_a: float  # the prototype's
    frequency_hz: int
    current_meaning: str


CALCULATORS = {
    "cidab": Calculator(cidab.size, 1.0, 100_000, "between two cells, lossless"),
    "ps-scc": Calculator(ps_scc.size, 0.7, 100_000, "from each multiplier"),
    "ivd-vm": Calculator(ivd_vm.size, 0.9, 100_000, "from each multiplier"),
    "multiplexed": Calculator(multiplexed.size, 1.9, 4000, "out of the source cell"),
    "two-stage": Calculator(two_stage.size, 0.5, 100_000, "from each second stage"),
}


def calculator(topology: str) -> Calculator:
    if topology not in CALCULATORS:
        raise InputError(unknown("topology", topology, CALCULATORS))
    return CALCULATORS[topology]


def design_for_current(
    topology: str,
    pack: Pack,
    current_a: float | None = None,
    frequency_hz: int | None = None,
    chosen: Mapping[str, float] | None = None,
) -> Sheet:
    """Size every part but the chosen ones. Current and frequency default to the prototype's."""
    rules = calculator(topology)
    current_a = rules.current_a if current_a is None else current_a
    frequency_hz = rules.frequency_hz if frequency_hz is None else frequency_hz
    sheet = Sheet(topology, pack, current_a, frequency_hz, chosen or {})
    if not LEAST_CURRENT_A <= current_a <= MOST_CURRENT_A:
        raise InputError(
            f"the current should be {LEAST_CURRENT_A:g} to {MOST_CURRENT_A:g} A, not {current_a:g}"
        )
    for key, value in {"frequency_hz": frequency_hz, **sheet.chosen}.items():
        if not _SMALLEST <= value <= _LARGEST:
            raise InputError(f"{key} should be {_SMALLEST:g} to {_LARGEST:,.0f}, not {value:g}")
    sheet.converter()  # refuses a pack that the topology cannot serve
    rules.size(sheet)
    parts = [key for key, row in sheet.rows.items() if row.replaceable]
    for key in sheet.chosen:
        if key not in parts:
            raise InputError(unknown("part", key, parts))
    _check_pack(sheet)
    _check_firmware(sheet)
    return sheet


def design_for_time(
    topology: str,
    pack: Pack,
    time_s: float,
    frequency_hz: int | None = None,
    chosen: Mapping[str, float] | None = None,
) -> Sheet:
    """The design with the least current that balances the pack in the given time."""
    if not 0 < time_s < math.inf:
        raise InputError(f"the time should be greater than 0, not {time_s / 60:g}")

    def time_at(current_a: float) -> float:
        return design_for_current(topology, pack, current_a, frequency_hz, chosen)["time_min"] * 60

    # Losses make more current slower in the end, so walk up to the first that is fast enough.
    low_a = high_a = LEAST_CURRENT_A
    shortest_s = time_at(high_a)
    while shortest_s > time_s:
        low_a, high_a = high_a, high_a * _SEARCH_STEP
        try:
            shortest_s = min(shortest_s, time_at(high_a))
        except InputError as error:  # no circuit passes this much
            raise InputError(_out_of_reach(topology, time_s, shortest_s)) from error
    current_a = threshold(lambda amps: time_at(amps) <= time_s, low_a, high_a)
    return design_for_current(topology, pack, current_a, frequency_hz, chosen)


def _out_of_reach(topology: str, time_s: float, shortest_s: float) -> str:
    best = f"about {shortest_s / 60:.0f} min is the least" if shortest_s < math.inf else "it never balances"
    return (
        f"no {topology} design balances this pack in {time_s / 60:g} min: {best} at any current; "
        "allow more time, or assume lower resistances"
    )


def _check_firmware(sheet: Sheet) -> None:
    try:
        Settings({**sheet.firmware_config(), "settings": sheet.converter().nameplate() | sheet.settings})
    except Refused as refusal:
        sheet.refusal = f"the firmware cannot drive this design: {refusal}"
        sheet.warnings.append(sheet.refusal)


def _check_pack(sheet: Sheet) -> None:
    pack = sheet.pack
    sheet.rule(
        sheet.current_a <= pack.cell.max_current_a,
        f"{sheet.current_a:.3g} A is more than {pack.cell.name} is rated for ({pack.cell.max_current_a:g} A)",
    )
    gap_v = pack.high_v - pack.low_v
    threshold_mv = sheet.settings.get("threshold_mv") or sheet.defaults.threshold_mv
    sheet.rule(
        gap_v * 1e3 > int(threshold_mv),
        f"the low cell reads only {gap_v * 1e3:.1f} mV below the others, which counts as balanced: "
        "try a wider gap, or a charge where the cell's curve is steeper",
    )
