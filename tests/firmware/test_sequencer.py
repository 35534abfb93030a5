"""The sequencer against the plant's safety monitor, with requests that no policy would make."""

from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from evencell.plant import Leg
from evencell_fw import ticks
from evencell_fw.drive import Drive
from evencell_fw.errors import Refused
from evencell_fw.hardware import Clock, Hardware, Legs, Switches
from evencell_fw.pack import Pack
from evencell_fw.sequencer import NEVER_US, Sequencer
from evencell_fw.settings import Settings
from evencell_fw.topologies import load
from evencell_hil.recorder import Recorder
from evencell_hil.scenario import make_scenario
from evencell_hil.world import World


class Wired(Clock, Switches, Legs):
    """A sequencer whose outputs go straight to a watched plant."""

    def __init__(self, modules=1, size=4, first_tick=0):
        scenario = make_scenario({"pack": {"modules": modules, "cells_per_module": size, "initial_soc": 0.5}})
        self.plant = scenario.make_plant(0)
        self.world = World(self.plant, 100, 10**9, Recorder())
        self.first_tick = first_tick
        self.log = []
        self.boot(scenario.firmware_config(self.plant))

    def boot(self, config):
        self.config = config
        self.world.apply(self.plant.equalizer.off)
        self.topology = load("cidab")(Pack(config), Settings(config))
        self.sequencer = Sequencer(self.topology, Hardware(self, None, self, self, None, None))

    def now_us(self):
        return (self.first_tick + self.plant.time_us) & ticks.MASK

    def sleep_us(self, duration_us):
        self.world.advance_to(self.plant.time_us + duration_us)

    def write(self, lines):
        self._change("close" if any(lines) else "open", lines=lines)

    def run(self, enabled, phase_cdeg, frequency_hz, dead_time_ns):
        legs = [Leg(frequency_hz, phase / 100, dead_time_ns) for phase in phase_cdeg]
        self._change("run", legs=tuple(leg if enabled >> at & 1 else None for at, leg in enumerate(legs)))

    def stop(self):
        self._change("stop", legs=self.plant.equalizer.off.legs)

    def _change(self, what, **wires):
        self.log.append((what, self.plant.time_us))
        self.world.apply(replace(self.world.wires, **wires))

    def sample(self):
        self.sequencer.needs_sample = False
        self.sequencer.see_buses(self.plant.read().bus_live)

    def settle(self):
        while (wait_us := self.sequencer.poll()) != NEVER_US or self.sequencer.needs_sample:
            if self.sequencer.needs_sample:
                self.sample()
            else:
                self.sleep_us(wait_us)

    def transfer(self, source, target):
        self.sequencer.request(self.topology.manual_drive([source, target], 6000))
        self.settle()


@pytest.mark.parametrize("first_tick", [0, ticks.MASK - 19_000], ids=["plain", "wrap in the dead time"])
def test_a_reselection_keeps_its_order_and_waits(first_tick):
    rig = Wired(first_tick=first_tick)
    rig.transfer(1, 3)
    began_us = rig.plant.time_us
    rig.log.clear()
    rig.transfer(2, 4)
    steps = [(what, time_us - began_us) for what, time_us in rig.log]
    assert steps == [("stop", 0), ("open", 1000), ("close", 6000), ("run", 16000)]
    assert rig.plant.connected == ((2, 2), (4, 4))
    assert not rig.world.monitor.violations


def test_a_change_of_phase_leaves_the_switches_alone():
    rig = Wired()
    rig.transfer(1, 3)
    rig.log.clear()
    rig.transfer(3, 1)
    assert [what for what, _ in rig.log] == ["run"]


@pytest.mark.parametrize("size", [4, 8, 12])
def test_every_accepted_word_is_safe_by_the_plants_netlist(size):
    rig = Wired(size=size)
    bank, accepted = rig.plant.converter.banks[0], []
    for word in range(1, 2 << size // 2 + 4):
        try:
            rig.topology.check(Drive("", (word, 0)))
        except Refused:
            continue
        port, short = bank.solve(word)
        assert not short
        accepted.append((port.low, port.high))
    assert sorted(accepted) == sorted([(0, size // 2)] + [(cell, cell + 1) for cell in range(size // 2)])


@pytest.mark.parametrize(
    ("drive", "cause"),
    [
        (Drive("", (0b010111, 0)), "forbidden"),
        (Drive("", (0b100011, 0)), "forbidden"),
        (Drive("", (0b010011,)), "lacks"),
        (Drive("", (0b010011, 0), 0b11, (0, 0)), "no cells"),
        (Drive("", (0b010011, 0), 0b1, ()), "one phase"),
        (Drive("", (0, 0), pulses=(1, 2, 1000, 1000, 9000)), "pulsed"),
    ],
)
def test_a_refused_drive_changes_nothing(drive, cause):
    rig = Wired()
    rig.transfer(1, 3)
    rig.log.clear()
    with pytest.raises(Refused, match=cause):
        rig.sequencer.request(drive)
    rig.settle()
    assert rig.log == []


def test_nothing_closes_beside_a_welded_switch():
    rig = Wired()
    rig.transfer(1, 3)
    rig.plant.inject("stuck-switch", 1)
    rig.transfer(2, 4)
    assert rig.sequencer.stuck
    assert not any(rig.world.wires.lines)
    assert not rig.world.monitor.violations


class RandomRequests(RuleBasedStateMachine):
    @initialize(
        modules=st.integers(1, 3), size=st.sampled_from([4, 8, 12]), before_wrap_us=st.integers(0, 100_000)
    )
    def build(self, modules, size, before_wrap_us):
        self.rig = Wired(modules, size, ticks.MASK - before_wrap_us)
        self.rig.settle()

    def _request(self, make_drive):
        with suppress(Refused):
            self.rig.sequencer.request(make_drive())

    @rule(source=st.integers(0, 5), sink=st.integers(0, 5), phase=st.none() | st.integers(-9000, 9000))
    def select_cells(self, source, sink, phase):
        half = self.rig.topology.group_size
        self._request(
            lambda: self.rig.topology.manual_drive([1 + source % half, 1 + half + sink % half], phase)
        )

    @rule(module=st.integers(1, 3), phase=st.integers(-1200, 1200))
    def select_groups(self, module, phase):
        self._request(lambda: self.rig.topology.manual_drive([module], phase))

    @rule(words=st.lists(st.integers(0, 1023), min_size=6, max_size=6), legs=st.integers(0, 63))
    def ask_for_anything(self, words, legs):
        count = self.rig.topology.leg_count
        self._request(lambda: Drive("", tuple(words[:count]), legs, (0,) * count))

    @rule()
    def stop(self):
        self.rig.sequencer.request(None)

    @rule()
    def stop_blocking(self):
        self.rig.sequencer.open_now()

    @rule()
    def reset(self):
        self.rig.boot(self.rig.config)

    @rule(kind=st.sampled_from(["overcurrent", "converter-dead", "open-tap"]), cell=st.integers(1, 4))
    def break_the_plant(self, kind, cell):
        self.rig.plant.inject(kind, cell)

    @rule(duration_us=st.integers(0, 12_000), sample=st.booleans())
    def wait_and_poll(self, duration_us, sample):
        self.rig.sleep_us(duration_us)
        if sample:
            self.rig.sample()
        self.rig.sequencer.poll()

    @rule()
    def settle(self):
        self.rig.settle()

    @invariant()
    def no_violation(self):
        assert not self.rig.world.monitor.violations


TestRandomRequests = RandomRequests.TestCase
TestRandomRequests.settings = settings(
    max_examples=200, stateful_step_count=40, deadline=None, derandomize=True
)
