"""A house's solar bank: 16 cells of 280 Ah in an unheated shed, from the autumn equinox on."""

import math
import random
from typing import Any

from evencell_hil.scenario import LONGEST_SAMPLE_PERIOD_MS, Scenario, make_scenario

HOUR_S, DAY_S = 3600, 86_400
CELLS, RUNNER = 16, 2
ABSORPTION_V, CUT_OFF_V = 3.45 * CELLS, 2.9 * CELLS

# Each as its yearly mean, and how much more it is at midsummer.
_DAYLIGHT_H = 12.0, 3.5
_CLEAR_NOON_A = 62.0, 20.0
_SHED_C = 16.0, 13.0
_DAILY_SWING_K = 4.0
# The house's draw in each hour from midnight: 118 Ah a day, or 6 kWh.
_HOUSE_A = (2, 2, 2, 2, 2, 2, 5, 9, 6, 3, 3, 4, 7, 4, 3, 3, 4, 8, 15, 11, 8, 6, 4, 3)
_DAYS_BETWEEN_BURSTS, _DAYS_BETWEEN_CUTS = 2, 9


def solar_bank(days: int, seed: int) -> Scenario:
    """A shorter run is the start of a longer one. The inverter knows only the voltage and the relays."""

    def runner(value: float, others: float) -> list[float]:
        return [value if cell == RUNNER else others for cell in range(CELLS)]

    keys = {
        "duration_s": days * DAY_S,
        "stop_when_balanced": False,
        "sample_period_ms": LONGEST_SAMPLE_PERIOD_MS,
        "seed": seed,
        "real_parts": True,
        "longest_step_s": LONGEST_SAMPLE_PERIOD_MS / 1000,
        "pack": {
            "cell": "lfp-280ah",
            "modules": 2,
            "cells_per_module": CELLS // 2,
            # The runner starts ahead, is smaller, and loses less charge by itself, so it keeps gaining.
            "initial_soc": runner(0.63, 0.6),
            "capacity_scale": runner(0.98, 1),
            "self_discharge_scale": runner(0.3, 1),
            "capacity_tolerance": 0.01,
            "resistance_tolerance": 0.15,
            "self_discharge_tolerance": 0.2,
        },
        "dc_link": {},
        "settings": {"recovery": "auto", "autostart": "on"},
        "load": _hours(days, random.Random(f"weather {seed}")),
        "fault": _mishaps(days, random.Random(f"mishaps {seed}")),
    }
    return make_scenario(keys, "solar-bank")


def _hours(days: int, dice: random.Random) -> list[dict[str, Any]]:
    # Half a period's rest first, so that no sample falls on the instant between two segments.
    segments = [{"duration_s": LONGEST_SAMPLE_PERIOD_MS / 2000}]
    sky = 0.8
    for day in range(days):
        season = -math.sin(2 * math.pi * day / 365)
        daylight_h, noon_a, shed_c = (
            mean + swing * season for mean, swing in (_DAYLIGHT_H, _CLEAR_NOON_A, _SHED_C)
        )
        sky = (sky + dice.choice((0.1, 0.3, 0.7, 1.0))) / 2  # weather lasts, so dull days come in spells
        for hour, house_a in enumerate(_HOUSE_A):
            from_noon_h = hour + 0.5 - 12
            height = math.cos(math.pi * min(0.5, abs(from_noon_h) / daylight_h))
            current_a = noon_a * height * sky * dice.uniform(0.7, 1.3) - house_a * dice.uniform(0.5, 1.5)
            segments.append(
                {
                    "duration_s": HOUR_S,
                    "current_a": current_a,
                    "limit_v": ABSORPTION_V if current_a > 0 else CUT_OFF_V,
                    "temperature_c": shed_c + _DAILY_SWING_K * math.cos(2 * math.pi * (hour - 15) / 24),
                }
            )
    return segments


def _mishaps(days: int, dice: random.Random) -> list[dict[str, Any]]:
    faults: list[dict[str, Any]] = []
    for day in range(days):
        if day % _DAYS_BETWEEN_BURSTS == 0:
            # The inverter's noise spoils a module's readings, up to three times within half an hour.
            began_s = (day + dice.uniform(0, 0.95)) * DAY_S
            faults += [
                {
                    "at_s": began_s + dice.uniform(0, HOUR_S / 2),
                    "kind": "sensor-corrupt",
                    "cell": dice.randint(1, CELLS),
                    "duration_s": dice.uniform(10, 40),
                }
                for _ in range(dice.randint(1, 3))
            ]
        if day % _DAYS_BETWEEN_CUTS == 1:
            faults.append({"at_s": (day + dice.random()) * DAY_S, "kind": "power-cycle"})
    return faults
