"""Checks each sample against the limits. Nothing here allocates."""

from . import fault_table as fault
from .faults import Faults
from .pack import Pack
from .sample import CORRUPT, NO_LINK, VALID, Sample
from .settings import Settings
from .viper import micropython, ptr32

_POWER_UP_GRACE_MS = 60_000
_COLDEST_MC = -45_000
_HOTTEST_MC = 125_000


@micropython.viper
def _first_outside(cell_uv: ptr32, span: int, low_uv: int, high_uv: int) -> int:
    """The first cell outside a window, or -1. Viper takes four arguments, so span packs two indices."""
    cell = span >> 8
    end = span & 0xFF
    while cell < end:
        if cell_uv[cell] < low_uv or cell_uv[cell] > high_uv:
            return cell
        cell += 1
    return -1


class Protection:
    def __init__(self, pack: Pack, settings: Settings, faults: Faults) -> None:
        self._pack = pack
        self._settings = settings
        self._see = faults.see  # bound once, as binding allocates
        self._least_plausible_uv = pack.cell["min_mv"] * 500
        self._most_plausible_uv = pack.cell["max_mv"] * 1250
        self._grace_ms = _POWER_UP_GRACE_MS  # a front end may come up late, once

    def check(self, sample: Sample, dt_ms: int) -> bool:
        """Report every cause in the sample; return whether all of its readings are valid."""
        see = self._see
        if sample.status[0] == NO_LINK:
            see(fault.LINK_LOSS)
            return False
        if sample.tripped:
            see(fault.OVERCURRENT_TRIP)
        if sample.open_tap:
            see(fault.OPEN_TAP, sample.open_tap)
        if abs(sample.string_ma) > self._settings.string_overcurrent_ma:
            see(fault.STRING_OVERCURRENT, 0, sample.string_ma)
        valid = True
        for module in range(self._pack.modules):
            if abs(sample.converter_ma[module]) > self._settings.overcurrent_ma:
                see(fault.OVERCURRENT, module + 1, sample.converter_ma[module])
            status = sample.status[module]
            if status == VALID:
                self._check_temperature(module, sample.temperature_mc[module])
                valid &= self._check_cells(module, sample)
            else:
                valid = False
                if not self._grace_ms:
                    see(fault.SENSOR_CORRUPT if status == CORRUPT else fault.SENSOR_STALE, module + 1)
        self._grace_ms = 0 if valid else max(0, self._grace_ms - dt_ms)
        return valid

    def _check_temperature(self, module: int, temperature_mc: int) -> None:
        if not _COLDEST_MC <= temperature_mc <= _HOTTEST_MC:
            cause = fault.THERMISTOR_IMPLAUSIBLE
        elif temperature_mc > self._settings.overtemperature_c * 1000:
            cause = fault.OVERTEMPERATURE
        elif temperature_mc < self._settings.undertemperature_c * 1000:
            cause = fault.UNDERTEMPERATURE
        else:
            return
        self._see(cause, module + 1, temperature_mc // 1000)

    def _check_cells(self, module: int, sample: Sample) -> bool:
        """Report the module's cells that are out of limits; return whether all are plausible."""
        low_uv = self._settings.undervoltage_mv * 1000
        if sample.string_ma < -self._settings.rest_current_ma:
            # A reversed capacitor reads 0 V, as an empty one does; only a load makes that a fault.
            low_uv = max(low_uv, 1)
        high_uv = self._settings.overvoltage_mv * 1000
        end = (module + 1) * self._pack.cells_per_module
        cell = _first_outside(sample.cell_uv, (end - self._pack.cells_per_module) << 8 | end, low_uv, high_uv)
        plausible = True
        while cell >= 0:
            cell_uv = sample.cell_uv[cell]
            if self._least_plausible_uv <= cell_uv <= self._most_plausible_uv:
                cause = fault.OVERVOLTAGE if cell_uv > high_uv else fault.UNDERVOLTAGE
            else:
                cause = fault.SENSOR_IMPLAUSIBLE
                plausible = False
            self._see(cause, cell + 1, cell_uv // 1000)
            cell = _first_outside(sample.cell_uv, (cell + 1) << 8 | end, low_uv, high_uv)
        return plausible
