"""Closes switches with the legs off: nothing may happen, except that the weld detector sees them."""

import numpy as np

from evencell.commission.at_rest import standing_fault
from evencell.commission.probe import Readings, Tripped, samples_in
from evencell.commission.report import Miswired
from evencell.commission.session import Session
from evencell.commission.trials import Trial
from evencell_fw.fault_table import BUS_SENSE_DEAD, TABLE

DETECTOR_SAMPLES = samples_in(TABLE[BUS_SENSE_DEAD][1] / 1000 + 0.5)  # for the firmware to miss a live bus
_GLANCE_SAMPLES = 3
_COLLAPSED = 0.9  # of a reading; a short on the ladder leaves nothing, and a reversed port two diodes' drop


def check_weld_detector(session: Session) -> None:
    """A weld would short the next selection, so the detector is tried before any other."""
    rest = session.probe.watch(_GLANCE_SAMPLES)
    for module in range(session.shape.modules):
        close(session, session.trials.first_of(module), rest, DETECTOR_SAMPLES)
    if session.probe.watch(_GLANCE_SAMPLES).faults:
        raise standing_fault(session)
    session.trusts_detector = True
    session.report.note("The weld detector sees each module's switches close, and open again")


def close(session: Session, trial: Trial, rest: Readings, count: int) -> Readings:
    """The readings while a trial's switches are closed."""
    try:
        closed, _ = session.probe.hold(trial.selection, None, count)
    except Tripped:
        mistake = f"on selecting {trial.title}, {standing_fault(session)}"
        lines = trial.parts & session.switches
        if len(lines) == 1 and "bus-sense-dead" in mistake:  # there was no other switch for it to see
            dead = f"switch {session.locate(*lines)} never closes"
            mistake = f"{dead}: no bus goes live" if session.trusts_detector else f"{mistake}; or else {dead}"
        raise Miswired(mistake) from None
    fallen = np.flatnonzero(closed.cell_mv.mean(axis=0) < _COLLAPSED * rest.cell_mv.mean(axis=0))
    if fallen.size:
        raise Miswired(
            f"selecting {trial.title} shorts cell {fallen[0] + 1}: a switch is on the wrong tap or output, "
            "or an odd pair is exchanged with an even one"
        )
    return closed
