"""The order of the stages, on the ladder and on cells."""

from evencell.boards import Board
from evencell.client import Client, CommandError
from evencell.commission import at_rest, ladder, sensors, switches, tanks
from evencell.commission.operator import Operator
from evencell.commission.probe import LAPSE_S, Probe, Tripped
from evencell.commission.report import LADDER_ONLY, Miswired, Report, Unfinished
from evencell.commission.session import Session
from evencell.commission.transfers import Transfers
from evencell.console.port import ConsolePort
from evencell.errors import InputError, LinkError


def commission(
    port: ConsolePort, operator: Operator, report: Report, on_ladder: bool = False, board: Board | None = None
) -> None:
    """Fill in the report, even if this raises. The firmware ends stopped, with its settings as found."""
    try:
        with Probe(port) as probe:
            session = Session(probe, operator, report, board)
            _introduce(session, on_ladder)
            try:
                (_on_ladder if on_ladder else _on_cells)(session)
            except Tripped:
                raise at_rest.standing_fault(session) from None
    except Miswired as mistake:
        report.verdict = f"FAIL: {mistake}"
    except (Unfinished, CommandError) as cause:
        report.verdict = f"NOT FINISHED: {cause}"
    except LinkError as error:
        report.verdict = (
            f"NOT FINISHED: {error}. The board stops by itself within {LAPSE_S} s. Nothing was saved; "
            "restart it to drop the settings that were changed for the test"
        )
        raise
    else:
        report.passed = True
        left = f", apart from {len(report.unchecked)} check(s) left out" * bool(report.unchecked)
        report.verdict = f"PASS: the hardware agrees with its board file{left}"


def save(client: Client, report: Report) -> None:
    client.set(**report.measured)
    client.save()
    report.saved = True


def _introduce(session: Session, on_ladder: bool) -> None:
    probe, board, version = session.probe, session.board, session.probe.client.version()
    pack = f"{session.topology} for {session.shape} cells"
    where = "on a resistor ladder" if on_ladder else "in place"
    session.report.subject = f"Evencell {version.firmware}: {pack} {where}"
    session.operator.say(session.report.subject)
    if not probe.status.expected_ma:
        raise InputError("this firmware is too old to be commissioned; flash the board again")
    if board and (board.file.topology, board.file.pack.shape) != (session.topology, session.shape):
        raise InputError(
            f"{board.path}: is {board.file.topology} for {board.file.pack.shape}, but the board runs {pack}"
        )
    if on_ladder:
        session.ask_leave(
            "Is a resistor ladder connected in place of the cells, with the gate drivers unpowered?"
        )
    else:
        session.operator.say("\nOnly the resistor ladder (--ladder) finds these mistakes safely:")
        session.operator.say("\n".join(f"- {mistake}" for mistake in LADDER_ONLY))
        session.ask_leave(
            "Is every tap fused, and the pack free of any load or charger? Equalizing will stop."
        )
    probe.take_over()


def _on_ladder(session: Session) -> None:
    report = session.report
    report.begin("Logic alone")
    ladder.check_logic(session)
    report.begin("Readings")
    _check_readings(session)
    ladder.check_order(session, at_rest.read_at_rest(session))
    report.begin("Protection")
    ladder.provoke_faults(session)
    if session.banks:
        report.begin("Switches")
        session.ask_leave("This closes every switch in turn, with the legs off. Go on?")
        switches.check_weld_detector(session)
        ladder.check_selections(session)
    report.begin("Gate signals")
    ladder.check_gates(session)


def _on_cells(session: Session) -> None:
    report = session.report
    report.begin("Readings")
    _check_readings(session)
    if session.banks:
        report.begin("Weld detector")
        session.ask_leave("This closes one selection in each module, with the legs off. Go on?")
        switches.check_weld_detector(session)
    report.begin("Switches and directions")
    session.ask_leave("This runs every selection in turn, from the least current that shows. Go on?")
    Transfers(session).check_all()
    if session.topology == "ivd-vm" and session.shape.modules > 1:
        report.skip("the capacitors between modules, whose current no phase can steer")
    report.begin("Converter sensors")
    sensors.measure_converter_gains(session)
    if tanks.has_tanks(session):
        report.begin("Tanks")
        session.ask_leave("This raises the current in steps to about its working value, for seconds. Go on?")
        tanks.measure_tanks(session)
    report.begin("String sensor")
    sensors.measure_string_gain(session)


def _check_readings(session: Session) -> None:
    at_rest.check_taps(session, rest := at_rest.read_at_rest(session))
    sensors.measure_zeros(session, session.probe.watch(len(rest)))
    at_rest.clear_faults(session, session.probe.watch(1))
