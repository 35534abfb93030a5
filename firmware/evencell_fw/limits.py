"""What a charger and a load may do, so that no cell reaches a trip. docs/inverters.md has the reasoning."""

from .curve import FULL_PPM
from .estimation.network import Network
from .fixed import ONE, share_of
from .scheduler import NEXT_SAMPLE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .app import App
    from .scheduler import Slices
    from .settings import Row

_PERIOD_MS = 1000

_DEFAULT_MARGIN_MV = 100  # from the voltage aimed at to its trip
_LEAST_MARGIN_MV = 50
_RESERVE_PCT = 2  # left in the lowest cell by default
_SHARE_OF_TRIP = ONE * 85 // 100  # under its warning, with room for the error of an inverter's own sensor

_RESISTANCE_MARGIN = 2  # for age, joints and the ends of the charge
_REACTION_S = 30  # e times the 11 s that an inverter may take, which keeps a delayed loop from overshooting
_RISE_MS = 20_000
_RESUME_MV = 30  # more than a cell falls back when a tapered current stops

_EDGE_MC = 1000  # inside a temperature trip, where the current reaches zero
_TAPER_MC = 10_000
_RESUME_MC = 1000

_PULL_BACK_MV = 20  # a cell; some inverters discharge the pack, at any current, to reach a lower limit
_STEP_MV = 100  # in which inverters take a voltage limit
_TAIL_HOURS = 20  # a charge has ended at C/20


def limit_settings(cell: "dict[str, Any]") -> "tuple[Row, ...]":
    curve, most_ma = cell["ocv_uv"], cell["max_current_ma"]
    volts = cell["min_mv"], cell["max_mv"]
    full_mv = min(curve[-1] // 1000, volts[1] - _DEFAULT_MARGIN_MV)
    empty_mv = max(curve[(len(curve) - 1) * _RESERVE_PCT // 100] // 1000, volts[0] + _DEFAULT_MARGIN_MV)
    most_charge_ma = charge_ma = cell.get("max_charge_current_ma", most_ma)
    if cell["kind"] == "battery":
        charge_ma = min(charge_ma, cell["capacity_mas"] // (2 * 3600))  # C/2
    return (
        ("charge_mv", full_mv, volts, "limits: highest cell at the end of a charge"),
        ("discharge_mv", empty_mv, volts, "limits: lowest cell at the end of a discharge"),
        ("charge_current_ma", charge_ma, (0, most_charge_ma), "limits: charge current before tapering"),
        ("discharge_current_ma", most_ma, (0, most_ma), "limits: discharge current before tapering"),
    )


class _Direction:
    """Charging or discharging. Its current falls at once and rises slowly, so that it cannot hunt."""

    def __init__(self, slope_uv: int, capacity_mas: int) -> None:
        # What a current does to the OCV while the inverter reacts, as a resistance. The slope is for 1 %.
        self._drift_uohm = slope_uv * 100 * 1000 * _REACTION_S // capacity_mas
        self.ma = 0
        self._stopped = False

    def derate(
        self, set_ma: int, trip_ma: int, degrees_mc: tuple[int, int], window_c: tuple[int, int]
    ) -> int:
        """The current that is left of the setting, for the coldest and the hottest module."""
        room_mc = min(degrees_mc[0] - window_c[0] * 1000, window_c[1] * 1000 - degrees_mc[1]) - _EDGE_MC
        if room_mc < (_RESUME_MC if self._stopped else 0):
            return 0
        most_ma = min(set_ma, share_of(trip_ma, _SHARE_OF_TRIP))
        return share_of(most_ma, min(room_mc, _TAPER_MC) * ONE // _TAPER_MC)

    def taper(self, most_ma: int, room_mv: int, cell_uohm: int, dt_ms: int) -> None:
        """The room lies between the furthest cell and its end voltage. A dt_ms of 0 sets the first value."""
        by_voltage_ma = room_mv * 1_000_000 // (_RESISTANCE_MARGIN * cell_uohm + self._drift_uohm)
        wanted_ma = min(most_ma, by_voltage_ma)
        self._stopped = wanted_ma <= 0 or (self._stopped and room_mv < _RESUME_MV)
        if self._stopped:
            self.ma = 0
        elif dt_ms and wanted_ma > self.ma:
            self.ma = wanted_ma - (wanted_ma - self.ma) * _RISE_MS // (_RISE_MS + dt_ms)
        else:
            self.ma = wanted_ma


class Limits:
    """Voltages are the whole pack's, and no current is negative. All are 0 until there are readings."""

    def __init__(self, app: "App") -> None:
        self._app = app
        curve, capacity_mas = app.pack.curve, app.pack.cell["capacity_mas"]
        self._charge = _Direction(curve.slope_uv(FULL_PPM), capacity_mas)
        self._discharge = _Direction(curve.slope_uv(FULL_PPM * _RESERVE_PCT // 100), capacity_mas)
        self._coldest_cell = Network(app.pack.cell)
        self._tail_ma = capacity_mas // (_TAIL_HOURS * 3600)
        self._full_mv = self._pack_mohm = self.discharge_mv = 0
        self._may_charge = self.charge_ended = False

    # These three ask the permissions afresh, so that a fault's cut never waits for an update.

    def charge_ma(self) -> int:
        return self._charge.ma if self._app.outputs.charge_allowed else 0

    def discharge_ma(self) -> int:
        return self._discharge.ma if self._app.outputs.discharge_allowed else 0

    def charge_mv(self) -> int:
        """Never far below the pack's voltage, and so never 0, even to stop a charge."""
        app = self._app
        rest_mv = sum(app.reading.cell_uv) // 1000 - app.reading.string_ma * self._pack_mohm // 1000
        # Rounded one way, each step that an inverter drove the pack to would lead it on to the next.
        rest_mv = (rest_mv + _STEP_MV // 2) // _STEP_MV * _STEP_MV
        if not (self._may_charge and app.outputs.charge_allowed):
            return rest_mv
        pull_back_mv = app.pack.count * _PULL_BACK_MV if self.discharge_ma() else 0
        return max(self._full_mv, rest_mv - pull_back_mv)

    def think(self) -> "Slices[None]":
        yield NEXT_SAMPLE
        while not self._app.has_readings:
            yield NEXT_SAMPLE
        dt_ms = 0
        while True:
            self._update(dt_ms)
            dt_ms = yield from self._app.scheduler.sleep(_PERIOD_MS)

    def fields(self) -> list[tuple[str, object]]:
        return [
            ("charge_limit_mv", self.charge_mv()),
            ("charge_limit_ma", self.charge_ma()),
            ("discharge_limit_mv", self.discharge_mv),
            ("discharge_limit_ma", self.discharge_ma()),
        ]

    def _update(self, dt_ms: int) -> None:
        app = self._app
        reading = app.reading
        degrees_mc = min(reading.temperature_mc), max(reading.temperature_mc)
        coldest = self._coldest_cell
        coldest.warm_to(degrees_mc[0] // 1000)
        cell_uohm = max(1, coldest.series_uohm + coldest.fast_uohm + coldest.slow_uohm)
        pack_mv = sum(reading.cell_uv) // 1000
        self._pack_mohm = app.pack.count * cell_uohm // 1000
        # Each voltage limit is the pack's voltage with the furthest cell at its end, if all move alike.
        self._full_mv = pack_mv + app.pack.count * self._taper_charge(degrees_mc, cell_uohm, dt_ms)
        self.discharge_mv = pack_mv - app.pack.count * self._taper_discharge(degrees_mc, cell_uohm, dt_ms)

    def _taper_charge(self, degrees_mc: tuple[int, int], cell_uohm: int, dt_ms: int) -> int:
        """Return the room that the highest cell has, in mV."""
        settings, reading, charge = self._app.settings, self._app.reading, self._charge
        end_mv = min(settings.charge_mv, settings.overvoltage_mv - _LEAST_MARGIN_MV)
        room_mv = end_mv - max(reading.cell_uv) // 1000
        trip_ma = min(settings.charge_overcurrent_ma, settings.string_overcurrent_ma)
        window_c = (
            settings.undertemperature_c,
            min(settings.charge_overtemperature_c, settings.overtemperature_c),
        )
        most_ma = charge.derate(settings.charge_current_ma, trip_ma, degrees_mc, window_c)
        charge.taper(most_ma, room_mv, cell_uohm, dt_ms)
        self._may_charge = most_ma > 0
        self.charge_ended = room_mv < _RESUME_MV and reading.string_ma < self._tail_ma
        return room_mv

    def _taper_discharge(self, degrees_mc: tuple[int, int], cell_uohm: int, dt_ms: int) -> int:
        settings, discharge = self._app.settings, self._discharge
        end_mv = max(settings.discharge_mv, settings.undervoltage_mv + _LEAST_MARGIN_MV)
        room_mv = min(self._app.reading.cell_uv) // 1000 - end_mv
        window_c = settings.discharge_undertemperature_c, settings.overtemperature_c
        most_ma = discharge.derate(
            settings.discharge_current_ma, settings.string_overcurrent_ma, degrees_mc, window_c
        )
        discharge.taper(most_ma, room_mv, cell_uohm, dt_ms)
        return room_mv
