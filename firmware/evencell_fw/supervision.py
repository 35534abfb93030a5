"""Checks that each module answers the drive as the model says it should. Nothing here allocates."""

from . import fault_table as fault
from .drive import Flow
from .frozen import FrozenReadings
from .sample import zeros

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .drive import Drive
    from .faults import Faults
    from .sample import Sample
    from .topology import Topology

_DEAD_SHARE = 5  # a converter that gives under a fifth of the model's current is dead
_EXCESS_FACTOR = 2  # no tolerance of its parts doubles it
_MOST_BUSY_SAMPLES = 6000  # ten minutes at the default period
_TALLY_LEAK_MA = 25  # sensor offsets alone can make a model show this much, for ever
_TALLY_PERIOD_MS = 10_000
_MAS_PER_MAH = 3600


class Supervision:
    def __init__(self, topology: "Topology", faults: "Faults") -> None:
        self._topology = topology
        self._pack = pack = topology.pack
        self._settings = topology.settings
        self._faults = faults
        self.frozen = FrozenReadings(pack, topology.settings)
        # A running module hides a leak that is smaller than its own current. While this is set, none may run.
        self.wants_rest = False
        self._busy_samples = 0  # since every module was last judged at rest
        self._paused = Flow(pack) if topology.quiet_samples else None  # what such a sample sees
        self._drive: "Drive | None" = None  # at the last sample
        # The tally of a large cell would overflow in mAs alone.
        self._moved_mah, self._moved_mas = zeros(pack.count), zeros(pack.count)
        self._percent_mah: int = max(1, pack.cell["capacity_mas"] // (100 * _MAS_PER_MAH))
        self._untallied_ms = self._round_s = self._turn = 0
        self._tallying = False

    def check(
        self,
        sample: "Sample",
        flow: Flow,
        drive: "Drive | None",
        has_run: bool,
        dt_ms: int,
        may_tally: bool = True,  # unused; an argument of release 0.1.0
    ) -> None:
        confirmed, leaking, resting = True, False, 0
        least_judged_ma = self._topology.least_judged_ma(flow) if drive else 0
        for module in range(self._pack.modules):
            if self._runs(drive, module):
                confirmed &= self._check_running(module, sample, flow, least_judged_ma)
            elif self._runs(self._drive, module) or (has_run and not drive and not self._drive):
                confirmed = False  # the sensor's filter may still show a transfer that has just been stopped
            elif abs(sample.converter_ma[module]) > self._settings.stray_current_ma:
                self._faults.see(fault.STRAY_CURRENT, module + 1, sample.converter_ma[module])
                confirmed, leaking = False, True
            else:
                resting += 1
        self._busy_samples = (
            0 if resting == self._pack.modules else min(self._busy_samples + 1, _MOST_BUSY_SAMPLES)
        )
        self.wants_rest = leaking or self._busy_samples == _MOST_BUSY_SAMPLES
        frozen = self.frozen.find(sample, self._paused or flow, confirmed, drive is self._drive, dt_ms)
        self._drive = drive
        if frozen:
            self._faults.see(fault.SENSOR_FROZEN, frozen, sample.cell_uv[frozen - 1] // 1000)
        if drive:
            self._tally(flow, dt_ms)

    def forget_transfers(self) -> None:
        """Start the tally afresh: the pack is balanced, or someone has looked at it."""
        if self._tallying:
            self._tallying = False
            for cell in range(self._pack.count):
                self._moved_mah[cell] = self._moved_mas[cell] = 0

    def _runs(self, drive: "Drive | None", module: int) -> bool:
        """A module's current sensor is in series with the first of its legs."""
        if drive is None:
            return False
        leg = module * (self._topology.leg_count // self._pack.modules)
        return bool(drive.pulses or drive.legs >> leg & 1)

    def _check_running(self, module: int, sample: "Sample", flow: Flow, least_judged_ma: int) -> bool:
        """Return whether the module's current bears the model out."""
        measured_ma, expected_ma = sample.converter_ma[module], flow.converter_ma[module]
        error_ma, stray_ma = abs(measured_ma - expected_ma), self._settings.stray_current_ma
        if error_ma > stray_ma:
            self._check_empty_cells(module, sample, flow, error_ma)
        judged = abs(expected_ma) >= least_judged_ma
        if judged and _DEAD_SHARE * abs(measured_ma) < abs(expected_ma):
            cause = fault.CONVERTER_DEAD
        elif abs(measured_ma) > _EXCESS_FACTOR * abs(expected_ma) + max(stray_ma, least_judged_ma):
            cause = fault.STRAY_CURRENT
        elif judged and (measured_ma < 0) != (expected_ma < 0):
            cause = fault.CONVERTER_REVERSED
        else:
            return True
        self._faults.see(cause, module + 1, measured_ma)
        return False

    def _check_empty_cells(self, module: int, sample: "Sample", flow: Flow, error_ma: int) -> None:
        """A cell at 0 V may be reversing if the unexplained current exceeds what the model gives it."""
        for cell in self._pack.cells_of(module):
            if not sample.cell_uv[cell] and sample.string_ma + flow.equalizer_ma[cell] < error_ma:
                self._faults.see(fault.UNDERVOLTAGE, cell + 1)

    def _tally(self, flow: Flow, dt_ms: int) -> None:
        """Count each cell's charge against the pack's mean, which the converter's losses drain.

        The cells take turns, one to a sample, and each round counts the time before it.
        """
        cell = self._turn
        self._untallied_ms += dt_ms
        if not cell:
            if self._untallied_ms < _TALLY_PERIOD_MS:
                return
            self._round_s = self._untallied_ms // 1000
            self._untallied_ms %= 1000
        self._tallying = True
        self._turn = (cell + 1) % self._pack.count
        current_ma = flow.equalizer_ma[cell] - sum(flow.equalizer_ma) // self._pack.count
        current_ma += _TALLY_LEAK_MA if self._moved_mah[cell] < 0 else -_TALLY_LEAK_MA
        moved_mas = self._moved_mas[cell] + current_ma * self._round_s
        self._moved_mas[cell] = moved_mas % _MAS_PER_MAH
        self._moved_mah[cell] += moved_mas // _MAS_PER_MAH
        if abs(self._moved_mah[cell]) > self._percent_mah * self._settings.max_transfer_pct:
            self._faults.see(fault.NO_CONVERGENCE, cell + 1, self._moved_mah[cell])
