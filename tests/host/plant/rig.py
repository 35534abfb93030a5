"""A plant and its monitor, driven from a test's own wires."""

from dataclasses import replace

from evencell.files import validate
from evencell.plant import Leg, Plant, PlantSpec, Pulses
from evencell_hil.safety import SafetyMonitor

# The lines of a cidab group of two cells.
S1, S2, S3, SM, ODD, EVEN = (1 << bit for bit in range(6))
LOWER, UPPER, BOTH = S1 | S2 | ODD, S2 | S3 | EVEN, S1 | SM | ODD

# The winding lines of a multiplexed pack of five cells.
PRIMARY, INVERTED_ODD, INVERTED_EVEN, DIRECT_ODD, DIRECT_EVEN = (1 << bit for bit in range(6, 11))

FOUR_CELLS = {"initial_ocv_v": [3.9, 3.7, 3.5, 3.7]}
EXACT_SENSORS = {"noise_mv": 0, "offset_mv": 0, "string_noise_ma": 0, "converter_noise_ma": 0}


def leg(phase_deg=0, frequency_hz=100_000, dead_time_ns=100):
    return Leg(frequency_hz, phase_deg, dead_time_ns)


def train(source, target, secondary, on_ns=125_000, gap_ns=200):
    """Pulses between two cells, counted from 1."""
    return Pulses(0b11 << source - 1 | PRIMARY, 0b11 << target - 1 | secondary, on_ns, gap_ns, 250_000)


def make_spec(**tables):
    return validate(PlantSpec, tables, "test.toml")


class Rig:
    def __init__(self, topology="cidab", pack=None, seed=1, **tables):
        pack = (FOUR_CELLS if topology == "cidab" else {}) if pack is None else pack
        self.plant = Plant(
            make_spec(topology=topology, pack=pack, **{"sensor": EXACT_SENSORS, **tables}), seed
        )
        self.monitor = SafetyMonitor(self.plant, sample_period_ms=100)
        self.wires = self.plant.equalizer.off

    @property
    def broken_rules(self):
        return [violation.name for violation in self.monitor.violations]

    def put(self, then_us=0, **changes):
        self.wires = replace(self.wires, **changes)
        self.monitor.observe(self.plant.time_us, self.wires)
        self.plant.apply(self.wires)
        return self.wait(then_us / 1e6)

    def wait(self, seconds, step_s=0.1):
        end_us = self.plant.time_us + round(seconds * 1e6)
        while self.plant.time_us < end_us:
            self.plant.advance_to(min(end_us, self.plant.time_us + round(step_s * 1e6)))
            self.monitor.check()
        return self

    def transfer(self, lines=(LOWER, LOWER), phase_deg=60):
        """Start a cidab transfer properly; by default from cell 1 to cell 3."""
        return self.put(2000, lines=lines).put(100_000, legs=(leg(phase_deg), leg()))

    def stop(self):
        off = self.plant.equalizer.off
        return self.put(1000, legs=off.legs, pulses=None).put(1000, lines=off.lines)
