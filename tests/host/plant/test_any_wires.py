"""The plant must outlive any firmware, however broken, so that the monitor can report it."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evencell.plant import FAULT_KINDS, Leg, Pulses
from evencell.plant.topologies import TOPOLOGIES
from tests.host.plant.rig import Rig

LEGS = st.none() | st.builds(
    Leg, st.sampled_from([20_000, 100_000, 250_000]), st.floats(-360, 360), st.just(100)
)


@cache
def bank_words(topology):
    return [words(bank) for bank in Rig(topology, shape(topology)).plant.converter.banks]


def shape(topology):
    return {"modules": 1 if topology == "multiplexed" else 2, "cells_per_module": 4}


def words(bank):
    """Any word at all, or a real selection with any of the lines that are not switches of the netlist."""
    anything = st.integers(0, (1 << len(bank.lines)) - 1)
    spare = sum(1 << bit for bit, line in enumerate(bank.lines) if not line.switches)
    selections = [word for word in range(1 << len(bank.lines)) if not word & spare and bank.solve(word).port]
    return anything | st.builds(lambda word, more: word | more & spare, st.sampled_from(selections), anything)


@pytest.mark.parametrize("topology", TOPOLOGIES)
@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(data=st.data())
def test_any_outputs_and_faults_leave_finite_readings_and_a_closed_ledger(topology, data):
    pack = {
        **shape(topology),
        "initial_soc": data.draw(st.floats(0, 1)),
        "tap_resistance_mohm": data.draw(st.sampled_from([0, 20])),
    }
    rig = Rig(topology, pack)
    plant, banks = rig.plant, bank_words(topology)
    nanoseconds = st.integers(0, 300_000)
    kinds = st.sampled_from([name for name, kind in FAULT_KINDS.items() if topology in kind.topologies])
    for _ in range(4):
        if data.draw(st.booleans()):
            plant.inject(data.draw(kinds), data.draw(st.integers(1, plant.spec.pack.cell_count)))
        if topology == "multiplexed" and data.draw(st.booleans()):
            rig.put(lines=(0,), pulses=data.draw(st.builds(Pulses, *banks * 2, *[nanoseconds] * 3)))
        else:
            rig.put(lines=data.draw(st.tuples(*banks)), legs=data.draw(st.tuples(*[LEGS] * plant.leg_count)))
        rig.wait(0.02).plant.rearm()
        assert (plant.read().cell_uv >= 0).all()
        assert np.isfinite(plant.terminal_v).all()
    assert plant.charge_balance_error < 1e-9
    assert plant.energy_balance_error < 0.1  # a short moves the cells' fast polarization within one step
