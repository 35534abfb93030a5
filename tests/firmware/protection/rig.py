"""The guard's parts alone, on a cell with round numbers. These tests need no bench, and take no time."""

from evencell_fw.fault_table import NAMES
from evencell_fw.faults import Faults
from evencell_fw.protection import Protection
from evencell_fw.reading import PackSample
from evencell_fw.recovery import Recovery
from evencell_fw.sample import VALID
from evencell_fw.settings import Settings
from evencell_fw.warnings import Warnings

# 10 Ah, and 10 mV for each percent of it.
BATTERY = {
    "kind": "battery",
    "capacity_mas": 36_000_000,
    "ocv_uv": list(range(3_000_000, 4_000_001, 10_000)),
    "hysteresis_uv": 0,
    "r0_uohm": 10_000,
    "rc": [[5000, 30_000]],
    "min_mv": 2900,
    "max_mv": 4100,
    "max_current_ma": 10_000,
    "min_temperature_c": 0,
    "max_temperature_c": 60,
}
# 400 F.
CAPACITOR = BATTERY | {
    "kind": "capacitor",
    "capacity_mas": 1_000_000,
    "ocv_uv": list(range(0, 2_500_001, 25_000)),
    "rc": [],
    "min_mv": 0,
    "max_mv": 2700,
    "min_temperature_c": -25,
}


def make_settings(cell=BATTERY, topology="cidab", modules=2, sizes=4, without=(), **values):
    shape = {"modules": modules, "cells_per_module": sizes}
    return Settings({"topology": topology, "cell": cell, "without": without, "settings": values} | shape)


def make_sample(pack, cell_uv=3_500_000):
    sample = PackSample(pack)
    for module in range(pack.modules):
        sample.status[module], sample.temperature_mc[module] = VALID, 25_000
    for cell in range(pack.count):
        sample.cell_uv[cell] = cell_uv
    return sample


class WatchedFaults(Faults):
    """Keeps what the checks report, before any debounce."""

    def __init__(self, release=None):
        super().__init__(release)
        self.causes, self.holds = [], set()

    def see(self, fault, place=0, value=0):
        self.causes.append((NAMES[fault], place, value))
        super().see(fault, place, value)

    def hold(self, fault):
        self.holds.add(NAMES[fault])
        super().hold(fault)


class Guard:
    def __init__(self, cell=BATTERY, **keys):
        self.settings = make_settings(cell, **keys)
        self.faults = WatchedFaults(Recovery(self.settings))
        self.faults.warnings = self.warnings = Warnings(self.faults)
        self.protection = Protection(self.settings.pack, self.settings, self.faults)
        self.sample = make_sample(self.settings.pack, cell["ocv_uv"][50])

    def put(self, **readings):
        """As in put(string_ma=5, cell_uv={2: 4_000_000}), where cells and modules count from 1."""
        for field, value in readings.items():
            if isinstance(value, dict):
                for number, reading in value.items():
                    getattr(self.sample, field)[number - 1] = reading
            else:
                setattr(self.sample, field, value)

    def step(self, dt_ms=100, **readings):
        """Judge one sample, and return the causes in it."""
        self.put(**readings)
        self.faults.causes, self.faults.holds = [], set()
        self.valid = self.protection.check(self.sample, dt_ms)
        self.faults.end_sample(dt_ms, self.valid)
        return self.faults.causes
