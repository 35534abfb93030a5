"""Measures each current sensor's zero, and its gain against the operator's meter."""

import numpy as np

from evencell.client import CommandError
from evencell.commission.probe import Readings, samples_in
from evencell.commission.report import Miswired
from evencell.commission.session import SURE, Session

_STRING = -1  # in place of a module
_PERMILLE = 1000
_WORST_GAIN = 1.5  # either way, as the firmware's settings allow; beyond it the board file is wrong
_STRING_ZERO_SHARE = 0.03  # of the string's current limit; more is likelier a load than an offset
_LEAST_DOUBTFUL_STRING_MA = 300
_METER_S = 8  # long enough to read one
_LEAST_METERED_MA = 50
_METERED_PHASE_DEG = {"cidab": 30, "multiplexed": 90}


def measure_zeros(session: Session, rest: Readings) -> None:
    probe = session.probe
    string_doubt_ma = max(
        _LEAST_DOUBTFUL_STRING_MA, _STRING_ZERO_SHARE * probe.setting("string_overcurrent_ma")
    )
    _zero(session, _STRING, float(rest.string_ma.mean()), string_doubt_ma)
    for module, reading_ma in enumerate(rest.converter_ma.mean(axis=0).tolist()):
        _zero(session, module, reading_ma, probe.setting("stray_current_ma"))
    if "string_zero_ma" not in probe.settings:
        session.report.note('To save zeros and gains, this board needs "trim" among its file\'s features')


def measure_converter_gains(session: Session) -> None:
    if not session.operator.offers("Do you have a meter, to measure each converter's current with?"):
        session.report.skip("the gain of the converters' current sensors, for want of a meter")
        return
    phase_deg = _METERED_PHASE_DEG.get(session.topology, 0)
    for module in range(session.shape.modules):
        title, trial = _title(module), session.trials.first_of(module)
        session.ask_leave(
            f"Put the meter in series with {title}, or a clamp beside it. "
            f"This runs {trial.title} for {_METER_S} s. Is the meter in place?"
        )
        run, _ = session.probe.hold(trial.selection, phase_deg, samples_in(_METER_S))
        true_ma = session.operator.reads("What did it read, in mA?")
        if true_ma is None:
            session.report.skip(f"the gain of {title}, for want of a reading")
        elif _gain(session, module, float(run.converter_ma[:, module].mean()), abs(true_ma)):
            session.metered.add(module)


def measure_string_gain(session: Session) -> None:
    """The cells tell the current's direction, so the way round that the meter is held does not matter."""
    probe, operator, title = session.probe, session.operator, _title(_STRING)
    if not operator.offers(
        f"Do you have a steady load or charger of 1 A or more, and a meter, to test {title}?"
    ):
        session.report.skip(f"the direction and gain of {title}, for want of a load and a meter")
        return
    before = probe.watch(samples_in(2))
    true_ma = operator.reads("Switch it on now. What does the meter read, in mA?")
    during = probe.watch(samples_in(2))
    operator.say("You may switch it off.")
    rise_mv = float(during.cell_mv.mean() - before.cell_mv.mean())
    if true_ma is None or abs(rise_mv) < SURE * session.noise_mv * np.sqrt(2 / before.cell_mv.size):
        session.report.skip(
            f"the direction and gain of {title}, since the meter or the cells showed no current"
        )
        return
    reading_ma = float(during.string_ma.mean()) * (1 if rise_mv > 0 else -1)
    if reading_ma < -abs(true_ma) / 2:
        raise Miswired(reversed_sensor(_STRING))
    _gain(session, _STRING, reading_ma, abs(true_ma))


def reversed_sensor(module: int) -> str:
    return f"{_title(module)} is reversed; turn it round, or negate its mv_per_a in the board file"


def _zero(session: Session, module: int, reading_ma: float, doubtful_ma: float) -> None:
    probe, title, name = session.probe, _title(module), f"{_prefix(module)}_zero_ma"
    zero_ma = int(probe.settings.get(name, 0)) + round(reading_ma / _present_gain(session, module))
    probe.zeros_ma[module] = reading_ma
    if abs(reading_ma) > doubtful_ma:
        reads = f"{title} reads {reading_ma:.0f} mA with everything off"
        true_ma = session.operator.reads(f"Now {reads}. What does a meter read there, in mA?")
        if true_ma is None or abs(true_ma) > abs(reading_ma) / 10:
            raise Miswired(f"{reads}: a current flows there, or its zero_mv in the board file is wrong")
        try:
            probe.borrow(**{name: zero_ma})  # at once, since the firmware takes it for a stray current
        except (KeyError, CommandError):
            raise Miswired(
                f"{reads}, which cannot be trimmed; correct its zero_mv in the board file"
            ) from None
        probe.zeros_ma[module] = 0
    _offer(session, name, zero_ma)
    session.report.note(f"The zero of {title} is at {zero_ma:+d} mA")


def _gain(session: Session, module: int, reading_ma: float, true_ma: float) -> bool:
    title = _title(module)
    if true_ma < _LEAST_METERED_MA:
        session.report.skip(f"the gain of {title}, since {true_ma:g} mA is too little to go by")
        return False
    share = reading_ma / true_ma / _present_gain(session, module)  # before any trim
    if not 1 / _WORST_GAIN <= share <= _WORST_GAIN:
        raise Miswired(
            f"{title} reads {reading_ma:.0f} mA where the meter read {true_ma:g}; "
            "check its wires, and its mv_per_a in the board file"
        )
    session.probe.gains[module] = true_ma / reading_ma
    _offer(session, f"{_prefix(module)}_gain_permille", round(_PERMILLE / share))
    session.report.note(f"Against the meter's {true_ma:g} mA, {title} reads {100 * (share - 1):+z.1f} %")
    return True


def _offer(session: Session, name: str, value: int) -> None:
    if name in session.probe.settings:
        session.report.measured[name] = value


def _present_gain(session: Session, module: int) -> float:
    return int(session.probe.settings.get(f"{_prefix(module)}_gain_permille", _PERMILLE)) / _PERMILLE


def _prefix(module: int) -> str:
    return "string" if module == _STRING else f"converter{module + 1}"


def _title(module: int) -> str:
    return "the string's current sensor" if module == _STRING else f"module {module + 1}'s current sensor"
