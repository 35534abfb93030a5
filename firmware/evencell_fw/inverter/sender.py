"""Sends a set of frames each second, and at once when a fault or a permission changes."""

from .. import fault_table as fault
from .. import ticks
from .. import warning_table as warning
from ..curve import FULL_PPM
from ..entries import latest, members
from ..hardware import CAN_OK
from ..scheduler import NEXT_SAMPLE
from . import frames

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..app import App
    from ..hardware import Can
    from ..limits import Limits
    from ..scheduler import Slices

_PERIOD_MS = 1000
_TRIES = 3  # a slice each; a frame leaves in 0.25 ms, so a bus with no room after these has no listener
_CALM_ROUNDS = 10  # before a warning ends, since a controller leaves bus-off by itself and falls back
_PPM_PER_PCT = 10_000
_MAS_PER_AH = 3_600_000

# Any other fault is an internal one: an alarm if it stops the pack's current, and otherwise a warning.
_ALARMS = {
    fault.OVERVOLTAGE: frames.HIGH_VOLTAGE,
    fault.UNDERVOLTAGE: frames.LOW_VOLTAGE,
    fault.OVERTEMPERATURE: frames.HOT,
    fault.CHARGE_OVERTEMPERATURE: frames.HOT_TO_CHARGE,
    fault.UNDERTEMPERATURE: frames.COLD_TO_CHARGE,
    fault.DISCHARGE_UNDERTEMPERATURE: frames.COLD,
}
_WARNINGS = {
    warning.HIGH_VOLTAGE: frames.HIGH_VOLTAGE,
    warning.LOW_VOLTAGE: frames.LOW_VOLTAGE,
    warning.HIGH_TEMPERATURE: frames.HOT_TO_CHARGE,
    warning.LOW_TEMPERATURE: frames.COLD_TO_CHARGE,
    warning.HIGH_CHARGE_CURRENT: frames.CHARGE_CURRENT,
    warning.HIGH_DISCHARGE_CURRENT: frames.DISCHARGE_CURRENT,
    warning.CELL_LEAK: frames.IMBALANCE,
    warning.BAD_JOINT: frames.INTERNAL,
}
# For each of the hardware's CAN_ states after CAN_OK.
_BUS_WARNINGS = warning.CAN_UNHEARD, warning.CAN_BUS_OFF, warning.CAN_NO_CHIP


class Sender:
    def __init__(self, app: "App", limits: "Limits", bus: "Can", frame_set: str) -> None:
        assert app.faults.warnings  # a board that has this feature has that one
        self._app = app
        self._warnings = app.faults.warnings
        self._limits = limits
        self._bus = bus
        self._encode = frames.victron if frame_set == "victron" else frames.pylon
        self._report = frames.Report()
        self._calm_rounds = 0
        self._told_faults = self._told_permissions = 0

    def think(self) -> "Slices[None]":
        app = self._app
        # Zeros in place of readings would make an inverter act; silence makes it wait.
        yield NEXT_SAMPLE
        while not app.has_readings:
            yield NEXT_SAMPLE
        due_ms = app.schedule.ticks_ms
        while True:
            now_ms = app.schedule.ticks_ms
            late_ms = ticks.diff(now_ms, due_ms)
            if 2 * late_ms > -app.settings.sample_period_ms:
                due_ms = ticks.add(due_ms if late_ms < _PERIOD_MS else now_ms, _PERIOD_MS)
                yield from self._send_round()
            while app.faults.standing != self._told_faults or self._permissions() != self._told_permissions:
                yield from self._send_round()
            yield NEXT_SAMPLE

    def shut_down(self) -> None:
        """Leave no frame waiting that allows a current, and say that none is allowed."""
        self._bus.begin_round()
        report = self._report
        if report.charge_limit_mv:
            report.charge_limit_ma = report.discharge_limit_ma = 0
            report.charge_limit_mv = report.pack_mv
            self._bus.send(*next(self._encode(report)))

    def _permissions(self) -> int:
        outputs = self._app.outputs
        return outputs.charge_allowed | outputs.discharge_allowed << 1

    def _send_round(self) -> "Slices[None]":
        self._told_faults, self._told_permissions = self._app.faults.standing, self._permissions()
        self._warn_of(self._bus.begin_round())
        self._gather_limits()
        self._gather_readings()
        self._gather_flags()
        for identifier, data in self._encode(self._report):
            for _ in range(_TRIES):
                sent = self._bus.send(identifier, data)
                yield None
                if sent:
                    break
            else:
                return

    def _warn_of(self, state: int) -> None:
        warnings = self._warnings
        if state != CAN_OK:
            warnings.warn(_BUS_WARNINGS[state - 1])
            self._calm_rounds = 0
        elif self._calm_rounds < _CALM_ROUNDS:
            self._calm_rounds += 1
        else:
            for row in _BUS_WARNINGS:
                warnings.drop(row)

    def _gather_limits(self) -> None:
        report, limits, gauge = self._report, self._limits, self._app.gauge
        report.charge_limit_mv, report.charge_limit_ma = limits.charge_mv(), limits.charge_ma()
        report.discharge_limit_mv, report.discharge_limit_ma = limits.discharge_mv, limits.discharge_ma()
        # Some inverters stop at 100 %, and the pack would then never be full.
        most_pct = 100 if limits.charge_ended else 99
        soc_pct = min(most_pct, (gauge.soc_ppm + _PPM_PER_PCT // 2) // _PPM_PER_PCT)
        report.soc_pct = soc_pct if gauge.doubt_ppm < FULL_PPM else None
        report.health_pct = min(100, gauge.health_pct)
        report.capacity_ah = (self._app.pack.cell["capacity_mas"] + _MAS_PER_AH // 2) // _MAS_PER_AH

    def _gather_readings(self) -> None:
        report, reading = self._report, self._app.reading
        cell_uv, temperature_mc = list(reading.cell_uv), list(reading.temperature_mc)
        lowest_uv, highest_uv = min(cell_uv), max(cell_uv)
        report.pack_mv = sum(cell_uv) // 1000
        report.string_ma = reading.string_ma
        report.temperature_mc = sum(temperature_mc) // len(temperature_mc)
        report.lowest_mv, report.lowest_cell = lowest_uv // 1000, cell_uv.index(lowest_uv) + 1
        report.highest_mv, report.highest_cell = highest_uv // 1000, cell_uv.index(highest_uv) + 1
        report.coldest_mc, report.hottest_mc = min(temperature_mc), max(temperature_mc)
        report.coldest_module = temperature_mc.index(report.coldest_mc) + 1
        report.hottest_module = temperature_mc.index(report.hottest_mc) + 1

    def _gather_flags(self) -> None:
        report, faults = self._report, self._app.faults
        report.alarms = report.warnings = 0
        for row in members(self._warnings.standing):
            report.warnings |= _WARNINGS.get(row, 0)
        for row in members(faults.standing):
            if row in _ALARMS:
                report.alarms |= _ALARMS[row]
            elif row == fault.STRING_OVERCURRENT:
                entry = latest(faults.log, fault.NAMES[row])  # the current itself has been cut since
                report.alarms |= frames.CHARGE_CURRENT if entry and entry[2] > 0 else frames.DISCHARGE_CURRENT
            elif fault.TABLE[row][2] & (fault.NO_CHARGE | fault.NO_DISCHARGE):
                report.alarms |= frames.INTERNAL
            else:
                report.warnings |= frames.INTERNAL
