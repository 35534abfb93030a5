"""The stages on a resistor ladder, where a wrong switch is harmless and a fault can be provoked."""

from collections.abc import Iterator

import numpy as np

from evencell.client import CommandError
from evencell.commission.at_rest import standing_fault
from evencell.commission.probe import Readings, Tripped, samples_in
from evencell.commission.report import Miswired
from evencell.commission.session import Session
from evencell.commission.switches import close
from evencell.commission.trials import Trial

_UNEQUAL = 0.05  # 1 % resistors do not differ by this much
_BRIDGED = 0.96  # a tenth of a resistor's current takes 5 % or more from its reading
_NOTICE_S = 3  # for the slowest of the provoked faults
_METER_S = 8
_SCOPE_S = 4  # with no current, `converter-dead` ends a run after 5 s

_HALF_BRIDGE = "both gates of each leg low for at least dead_time_ns at every edge, and low at the end"
_SCOPE = {
    "cidab": (30, f"leg X leading leg Y by a twelfth of a period, {_HALF_BRIDGE}"),
    "multiplexed": (30, "at least gap_ns between the two halves, and every line low at the end"),
    "two-stage": (0, "the switches, the second stage and the first stage start in turn, and stop in reverse"),
}


def check_logic(session: Session) -> None:
    if session.operator.offers(
        "Before this run, with the board held in reset: were all leg outputs and allowed outputs low, "
        "and every switch line at its open level?"
    ):
        session.report.note("The outputs are off in reset, as you saw")
    else:
        session.report.skip("that the outputs are off in reset")


def check_order(session: Session, rest: Readings) -> None:
    cell_mv = rest.cell_mv.mean(axis=0)
    worst = int(np.abs(cell_mv - np.median(cell_mv)).argmax())
    if abs(cell_mv[worst] / np.median(cell_mv) - 1) > _UNEQUAL:
        raise Miswired(
            f"cell {worst + 1} reads {cell_mv[worst]:.0f} mV on a ladder of {np.median(cell_mv):.0f}; "
            f"check taps {worst + 1} and {worst + 2}, and ltc6811.channels"
        )
    for module, cells in enumerate(session.shape.cells, 1):
        first = cells.start + 1
        if not session.operator.offers(f"Bridge resistor {first}, and no other, with 1 kohm. Is it bridged?"):
            session.report.skip(f"module {module}'s place in the chain")
            continue
        shares = session.probe.watch(samples_in(1)).cell_mv.mean(axis=0) / cell_mv
        if shares.argmin() != cells.start or shares.min() > _BRIDGED:
            seen = "no reading" if shares.min() > _BRIDGED else f"cell {shares.argmin() + 1}"
            raise Miswired(
                f"bridging resistor {first} lowers {seen}: the taps or the LTC6811s are out of order"
            )
        session.ask_leave("Take the bridge away. Is it gone?")
        session.report.note(f"Module {module} begins at cell {first}")


def provoke_faults(session: Session) -> None:
    for action, fault, part in _provocations(session):
        if not session.operator.offers(f"{action}. Is that done?"):
            session.report.skip(part)
            continue
        if fault not in session.probe.watch(samples_in(_NOTICE_S)).faults:
            raise Miswired(f"{part} is dead: the firmware raised no {fault}")
        session.ask_leave("Undo that. Is it undone?")
        session.probe.watch(samples_in(_NOTICE_S))
        try:
            session.probe.client.clear()
        except CommandError:
            raise standing_fault(session) from None
        session.report.note(f"{part} raises {fault}")


def _provocations(session: Session) -> Iterator[tuple[str, str, str]]:
    over_v = 1.03 * session.shape.count * session.probe.setting("overvoltage_mv") / 1e3
    yield f"Raise the supply to {over_v:.1f} V", "overvoltage", "the overvoltage limit"
    yield "Lift the sense wire of tap 2", "open-tap", "the open-wire test"
    yield "Force the overcurrent comparator", "overcurrent-trip", "the overcurrent comparator"
    yield (
        "Unplug the overcurrent comparator's wire",
        "overcurrent-trip",
        "the trip input's broken-wire default",
    )
    for bank in session.banks:
        yield (
            f"Bridge switch {bank[0].name} with a wire",
            "stuck-switch",
            f"the weld detector at {bank[0].name}",
        )


def check_selections(session: Session) -> None:
    rest = session.probe.watch(samples_in(0.5))
    for trial in session.trials.needed:
        close(session, trial, rest, samples_in(0.5))
    session.report.note(f"None of the {len(session.trials.needed)} selections shorts a resistor")
    if not session.operator.offers(
        f"Will you measure the ports? Each selection then closes for {_METER_S} s."
    ):
        session.report.skip("the voltage and polarity at the ports")
        return
    for trial in session.trials.needed:
        if not _witness(session, trial, None, _METER_S, "each selected port at its cells' voltage, + to +"):
            parts = ", ".join(map(session.locate, sorted(trial.parts)))
            raise Miswired(f"a port is wrong for {trial.title}; check {parts}")
    session.report.note("Every port has its cells' voltage, as you measured")


def check_gates(session: Session) -> None:
    phase_deg, wanted = _SCOPE.get(session.topology, (0, _HALF_BRIDGE))
    if not session.operator.offers(
        "Are the gate drivers unpowered, and an oscilloscope on the gate outputs?"
    ):
        session.report.skip("the gate signals")
        return
    for module in range(session.shape.modules):
        if not _witness(session, session.trials.first_of(module), phase_deg, _SCOPE_S, wanted):
            raise Miswired(f"the gate signals of module {module + 1} do not show {wanted}")
        session.report.note(f"The gate signals of module {module + 1} are right, as you saw")


def _witness(session: Session, trial: Trial, phase_deg: int | None, duration_s: int, wanted: str) -> bool:
    while True:
        session.ask_leave(f"Next: {trial.title}, for {duration_s} s. Look for {wanted}. Ready?")
        try:
            session.probe.hold(trial.selection, phase_deg, samples_in(duration_s))
        except Tripped:
            raise standing_fault(session) from None
        if session.operator.offers("Did you see that?"):
            return True
        if not session.operator.offers("Look again?"):
            return False
