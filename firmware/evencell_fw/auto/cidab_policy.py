"""auto for the dual active bridge: holds each planned transfer until its charge has moved."""

from ..drive import Drive
from ..policy import SHORT_STEP_MS
from ..sample import Sample
from .groups import plan_groups
from .pairs import PairPlanner
from .policy import AutoPolicy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..topologies.cidab import Cidab

_SLICE_MS = 50  # one slice of planning for this much elapsed time
_CALIBRATE_ABOVE_MA = 200
_FEW_SAMPLES = 8
_LONG_JOB_PPM = 500_000  # beside this much moving, a closer finish adds little
_CHEAP_PPM = 3800  # the charge by which any job may finish inside the threshold
_SMALLEST_LEAD_CDEG = 25


class _Transfer:
    def __init__(self, source: int, target: int, give_uc: int, take_uc: int, limit_ms: int) -> None:
        self.source = source
        self.target = target
        self.give_mas = give_uc // 1000  # it ends when either is done, or when the time is up
        self.take_mas = take_uc // 1000
        self.limit_ms = limit_ms
        self.lead_cdeg = 0


class CidabAuto(AutoPolicy):
    def __init__(self, circuit: "Cidab") -> None:
        super().__init__(circuit.pack, circuit.settings)
        self._circuit = circuit
        self.estimator.spared_ms = _SLICE_MS
        self._efficiency = 100  # charge in over charge out between cells, in 128ths
        self.restart()

    def restart(self) -> None:
        super().restart()
        self._transfers: dict[int, _Transfer] = {}  # by module; whole groups move all modules, under 0
        self._between_groups = True  # the kind of transfer in progress, or else the one to try first
        self._planned_ppm = 0
        self._pair_planners = [PairPlanner() for _ in range(self.estimator.pack.modules)]
        self._drive: Drive | None = None
        self._wanted: Drive | None = None  # the drive for the transfers, which may still await its step
        self._planner: "Iterator[None] | None" = None
        self.estimator.catch_up()

    def equalize(self, sample: Sample, dt_ms: int) -> Drive | None:
        """A short step has room for one of: estimating, planning, making a drive, and limiting a new one."""
        estimator, transfers = self.estimator, self._transfers
        short = dt_ms < SHORT_STEP_MS
        done = [module for module, transfer in transfers.items() if self._is_done(transfer, sample, dt_ms)]
        if done:
            for module in done:
                del transfers[module]
            self._drive, self._wanted = None, self._cell_drive()
            estimator.catch_up()
        if estimator.swept and self._planner is None and not (transfers and self._between_groups):
            idle = [module for module in range(estimator.pack.modules) if module not in transfers]
            self._planner = self._plan(idle, dt_ms) if idle else None
        if not short:
            self._plan_on(dt_ms // _SLICE_MS - 1)
            self._drive = self._wanted
        elif not (done or estimator.busy):
            if self._drive is self._wanted:
                self._plan_on(1)
            else:
                self._drive = self._wanted
        estimator.held = short and (self._planner is not None or self._drive is not self._wanted)
        self.mode = "module" if self._between_groups else "cell"
        return self._drive

    def _plan_on(self, slices: int) -> None:
        for _ in self._planner or ():
            slices -= 1
            if not slices:
                return
        self._planner = None

    def _is_done(self, transfer: _Transfer, sample: Sample, dt_ms: int) -> bool:
        estimator, size = self.estimator, self._circuit.group_size
        modelled_ma = estimator.equalizer_ma
        source, target = transfer.source, transfer.target
        out_ma, in_ma = -modelled_ma[source], modelled_ma[target]
        module, lower = source // (2 * size), min(source, target)
        if not lower // size & 1 and abs(modelled_ma[lower]) > _CALIBRATE_ABOVE_MA:
            measured_ma = sample.converter_ma[lower // (2 * size)]
            estimator.calibrate(lower // (2 * size), -measured_ma, modelled_ma[lower])
        if not self._between_groups and min(out_ma, in_ma) > _CALIBRATE_ABOVE_MA:
            self._efficiency = min(120, in_ma * 128 // out_ma)
        gain = estimator.gain[module]
        given_mas = ((out_ma * gain >> 10) * dt_ms + 500) // 1000
        taken_mas = ((in_ma * gain >> 10) * dt_ms + 500) // 1000
        transfer.give_mas -= given_mas
        transfer.take_mas -= taken_mas
        if self._drive is self._wanted:
            transfer.limit_ms -= dt_ms
        return (
            2 * transfer.give_mas <= given_mas or 2 * transfer.take_mas <= taken_mas or transfer.limit_ms <= 0
        )

    def _plan(self, idle: list[int], dt_ms: int) -> "Iterator[None]":
        # Copies, since the estimator may begin another sweep before the plan is made.
        charges, doubts = list(self.estimator.charge_ppm), list(self.estimator.doubt_ppm)
        mode = self.settings.mode
        for between_groups in (self._between_groups, not self._between_groups):
            if between_groups and mode != "cell" and len(idle) == self.estimator.pack.modules:
                yield from self._plan_groups(charges, doubts, mode == "module", dt_ms)
            elif not between_groups and mode != "module":
                yield from self._plan_cells(idle, charges, doubts, dt_ms)
            if self._transfers:
                return

    def _window_ppm(self, charges: list[int]) -> int:
        """The aim within a module: up to a quarter less where that is cheap, or needed between them."""
        aim_uv = self.aim_uv()
        aim_ppm = self.estimator.span_ppm(aim_uv, sum(charges) // len(charges))
        closest_ppm = aim_ppm * 3 >> 2
        if self.estimator.pack.modules > 1 or self._planned_ppm > _LONG_JOB_PPM:
            return closest_ppm
        threshold_ppm = aim_ppm * self.settings.threshold_mv * 10 // (aim_uv // 100)
        return max(closest_ppm, min(aim_ppm, threshold_ppm - _CHEAP_PPM))

    def _plan_cells(
        self, idle: list[int], charges: list[int], doubts: list[int], dt_ms: int
    ) -> "Iterator[None]":
        size = self.estimator.pack.cells_per_module
        for module in idle:
            yield
            first = module * size
            mine = charges[first : first + size]
            window_ppm = self._window_ppm(mine)
            planner = self._pair_planners[module]
            pair = yield from planner.plan(mine, doubts[first : first + size], window_ppm, self._efficiency)
            if pair is not None:
                yield
                source, target, give_ppm = first + pair[0], first + pair[1], pair[2]
                self._planned_ppm = min(self._planned_ppm + give_ppm, 2 * _LONG_JOB_PPM)
                lead_cdeg = self.settings.cell_phase_deg * 100
                transfer = self._begin(source, target, give_ppm, give_ppm, lead_cdeg, 1, dt_ms)
                yield
                self._between_groups = False
                self._transfers[module] = transfer
                self._wanted = self._cell_drive()

    def _plan_groups(
        self, charges: list[int], doubts: list[int], always: bool, dt_ms: int
    ) -> "Iterator[None]":
        size, window_ppm = self._circuit.group_size, self._window_ppm(charges)
        surpluses = yield from plan_groups(charges, doubts, size, window_ppm, window_ppm // 3, always)
        if surpluses is None:
            return
        yield
        # What each tank carries to the port that it feeds, as a charge for each cell.
        flows = [0] * len(surpluses)
        for port in range(1, len(surpluses)):
            flows[port] = -surpluses[port] if port & 1 else sum(surpluses[:port])
        give_ppm, take_ppm = max(surpluses), -min(surpluses)
        greatest = max(max(flows), -min(flows), give_ppm, take_ppm, 1)
        source, target = surpluses.index(give_ppm) * size, surpluses.index(-take_ppm) * size
        # Smaller groups get more phase, for the same current.
        lead_cdeg = min(6000, self.settings.module_phase_deg * 600 // size)
        transfer = self._begin(
            source, target, give_ppm, take_ppm, lead_cdeg * give_ppm // greatest, size, dt_ms
        )
        yield
        self._between_groups = True
        self._transfers[0] = transfer
        self._wanted = self._circuit.group_drive(
            [transfer.lead_cdeg * flow // max(1, give_ppm) for flow in flows]
        )

    def _begin(
        self, source: int, target: int, give_ppm: int, take_ppm: int, lead_cdeg: int, cells: int, dt_ms: int
    ) -> _Transfer:
        """A transfer at this phase, or at less if that makes a short one last a whole number of samples."""
        estimator = self.estimator
        port_mv = cells * (estimator.ocv_uv[source] + estimator.ocv_uv[target]) // 2000
        gain = estimator.gain[source // estimator.pack.cells_per_module]
        current_ma = max(1, self._circuit.transfer_ma(port_mv, lead_cdeg) * gain >> 10)
        give_uc = give_ppm * estimator.uc_per_ppm
        duration_ms = give_uc // current_ma
        samples = duration_ms // dt_ms + 1
        limit_ms = min(2 * samples * dt_ms, 3_600_000)
        transfer = _Transfer(source, target, give_uc, take_ppm * estimator.uc_per_ppm, limit_ms)
        transfer.lead_cdeg = lead_cdeg
        if samples <= _FEW_SAMPLES:
            wanted = lead_cdeg * (18_000 - lead_cdeg) // (samples * dt_ms) * duration_ms
            for _ in range(3):
                transfer.lead_cdeg = max(_SMALLEST_LEAD_CDEG, wanted // (18_000 - transfer.lead_cdeg))
        return transfer

    def _cell_drive(self) -> Drive | None:
        transfers = [self._transfers[module] for module in sorted(self._transfers)]
        if not transfers:
            return None
        return self._circuit.cell_drive([(each.source, each.target, each.lead_cdeg) for each in transfers])
