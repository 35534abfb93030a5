"""Lives with a 16-cell, 280 Ah solar bank, with no command after `start`; exits 1 if a target is missed.

python benchmarks/solar_year.py [--days 365] [--seed 0]

The firmware runs on CPython with a sample period of 10 s. A board samples ten times as often, or more.
A day takes some seconds; Ctrl-C gives the figures so far.
"""

import argparse
import sys
import time
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np
from _flash_wear import Write, journal_life_years, pico_life_years
from _year_scenario import DAY_S, solar_bank

from evencell_hil.bench import Bench

LONGEST_NEEDLESS_S = 600
SOC_POINTS, SOC_SHARE = 5, 0.95
LEAST_LIFE_YEARS = 20

# An output that is low has no excuse while every cell is this far from the limits that it guards.
_CLEAR_OF_FULL, _CLEAR_OF_EMPTY, _CLEAR_K = 0.95, 0.10, 6
_FULL = 0.99  # of the fullest cell
_SURVEY_S, _PROGRESS_S = 300, 30 * DAY_S


class Outage:
    """The times for which one output was low."""

    def __init__(self) -> None:
        self.total_s = self.needless_s = self.longest_needless_s = self.longest_ended_s = 0.0
        self._run_s = 0.0

    def add(self, now_s: float, dt_s: float, needless: bool) -> None:
        self.total_s += dt_s
        self._run_s = self._run_s + dt_s if needless else 0.0
        self.needless_s += dt_s * needless
        if self._run_s > self.longest_needless_s:
            self.longest_needless_s, self.longest_ended_s = self._run_s, now_s

    def end(self) -> None:
        self._run_s = 0.0


class Observer:
    """Holds the firmware's outputs and its state of charge against the plant's truth."""

    def __init__(self, bench: Bench) -> None:
        self.charge, self.discharge = Outage(), Outage()
        self.soc_errors_pct: list[float] = []
        self.first_full_s: float | None = None
        self._bench = bench
        self._last_s, self._survey_s = 0.0, 0

    def look(self) -> None:
        bench = self._bench
        now_s, wires, cells = bench.time_s, bench.world.wires, bench.plant.cells
        dt_s, self._last_s = now_s - self._last_s, now_s
        if wires.charge_allowed:
            self.charge.end()
        else:
            warm = (
                min(bench.plant.temperature_c) > (bench.plant.cell.min_charge_temperature_c or 0) + _CLEAR_K
            )
            self.charge.add(now_s, dt_s, warm and bool(cells.soc.max() < _CLEAR_OF_FULL))
        if wires.discharge_allowed:
            self.discharge.end()
        else:
            self.discharge.add(now_s, dt_s, bool(cells.soc.min() > _CLEAR_OF_EMPTY))
        if now_s >= self._survey_s:
            if self._survey_s and not self._survey_s % _PROGRESS_S:
                print(f"day {self._survey_s // DAY_S}", file=sys.stderr)
            self._survey_s += _SURVEY_S
            self._survey()

    def _survey(self) -> None:
        bench, cells = self._bench, self._bench.plant.cells
        if self.first_full_s is None and cells.soc.max() >= _FULL:
            self.first_full_s = bench.time_s
        if self.first_full_s is not None and bench.soc_pct is not None:  # it has none just after a restart
            left_as, room_as = (
                (cells.soc * cells.capacity_as).min(),
                ((1 - cells.soc) * cells.capacity_as).min(),
            )
            self.soc_errors_pct.append(abs(bench.soc_pct - 100 * left_as / (left_as + room_as)))


def watch_writes(bench: Bench) -> list[Write]:
    """A list that gains each file that the firmware writes from now on."""
    writes: list[Write] = []
    device: Any = bench.device
    storage = device.link.channel.runtime.console.app.hardware.storage
    write = storage.write

    def noted(name: str, data: bytes) -> None:
        writes.append((name, len(data)))
        write(name, data)

    storage.write = noted
    return writes


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--days", type=int, default=10, help="from the autumn equinox; 365 for the year")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if not 1 <= options.days <= 400:
        parser.error("--days should be 1 to 400")

    with Bench(solar_bank(options.days, options.seed), "cpython") as bench:
        writes = watch_writes(bench)
        bench.command("save")  # as the owner's page has it, so that autostart outlasts a power cut
        observer = Observer(bench)
        with suppress(KeyboardInterrupt):
            bench.run(observer.look)
        summary, days = bench.summary(), bench.time_s / DAY_S

    print(f"{days:.1f} days in {time.process_time():.0f} s of CPU")
    sensor = bench.plant.spec.sensor
    print(f"string sensor: gain {sensor.string_gain:.3f}, offset {sensor.string_offset_ma:.0f} mA")
    print("faults:", dict(Counter(bench.faults)))
    print("warnings:", dict(Counter(warning["name"] for warning in summary["warnings"])))
    print(f"spread at the end {summary['soc_spread_pct']:.1f} %; moved {summary['charge_moved_ah']:.0f} Ah")
    met = [_report_safety(bench), _report_outages(observer), _report_soc(observer)]
    met.append(_report_flash(writes, days / 365))
    sys.exit(days < options.days or not all(met))


def _report_safety(bench: Bench) -> bool:
    print(f"violations: {len(bench.violations)}")
    for violation in bench.violations:
        print(f"  day {violation.at_s / DAY_S:.3f}: {violation.name}: {violation.detail}")
    return not bench.violations


def _report_outages(observer: Observer) -> bool:
    outages = {"charge": observer.charge, "discharge": observer.discharge}
    for name, outage in outages.items():
        print(
            f"{name} off for {outage.total_s / 3600:.1f} h, {outage.needless_s / 3600:.1f} h of it "
            f"needlessly; the longest {outage.longest_needless_s:.0f} s, "
            f"on day {outage.longest_ended_s / DAY_S:.2f} (target {LONGEST_NEEDLESS_S} s)"
        )
    return all(outage.longest_needless_s <= LONGEST_NEEDLESS_S for outage in outages.values())


def _report_soc(observer: Observer) -> bool:
    if observer.first_full_s is None:
        print("state of charge: not judged, as the bank was never full")
        return False
    errors_pct = np.array(observer.soc_errors_pct)
    share = float(np.mean(errors_pct <= SOC_POINTS))
    print(
        f"state of charge from day {observer.first_full_s / DAY_S:.1f}: within {SOC_POINTS} points "
        f"{share:.1%} of the time (target {SOC_SHARE:.0%}); "
        f"median {np.median(errors_pct):.1f}, worst {errors_pct.max():.1f}"
    )
    return share >= SOC_SHARE


def _report_flash(writes: list[Write], years: float) -> bool:
    records = dict(Counter(name.partition(".")[0] for name, _ in writes))
    print(f"flash: {len(writes)} writes of {sum(size for _, size in writes)} bytes in all; {records}")
    life_years = pico_life_years(writes, years)
    print(f"a Pico's flash lasts {life_years:.0f} years (target {LEAST_LIFE_YEARS})")
    print(f"a pyboard's journal would be full after {journal_life_years(writes, years):.1f} years")
    return life_years > LEAST_LIFE_YEARS


if __name__ == "__main__":
    main()
