"""The checks that close no switch: the readings, the order of the taps and the standing faults."""

import numpy as np

from evencell.client import CommandError
from evencell.commission.probe import Readings, samples_in
from evencell.commission.report import Miswired
from evencell.commission.session import Session
from evencell.console.replies import Fault
from evencell.plant.converter import Vector

_REST_S = 3  # longer than a round of the open-wire test
_LONGEST_START_S = 66  # by then the firmware names a front end that never answers
_NO_VOLTAGE_MV = 20
_DOUBLED = 1.4  # two full lithium cells saturate an input at 1.56 times one

_CAUSES = {
    "open-tap": "the sense wire of tap {} is open",
    "sensor-stale": "the LTC6811 of module {} does not convert; check its supply and its SPI or isoSPI wires",
    "sensor-corrupt": "the LTC6811 of module {} answers with bad checksums; check its SPI or isoSPI wires",
    "thermistor-implausible": "the thermistor of module {} is open or shorted",
    "overcurrent-trip": "the overcurrent comparator trips; check its wire, its level and trip.active",
    "stuck-switch": "a bus is live with the matrix open: a switch is welded or inverted, or the weld "
    "detector's wire is off",
    "bus-sense-dead": "the weld detector is dead: it sees no live bus while switches are closed. "
    "Check matrix.bus_live and the bus comparators, and that the switch drivers have power",
}


def read_at_rest(session: Session) -> Readings:
    for _ in range(_LONGEST_START_S // _REST_S):
        rest = session.probe.watch(samples_in(_REST_S))
        if rest.faults or _has_readings(session):
            break
    if not (rest.faults or rest.cell_mv[0].any()):  # the first ones came too early
        rest = session.probe.watch(samples_in(_REST_S))
    session.learn_noise(rest)
    return rest


def check_taps(session: Session, rest: Readings) -> None:
    cell_mv = np.median(rest.cell_mv, axis=0)
    if {"open-tap", "sensor-stale", "sensor-corrupt"} & set(rest.faults):
        clear_faults(session, rest)
        cell_mv = np.median(read_at_rest(session).cell_mv, axis=0)
    if mistake := _tap_mistake(cell_mv):
        raise Miswired(mistake)
    session.report.note(f"{len(cell_mv)} cells read {cell_mv.min() / 1e3:.3f} to {cell_mv.max() / 1e3:.3f} V")


def clear_faults(session: Session, rest: Readings) -> None:
    """Faults may be left from earlier. One whose cause remains ends the commissioning."""
    if not rest.faults:
        return
    session.ask_leave(f"These faults stand: {', '.join(rest.faults)}. Try to clear them?")
    try:
        # The firmware wants proof of a repaired weld detector, which the next stage then gives.
        session.probe.client.command("clear bus-sense-dead" if "bus-sense-dead" in rest.faults else "clear")
    except CommandError:
        raise standing_fault(session) from None
    if session.probe.watch(samples_in(_REST_S)).faults:
        raise standing_fault(session)


def standing_fault(session: Session) -> Miswired:
    faults = session.probe.client.faults().standing
    return Miswired(
        "; ".join(map(_cause, faults)) or "the firmware raised a fault that has passed; see `faults`"
    )


def _cause(fault: Fault) -> str:
    if fault.name in _CAUSES:
        return f"{_CAUSES[fault.name].format(fault.number)} ({fault.name})"
    words = (fault.name, fault.place, fault.number, fault.value, fault.unit)
    return "the firmware reports " + " ".join(str(word) for word in words if word is not None)


def _has_readings(session: Session) -> bool:
    try:
        session.probe.client.cells()
    except CommandError:
        return False
    return True


def _tap_mistake(cell_mv: Vector) -> str | None:
    """Two swapped taps turn the cells just inside them negative, read as 0 V, and double those outside."""
    empty = np.flatnonzero(cell_mv < _NO_VOLTAGE_MV).tolist()
    if not empty:
        return None
    first, last = empty[0], empty[-1]
    outside = [cell for cell in (first - 1, last + 1) if 0 <= cell < len(cell_mv)]
    others = np.delete(cell_mv, empty + outside)
    if len(empty) <= 2 and outside and others.size and min(cell_mv[outside]) > _DOUBLED * np.median(others):
        return f"sense taps {first + 1} and {last + 2} are swapped; unplug the cells from the LTC6811 now"
    return (
        f"cell {first + 1} reads 0 V: sense taps {first + 1} and {first + 2} are swapped, joined or "
        "unconnected, or the cell is empty"
    )
