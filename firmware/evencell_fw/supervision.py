"""Checks that the pack answers the drive as the model says it should."""

from . import fault_table as fault
from .drive import Flow
from .faults import Faults
from .frozen import FrozenReadings
from .pack import Pack
from .sample import Sample, zeros
from .settings import Settings

_STRAY_MA = 100
_JUDGED_ABOVE_MA = 150  # a smaller expected current is lost in the sensor's and the model's errors
_TALLY_PERIOD_MS = 10_000


class Supervision:
    def __init__(self, pack: Pack, settings: Settings, faults: Faults) -> None:
        self._pack = pack
        self._settings = settings
        self._faults = faults
        self._frozen = FrozenReadings(pack)
        self._moved_mas = zeros(pack.count)
        self._untallied_ms = 0
        self._tallying = False

    def check(self, sample: Sample, flow: Flow, driving: bool, dt_ms: int) -> None:
        confirmed = self._check_transfer(sample, flow) if driving else self._check_idle(sample)
        frozen = self._frozen.find(sample, flow, confirmed)
        if frozen:
            self._faults.see(fault.SENSOR_FROZEN, frozen, sample.cell_uv[frozen - 1] // 1000)
        if driving:
            self._untallied_ms += dt_ms
            if self._untallied_ms >= _TALLY_PERIOD_MS:
                self._tally(flow, self._untallied_ms // 1000)
                self._untallied_ms %= 1000

    def forget_transfers(self) -> None:
        """Start the tally afresh: the pack is balanced, or someone has looked at it."""
        if self._tallying:
            self._tallying = False
            for cell in range(self._pack.count):
                self._moved_mas[cell] = 0

    def _check_idle(self, sample: Sample) -> bool:
        for module in range(self._pack.modules):
            if abs(sample.converter_ma[module]) > _STRAY_MA:
                self._faults.see(fault.STRAY_CURRENT, module + 1, sample.converter_ma[module])
                return False
        return True

    def _check_transfer(self, sample: Sample, flow: Flow) -> bool:
        # A port that passes charge along reads the small difference of two large currents: skip it.
        judged_above_ma = max(_JUDGED_ABOVE_MA, max(flow.equalizer_ma) >> 1)
        for module in range(self._pack.modules):
            expected_ma = abs(flow.converter_ma[module])
            if expected_ma >= judged_above_ma and 5 * abs(sample.converter_ma[module]) < expected_ma:
                self._faults.see(fault.CONVERTER_DEAD, module + 1, sample.converter_ma[module])
                return False
        return True

    def _tally(self, flow: Flow, duration_s: int) -> None:
        """Count each cell's charge against the pack's mean, which the converter's losses drain."""
        self._tallying = True
        moved_mas, equalizer_ma = self._moved_mas, flow.equalizer_ma
        mean_ma = sum(equalizer_ma) // self._pack.count
        allowed_mas = self._pack.cell["capacity_mas"] // 100 * self._settings.max_transfer_pct
        for cell in range(self._pack.count):
            moved_mas[cell] += (equalizer_ma[cell] - mean_ma) * duration_s
            if abs(moved_mas[cell]) > allowed_mas:
                self._faults.see(fault.NO_CONVERGENCE, cell + 1, moved_mas[cell] // 3600)
