"""The console's commands. Each acts at once and returns its reply as lines to be sent at leisure."""

import sys

from .. import VERSION
from ..app import STATES, App
from ..errors import Refused
from ..faults import describe_entry
from ..fixed import ONE
from ..settings import describe_allowed

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    Lines = Iterable[str]

# Name, least and most arguments, their form, meaning. Console has a method do_NAME for each.
COMMANDS = (
    ("help", 0, 1, "[COMMAND|SETTING]", "list the commands, or explain one or a setting"),
    ("status", 0, 0, "", "state, transfer, spread and currents"),
    ("cells", 0, 1, "[full]", "each cell's voltage, OCV, charge, current; full adds capacity, resistance"),
    ("start", 0, 0, "", "start equalizing"),
    ("stop", 0, 0, "", "stop the legs and open the matrix; Ctrl-C does too"),
    ("get", 0, 1, "[SETTING]", "show one setting, or all"),
    ("set", 2, 40, "SETTING VALUE ...", "change settings, all or none"),
    ("save", 0, 0, "", "keep the settings across restarts"),
    ("defaults", 0, 0, "", "go back to the board file's settings, unsaved"),
    ("faults", 0, 0, "", "the faults that stand, and the log"),
    ("clear", 0, 1, "[FAULT]", "clear the faults whose cause has gone, and resume"),
    ("stream", 0, 1, "[on|off|MS]", "print a record every second, or every MS"),
    ("select", 1, 2, "FROM [TO]", "bring-up: close the switches for a transfer"),
    ("phase", 1, 1, "DEGREES|off", "bring-up: run the selected legs"),
    ("version", 0, 0, "", "firmware and interpreter"),
    ("exit", 0, 0, "", "turn everything off and leave the firmware"),
)

_LEARNED_HEADINGS = "  capacity_mah  doubt_pct  resistance_uohm"
_DEFAULT_STREAM_MS = 1000
_LONGEST_STREAM_MS = 3_600_000


class Console:
    def __init__(self, app: App) -> None:
        self.app = app
        self.exit_asked = False
        self.on_bench = False  # the readings are simulated
        self._selection: list[int] = []
        self._stream_ms = 0
        self._streamed_at = 0, 0

    def execute(self, line: str) -> "Iterator[str]":
        words = line.lower().split()
        name, least, most, form, _ = _command(words[0])
        if not least <= len(words) - 1 <= most:
            raise Refused(f"usage: {name} {form}".rstrip())
        return iter(getattr(self, "do_" + name)(*words[1:]) or ())

    def stream_record(self) -> str | None:
        """The next stream record, when one is due."""
        if not self._stream_ms:
            return None
        app, (seconds, milliseconds) = self.app, self._streamed_at
        schedule = app.schedule
        elapsed_ms = (schedule.uptime_s - seconds) * 1000 + schedule.uptime_ms - milliseconds
        if not elapsed_ms or elapsed_ms + app.settings.sample_period_ms // 2 < self._stream_ms:
            return None
        self._streamed_at = schedule.uptime_s, schedule.uptime_ms
        fields = [f"{key}={value}" for key, value in self._live_fields()]
        # Not _tenths, which on a board takes so long that a large pack would miss its next sample.
        cell_mv = ["%d.%d" % (uv // 1000, uv // 100 % 10) for uv in app.sample.cell_uv]
        return f"@ {' '.join(fields)} cell_mv={','.join(cell_mv)}"

    def _live_fields(self) -> list[tuple[str, object]]:
        app = self.app
        return [
            ("time_s", f"{app.schedule.uptime_s}.{app.schedule.uptime_ms:03d}"),
            ("state", STATES[app.state()]),
            ("mode", app.policy.mode),
            ("transfer", app.regulator.asked.label if app.regulator.asked else "none"),
            ("spread_mv", _tenths(app.policy.estimator.spread_uv())),
            ("string_ma", app.sample.string_ma),
            ("converter_ma", ",".join([str(ma) for ma in app.sample.converter_ma])),
            ("faults", ",".join(app.faults.names()) or "none"),
        ]

    def do_help(self, topic: str = "") -> "Lines":
        for row in self.app.settings.rows:
            if row[0] == topic:
                return [f"{topic}: {_prose(row[3])} ({describe_allowed(row)})"]
        rows = [_command(topic)] if topic else COMMANDS
        return (f"{name + ' ' + form:<24}{_prose(meaning)}" for name, _, _, form, meaning in rows)

    def do_status(self) -> "Lines":
        app, applied = self.app, self.app.sequencer.applied
        sizes = app.pack.sizes
        phases = [_decimal(cdeg, 2) for cdeg in applied.phase_cdeg] if applied else []
        fields = self._live_fields() + [
            ("phase_deg", ",".join(phases) or "none"),
            ("temperature_c", ",".join([_tenths(mc) for mc in app.sample.temperature_mc])),
            ("charge_allowed", "yes" if app.outputs.charge_allowed else "no"),
            ("discharge_allowed", "yes" if app.outputs.discharge_allowed else "no"),
            ("topology", app.topology_name),
            ("policy", app.settings.get("policy")),
            ("modules", app.pack.modules),
            (
                "cells_per_module",
                ",".join([str(size) for size in (sizes if len(set(sizes)) > 1 else sizes[:1])]),
            ),
            ("settings", app.store.origin),
            ("expected_ma", ",".join([str(ma) for ma in app.regulator.flow.converter_ma])),
        ]
        if app.faults.warnings:
            fields.append(("warnings", ",".join(app.faults.warnings.names()) or "none"))
        if self.on_bench:
            fields.append(("bench", "attached"))
        if app.limits:
            fields += app.limits.fields()
        if app.outputs.precharge:
            fields.append(("precharge", app.outputs.precharge.describe()))
        fields += app.gauge.fields()
        if app.settings.without:
            fields.append(("left_out", ",".join(app.settings.without)))
        return (f"{key}: {value}" for key, value in fields)

    def do_cells(self, form: str = "") -> "Lines":
        app, estimator = self.app, self.app.policy.estimator
        if form not in ("", "full"):
            raise Refused("usage: cells [full]")
        if not app.has_readings:
            raise Refused("there have been no valid readings yet")
        yield "cell  voltage_v   ocv_v  soc_pct  equalizer_ma" + (_LEARNED_HEADINGS if form else "")
        for cell in range(app.pack.count):
            volts, ocv = (
                _decimal(app.sample.cell_uv[cell] // 100, 4),
                _decimal(estimator.ocv_uv[cell] // 100, 4),
            )
            charge = _decimal(estimator.soc_ppm(cell) // 1000, 1)
            row = f"{cell + 1:>4}{volts:>11}{ocv:>8}{charge:>9}{app.regulator.flow.equalizer_ma[cell]:>14}"
            yield row + self._learned(cell) if form else row

    def _learned(self, cell: int) -> str:
        app, overpotential = self.app, self.app.estimator.overpotential
        capacity, doubt = app.learner.capacity(cell)
        uohm = str(overpotential.series_uohm(cell)) if overpotential.scale[cell] else "none"
        return f"{app.gauge.cell_mah(capacity):>14}{_decimal(doubt * 1000 // ONE, 1):>11}{uohm:>17}"

    def do_start(self) -> None:
        self.app.requests.start()

    def do_stop(self) -> None:
        self.app.requests.stop()

    def do_get(self, name: str = "") -> "Lines":
        settings = self.app.settings
        rows = [settings.row(name)] if name else settings.rows
        return (f"{row[0]} = {settings.get(row[0])}" for row in rows)

    def do_set(self, *words: str) -> None:
        words = tuple([word for word in words if word != "="])  # as get prints them
        if len(words) & 1:
            raise Refused(f"{words[-1]} needs a value")
        self.app.requests.configure(
            [(words[at], _number_or_word(words[at + 1])) for at in range(0, len(words), 2)]
        )

    def do_save(self) -> None:
        self.app.requests.save_settings()

    def do_defaults(self) -> None:
        self.app.requests.configure(self.app.settings.defaults().items())

    def do_faults(self) -> "Lines":
        faults = self.app.faults
        standing = [faults.last_entry(name) for name in faults.names()]
        log = faults.log[:]
        if not standing:
            yield "standing: none"
        for entry in standing:
            yield "standing: " + describe_entry(entry)
        for entry in log:
            yield "log: " + describe_entry(entry)
        for text in faults.warnings.describe_log() if faults.warnings else ():
            yield "warning: " + text

    def do_clear(self, name: str = "") -> None:
        self.app.requests.clear(name)

    def do_stream(self, period: str = "on") -> None:
        period_ms = {"on": _DEFAULT_STREAM_MS, "off": 0}.get(period, _number_or_word(period))
        if not isinstance(period_ms, int) or not 0 <= period_ms <= _LONGEST_STREAM_MS:
            raise Refused(f"stream takes on, off or a period up to {_LONGEST_STREAM_MS} ms, not {period}")
        self._stream_ms = period_ms

    def do_select(self, *words: str) -> None:
        if not all(word.isdigit() for word in words):
            raise Refused("select takes cell or module numbers")
        selection = [int(word) for word in words]
        self.app.requests.drive_manually(self.app.topology.manual_drive(selection, None))
        self._selection = selection

    def do_phase(self, degrees: str) -> None:
        phase = None if degrees == "off" else _number_or_word(degrees)
        if phase is not None and not (isinstance(phase, int) and -90 <= phase <= 90):
            raise Refused(f"phase takes whole degrees from -90 to 90, or off, not {degrees}")
        if STATES[self.app.state()] != "manual":
            raise Refused("nothing is selected; use select first")
        phase_cdeg = None if phase is None else int(phase) * 100
        self.app.requests.drive_manually(self.app.topology.manual_drive(self._selection, phase_cdeg))

    def do_version(self) -> "Lines":
        release = ".".join([str(part) for part in sys.implementation.version[:3]])
        return [f"evencell {VERSION}", f"{sys.implementation.name} {release} on {sys.platform}"]

    def do_exit(self) -> None:
        self.app.requests.stop()
        self.exit_asked = True


def _command(name: str) -> tuple[str, int, int, str, str]:
    for row in COMMANDS:
        if row[0] == name:
            return row
    raise Refused(f"unknown command '{name[:24]}'; help lists them")


def _prose(meaning: str) -> str:
    """A table's last column. Linking for a board leaves a number there, and makes this look the words up."""
    return meaning


def _number_or_word(word: str) -> int | str:
    return int(word) if word[word[0] in "+-" :].isdigit() else word


def _decimal(scaled: int, places: int) -> str:
    digits = str(abs(scaled) + 10**places)[-places:]
    return f"{'-' if scaled < 0 else ''}{abs(scaled) // 10**places}.{digits}"


def _tenths(thousandths: int) -> str:
    return _decimal(thousandths // 100, 1)
