"""Checks each sample against the limits. Nothing here allocates, once the settings are taken in."""

from . import fault_table as fault
from . import warning_table as warning
from .sample import CORRUPT, NO_LINK, VALID
from .threshold import LOWER, NO_WARNING, UPPER, Threshold
from .viper import micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .faults import Faults
    from .pack import Pack
    from .sample import Sample
    from .settings import Settings

_POWER_UP_GRACE_MS = 60_000
_COLDEST_MC = -45_000
_HOTTEST_MC = 125_000

# A voltage fault lets go once the cell is this much charge from its limit. No fixed voltage would suit both
# a sloping curve and the steep ends of a flat one.
_FULL_RELEASE_PPM = 10_000
_EMPTY_RELEASE_PPM = 50_000
_LEAST_RELEASE_UV = 50_000
_WARN_SHARE = 3  # it warns within a third of that, which is clear of the usual charging voltages
_WARN_MC = 2000
_RELEASE_MC = 3000
_WARN_PCT = 10  # of a current limit
_RELEASE_PCT = 20
_SURGE_REST = 10  # a surge is earned back in this many times its length
_NOT_EMPTY_UV = 10_000


@micropython.viper
def _extremes(cell_uv: ptr32, span: int, least_uv: int, most_uv: int) -> int:
    """A byte each: the lowest and the highest plausible cell, and the first implausible one.

    They count from 1, with 0 for none. Viper takes four arguments, so span packs two indices.
    """
    lowest = highest = implausible = 0
    cell = span >> 8
    while cell < span & 0xFF:
        reading_uv = cell_uv[cell]
        cell += 1
        if reading_uv < least_uv or reading_uv > most_uv:
            if not implausible:
                implausible = cell
        elif not lowest:
            lowest = highest = cell
        elif reading_uv < cell_uv[lowest - 1]:
            lowest = cell
        elif reading_uv > cell_uv[highest - 1]:
            highest = cell
    return lowest | highest << 8 | implausible << 16


class Protection:
    def __init__(self, pack: "Pack", settings: "Settings", faults: "Faults") -> None:
        self.empty = False  # a capacitor reads 0 V: it has nothing to give, and may be reversed
        self._pack = pack
        self._settings = settings
        self._faults = faults
        self._least_plausible_uv = pack.cell["min_mv"] * 500
        self._most_plausible_uv = pack.cell["max_mv"] * 1250
        self._grace_ms = _POWER_UP_GRACE_MS  # a front end may come up late, once
        self._surged_ms = 0
        self._revision = -1
        self._high_cell = Threshold(faults, fault.OVERVOLTAGE, warning.HIGH_VOLTAGE, UPPER, 1000)
        self._low_cell = Threshold(faults, fault.UNDERVOLTAGE, warning.LOW_VOLTAGE, LOWER, 1000)
        self._hot = Threshold(faults, fault.OVERTEMPERATURE, NO_WARNING, UPPER, 1000)
        self._warm = Threshold(faults, fault.CHARGE_OVERTEMPERATURE, warning.HIGH_TEMPERATURE, UPPER, 1000)
        self._cool = Threshold(faults, fault.UNDERTEMPERATURE, warning.LOW_TEMPERATURE, LOWER, 1000)
        self._cold = Threshold(faults, fault.DISCHARGE_UNDERTEMPERATURE, NO_WARNING, LOWER, 1000)
        self._charging = Threshold(faults, fault.STRING_OVERCURRENT, warning.HIGH_CHARGE_CURRENT, UPPER, 1)
        self._loaded = Threshold(faults, fault.STRING_OVERCURRENT, warning.HIGH_DISCHARGE_CURRENT, LOWER, 1)

    def _take_settings(self) -> None:
        settings = self._settings
        self._revision = settings.revision
        self._place_voltage(self._high_cell, settings.overvoltage_mv * 1000, -_FULL_RELEASE_PPM)
        self._place_voltage(self._low_cell, settings.undervoltage_mv * 1000, _EMPTY_RELEASE_PPM)
        warm_c = min(settings.charge_overtemperature_c, settings.overtemperature_c)
        self._hot.move_to(settings.overtemperature_c * 1000, _WARN_MC, _RELEASE_MC)
        self._warm.move_to(warm_c * 1000, _WARN_MC, _RELEASE_MC)
        self._cool.move_to(settings.undertemperature_c * 1000, _WARN_MC, _RELEASE_MC)
        self._cold.move_to(settings.discharge_undertemperature_c * 1000, _WARN_MC, _RELEASE_MC)
        out_ma = settings.string_overcurrent_ma
        in_ma = min(out_ma, settings.charge_overcurrent_ma)
        self._charging.move_to(in_ma, in_ma * _WARN_PCT // 100, in_ma * _RELEASE_PCT // 100)
        self._loaded.move_to(-out_ma, out_ma * _WARN_PCT // 100, out_ma * _RELEASE_PCT // 100)

    def _place_voltage(self, threshold: Threshold, limit_uv: int, release_ppm: int) -> None:
        pack = self._pack
        release_uv = pack.curve.ocv_uv(pack.soc_ppm(limit_uv) + release_ppm)
        margin_uv = max(_LEAST_RELEASE_UV, abs(release_uv - limit_uv))
        # A capacitor that may be emptied is not in danger as it nears 0 V.
        threshold.move_to(limit_uv, margin_uv // _WARN_SHARE if limit_uv else 0, margin_uv)

    def check(self, sample: "Sample", dt_ms: int) -> bool:
        """Report every cause in the sample; return whether all of its readings are valid."""
        faults = self._faults
        if sample.status[0] == NO_LINK:
            faults.see(fault.LINK_LOSS)
            return False
        if self._revision != self._settings.revision:
            self._take_settings()
        if sample.tripped:
            faults.see(fault.OVERCURRENT_TRIP)
        if sample.expired:
            faults.see(fault.DEAD_MAN)
        if sample.open_tap:
            faults.see(fault.OPEN_TAP, sample.open_tap)
        self._check_string(sample.string_ma, dt_ms)
        self._check_temperatures(sample, dt_ms)
        valid = self._check_cells(sample, dt_ms)
        for module in range(self._pack.modules):
            if abs(sample.converter_ma[module]) > self._settings.overcurrent_ma:
                faults.see(fault.OVERCURRENT, module + 1, sample.converter_ma[module])
            status = sample.status[module]
            if status != VALID:
                valid = False
                if not self._grace_ms:
                    faults.see(fault.SENSOR_CORRUPT if status == CORRUPT else fault.SENSOR_STALE, module + 1)
        self._grace_ms = 0 if valid else max(0, self._grace_ms - dt_ms)
        return valid

    def _check_string(self, string_ma: int, dt_ms: int) -> None:
        settings = self._settings
        if string_ma < -settings.string_overcurrent_ma:
            self._surged_ms = min(self._surged_ms + dt_ms, settings.surge_ms + 1)
        else:
            self._surged_ms = max(0, self._surged_ms - dt_ms // _SURGE_REST)
        in_surge = string_ma >= -settings.surge_current_ma and self._surged_ms <= settings.surge_ms
        self._charging.judge(string_ma, 0, dt_ms)
        self._loaded.judge(string_ma, 0, dt_ms, in_surge)

    def _check_temperatures(self, sample: "Sample", dt_ms: int) -> None:
        temperature_mc = sample.temperature_mc
        coldest = hottest = 0  # from 1
        for module in range(self._pack.modules):
            reading_mc = temperature_mc[module]
            if sample.status[module] != VALID:
                continue
            if not _COLDEST_MC <= reading_mc <= _HOTTEST_MC:
                self._faults.see(fault.THERMISTOR_IMPLAUSIBLE, module + 1, reading_mc // 1000)
                continue
            if not coldest or reading_mc < temperature_mc[coldest - 1]:
                coldest = module + 1
            if not hottest or reading_mc > temperature_mc[hottest - 1]:
                hottest = module + 1
        if hottest:
            highest_mc, lowest_mc = temperature_mc[hottest - 1], temperature_mc[coldest - 1]
            self._hot.judge(highest_mc, hottest, dt_ms)
            if highest_mc > self._settings.overtemperature_c * 1000:
                self._faults.hold(fault.CHARGE_OVERTEMPERATURE)  # the graver fault stops charging too
            else:
                self._warm.judge(highest_mc, hottest, dt_ms)
            self._cool.judge(lowest_mc, coldest, dt_ms)
            self._cold.judge(lowest_mc, coldest, dt_ms)

    def _check_cells(self, sample: "Sample", dt_ms: int) -> bool:
        """Judge the lowest and highest cell of the valid modules; return whether all are plausible."""
        cell_uv, plausible = sample.cell_uv, True
        lowest = highest = 0  # from 1
        for module in range(self._pack.modules):
            if sample.status[module] == VALID:
                cells = self._pack.cells_of(module)
                span = cells.start << 8 | cells.stop
                found = _extremes(cell_uv, span, self._least_plausible_uv, self._most_plausible_uv)
                low, high, implausible = found & 0xFF, found >> 8 & 0xFF, found >> 16
                if implausible:
                    plausible = False
                    self._faults.see(fault.SENSOR_IMPLAUSIBLE, implausible, cell_uv[implausible - 1] // 1000)
                if low and (not lowest or cell_uv[low - 1] < cell_uv[lowest - 1]):
                    lowest = low
                if high and (not highest or cell_uv[high - 1] > cell_uv[highest - 1]):
                    highest = high
        if lowest:
            self._high_cell.judge(cell_uv[highest - 1], highest, dt_ms)
            self._low_cell.judge(cell_uv[lowest - 1], lowest, dt_ms)
            self._check_empty(cell_uv[lowest - 1], lowest, sample.string_ma)
        return plausible

    def _check_empty(self, lowest_uv: int, lowest: int, string_ma: int) -> None:
        """A reversed capacitor reads 0 V, as an empty one does; only a load makes that a fault."""
        if lowest_uv >= _NOT_EMPTY_UV:
            self.empty = False
        elif not lowest_uv:
            if string_ma < -self._settings.rest_current_ma:
                self._faults.see(fault.UNDERVOLTAGE, lowest)
            else:
                self.empty = True
                if self._faults.standing & 1 << fault.UNDERVOLTAGE:  # only a charge proves it upright again
                    self._faults.see(fault.UNDERVOLTAGE, lowest)
