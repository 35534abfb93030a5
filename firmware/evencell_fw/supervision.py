"""Checks that the pack answers the drive as the model says it should."""

from . import fault_table as fault
from .drive import Drive, Flow
from .faults import Faults
from .frozen import FrozenReadings
from .sample import Sample, zeros
from .topology import Topology

_TALLY_LEAK_MA = 25  # sensor offsets alone can make a model show this much, for ever
_TALLY_PERIOD_MS = 10_000


class Supervision:
    def __init__(self, topology: Topology, faults: Faults) -> None:
        self._topology = topology
        self._pack = pack = topology.pack
        self._settings = topology.settings
        self._faults = faults
        self._frozen = FrozenReadings(pack)
        self._paused = Flow(pack) if topology.quiet_samples else None  # what such a sample sees
        self._moved_mas = zeros(pack.count)
        self._drive: Drive | None = None
        self._untallied_ms = 0
        self._tallying = False

    def check(
        self,
        sample: Sample,
        flow: Flow,
        drive: Drive | None,
        has_run: bool,
        dt_ms: int,
        may_tally: bool = True,
    ) -> None:
        # The current sensors' filters may still show a transfer that has only just been stopped.
        confirmed = self._check_transfer(sample, flow) if drive else not has_run and self._check_idle(sample)
        frozen = self._frozen.find(sample, self._paused or flow, confirmed, drive is self._drive, dt_ms)
        self._drive = drive
        if frozen:
            self._faults.see(fault.SENSOR_FROZEN, frozen, sample.cell_uv[frozen - 1] // 1000)
        if drive:
            self._untallied_ms += dt_ms
            if may_tally and self._untallied_ms >= _TALLY_PERIOD_MS:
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
            if abs(sample.converter_ma[module]) > self._settings.stray_current_ma:
                self._faults.see(fault.STRAY_CURRENT, module + 1, sample.converter_ma[module])
                return False
        return True

    def _check_transfer(self, sample: Sample, flow: Flow) -> bool:
        judged_above_ma = self._topology.least_judged_ma(flow)
        for module in range(self._pack.modules):
            excess_ma = abs(sample.converter_ma[module] - flow.converter_ma[module])
            if excess_ma > self._settings.stray_current_ma:
                self._check_empty_cells(module, sample, flow, excess_ma)
            expected_ma = abs(flow.converter_ma[module])
            if expected_ma >= judged_above_ma and 5 * abs(sample.converter_ma[module]) < expected_ma:
                self._faults.see(fault.CONVERTER_DEAD, module + 1, sample.converter_ma[module])
                return False
        return True

    def _check_empty_cells(self, module: int, sample: Sample, flow: Flow, excess_ma: int) -> None:
        """A cell at 0 V may be reversing if the unexplained current exceeds what the model gives it."""
        first = module * self._pack.cells_per_module
        for cell in range(first, first + self._pack.cells_per_module):
            if not sample.cell_uv[cell] and sample.string_ma + flow.equalizer_ma[cell] < excess_ma:
                self._faults.see(fault.UNDERVOLTAGE, cell + 1)

    def _tally(self, flow: Flow, duration_s: int) -> None:
        """Count each cell's charge against the pack's mean, which the converter's losses drain."""
        self._tallying = True
        moved_mas, equalizer_ma = self._moved_mas, flow.equalizer_ma
        mean_ma = sum(equalizer_ma) // self._pack.count
        allowed_mas = self._pack.cell["capacity_mas"] // 100 * self._settings.max_transfer_pct
        leak_mas = _TALLY_LEAK_MA * duration_s
        for cell in range(self._pack.count):
            total_mas = moved_mas[cell] + (equalizer_ma[cell] - mean_ma) * duration_s
            moved_mas[cell] = total_mas - leak_mas if total_mas > 0 else total_mas + leak_mas
            if abs(total_mas) > allowed_mas:
                self._faults.see(fault.NO_CONVERGENCE, cell + 1, total_mas // 3600)
