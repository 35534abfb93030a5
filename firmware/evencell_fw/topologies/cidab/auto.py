"""auto for the dual active bridge: holds each planned transfer until its charge has moved."""

from ...auto.policy import AutoPolicy
from ...fixed import share_of
from .groups import plan_groups
from .pairs import LOSSLESS, PairPlanner
from .tanks import HALF_TURN, feeder
from .unequal import stand_ins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ...drive import Drive
    from ...sample import Sample
    from ...scheduler import Slices
    from .circuit import Circuit

_CALIBRATE_ABOVE_MA = 200  # clear of the current sensor's offset
_FIRST_EFFICIENCY = LOSSLESS * 25 // 32  # between cells at the default phase, until a transfer has shown it
_BEST_EFFICIENCY = LOSSLESS * 15 // 16
_LONG_JOB_PPM = 500_000  # beside this much moving, a closer finish adds little
_CHEAP_PPM = 3800  # the charge by which any job may finish inside the threshold
_FEW_SAMPLES = 8  # in a longer transfer, half a sample too much or too little does not matter
_SMALLEST_LEAD_CDEG = 25
_GREATEST_GROUP_LEAD_CDEG = 6000
_FULL_GROUP = 6  # the cells in the group for which module_phase_deg is meant
_LONGEST_TRANSFER_MS = 3_600_000


class _Transfer:
    def __init__(self, source: int, target: int, give_uc: int, take_uc: int, limit_ms: int) -> None:
        self.source = source
        self.target = target
        self.give_mas = give_uc // 1000  # it ends when either is done, or when the time is up
        self.take_mas = take_uc // 1000
        self.limit_ms = limit_ms
        self.lead_cdeg = 0


class CidabAuto(AutoPolicy):
    def __init__(self, circuit: "Circuit") -> None:
        super().__init__(circuit.pack, circuit.settings, circuit.estimator)
        self._circuit = circuit
        self._efficiency = _FIRST_EFFICIENCY  # charge in over charge out, between cells
        self.restart()

    def restart(self) -> None:
        super().restart()
        self._transfers: dict[int, _Transfer] = {}  # by module; whole groups move all modules, under 0
        self._between_groups = True  # the kind of transfer in progress, or else the one to try first
        self._planned_ppm = 0
        self._circuit.strained = self._joined = False  # the latter while whole groups move
        self._pair_planners = [PairPlanner() for _ in range(self.estimator.pack.modules)]
        self._drive: "Drive | None" = None
        self.estimator.catch_up()

    def follow(self, sample: "Sample", ran_ms: int) -> bool:
        transfers = self._transfers
        done = [module for module in sorted(transfers) if self._is_done(transfers[module], sample, ran_ms)]
        if done:
            for module in done:
                del transfers[module]
            self._drive = self._cell_drive()
            self.estimator.catch_up()
        return bool(done)

    def plan(self, sample: "Sample") -> "Slices[None]":
        estimator, mode = self.estimator, self.settings.mode
        if not self.may_plan() or (self._transfers and self._between_groups):
            return
        idle = [module for module in range(estimator.pack.modules) if module not in self._transfers]
        charges, doubts = list(estimator.goal.height_ppm), list(estimator.goal.doubt_ppm)
        for between_groups in (self._between_groups, not self._between_groups):
            if between_groups and mode != "cell" and not self._transfers:
                yield from self._plan_groups(charges, doubts, mode == "module")
            elif not between_groups and mode != "module":
                yield from self._plan_cells(idle, charges, doubts)
            if self._transfers:
                return

    def equalize(self, sample: "Sample", dt_ms: int) -> "Drive | None":
        self.mode = "module" if self._between_groups else "cell"
        return self._drive

    def _is_done(self, transfer: _Transfer, sample: "Sample", ran_ms: int) -> bool:
        estimator = self.estimator
        modelled_ma, module_of = estimator.equalizer_ma, estimator.pack.module_of
        source, target = transfer.source, transfer.target
        out_ma, in_ma = -modelled_ma[source], modelled_ma[target]
        lower = min(source, target)
        # The current sensor sits in a module's lower port.
        if not self._circuit.port_of[lower] & 1 and abs(modelled_ma[lower]) > _CALIBRATE_ABOVE_MA:
            module = module_of[lower]
            estimator.calibrate(module, -estimator.converter_ma(sample, module), modelled_ma[lower])
        if not self._between_groups and min(out_ma, in_ma) > _CALIBRATE_ABOVE_MA:
            self._efficiency = min(_BEST_EFFICIENCY, in_ma * LOSSLESS // out_ma)
        gain = estimator.gain[module_of[source]]
        given_ma, taken_ma = share_of(out_ma, gain), share_of(in_ma, gain)
        transfer.give_mas -= (given_ma * ran_ms + 500) // 1000
        transfer.take_mas -= (taken_ma * ran_ms + 500) // 1000
        transfer.limit_ms -= ran_ms
        # It ends at the sample that is nearest to the planned amount.
        half_period_ms = self.settings.sample_period_ms >> 1
        return (
            transfer.give_mas <= given_ma * half_period_ms // 1000
            or transfer.take_mas <= taken_ma * half_period_ms // 1000
            or transfer.limit_ms <= 0
            or (self._joined and self._circuit.strained)
        )

    def _window_ppm(self, charges: list[int]) -> int:
        """The aim within a module: up to a quarter less where that is cheap, or needed between them."""
        aim_uv = self.aim_uv()
        aim_ppm = self.estimator.span_ppm(aim_uv, sum(charges) // len(charges))
        closest_ppm = aim_ppm * 3 // 4
        if self.estimator.pack.modules > 1 or self._planned_ppm > _LONG_JOB_PPM:
            return closest_ppm
        threshold_ppm = aim_ppm * self.settings.threshold_mv * 10 // (aim_uv // 100)
        return max(closest_ppm, min(aim_ppm, threshold_ppm - _CHEAP_PPM))

    def _plan_cells(self, idle: list[int], charges: list[int], doubts: list[int]) -> "Slices[None]":
        for module in idle:
            yield None
            cells = self.estimator.pack.cells_of(module)
            first, end = cells.start, cells.stop
            window_ppm = self._window_ppm(charges[first:end])
            planner = self._pair_planners[module]
            pair = yield from planner.plan(
                charges[first:end], doubts[first:end], window_ppm, self._efficiency
            )
            if pair is not None:
                source, target = first + pair[0], first + pair[1]
                give_ppm = min(pair[2], self.estimator.goal.longest_ppm)
                self._planned_ppm = min(self._planned_ppm + give_ppm, 2 * _LONG_JOB_PPM)
                lead_cdeg = self.settings.cell_phase_deg * 100
                self._between_groups = self._joined = False
                self._transfers[module] = self._begin(source, target, give_ppm, give_ppm, lead_cdeg, 1)
                self._drive = self._cell_drive()
                yield None

    def _plan_groups(self, charges: list[int], doubts: list[int], always: bool) -> "Slices[None]":
        circuit, window_ppm = self._circuit, self._window_ppm(charges)
        groups, size = circuit.groups, circuit.group_size
        surpluses = yield from plan_groups(charges, doubts, groups, window_ppm, window_ppm // 3, always)
        if surpluses is None:
            return
        cells, sizes = None, [len(group) for group in groups]
        if not circuit.may_join_groups(self.estimator.ocv_uv):
            # Each group's whole surplus goes in the same number of turns, and no cell passes the target.
            cells = stand_ins(groups, charges, surpluses)
            surpluses = [surplus * count // size for surplus, count in zip(surpluses, sizes)]
            size, sizes = 1, [1] * len(groups)
        # What each tank carries to the port that it feeds. Its power goes with the product of its two ports'
        # sizes, so this is the charge for each cell if both were of the largest size.
        totals = [surplus * count for surplus, count in zip(surpluses, sizes)]
        flows = [0] * len(groups)
        for port in range(1, len(groups)):
            carried = -totals[port] if port & 1 else sum(totals[:port])
            flows[port] = carried * size // (sizes[feeder(port)] * sizes[port])
        give_ppm, take_ppm = max(surpluses), -min(surpluses)
        greatest = max(max(flows), -min(flows), give_ppm, take_ppm, 1)
        firsts = cells or [group.start for group in groups]
        source, target = firsts[surpluses.index(give_ppm)], firsts[surpluses.index(-take_ppm)]
        # Smaller groups get more phase, for the same current.
        lead_cdeg = min(_GREATEST_GROUP_LEAD_CDEG, self.settings.module_phase_deg * 100 * _FULL_GROUP // size)
        transfer = self._begin(source, target, give_ppm, take_ppm, lead_cdeg * give_ppm // greatest, size)
        self._between_groups, self._joined = True, cells is None
        self._transfers[0] = transfer
        self._drive = circuit.group_drive(
            [transfer.lead_cdeg * flow // max(1, give_ppm) for flow in flows], cells
        )
        yield None

    def _begin(
        self, source: int, target: int, give_ppm: int, take_ppm: int, lead_cdeg: int, cells: int
    ) -> _Transfer:
        """A transfer at this phase, or at less if that makes a short one last a whole number of samples."""
        estimator, period_ms = self.estimator, self.settings.sample_period_ms
        port_mv = cells * (estimator.ocv_uv[source] + estimator.ocv_uv[target]) // 2000
        gain = estimator.gain[estimator.pack.module_of[source]]
        current_ma = max(1, share_of(self._circuit.transfer_ma(port_mv, lead_cdeg), gain))
        give_uc = give_ppm * estimator.uc_per_ppm
        duration_ms = give_uc // current_ma
        samples = duration_ms // period_ms + 1
        limit_ms = min(2 * samples * period_ms, _LONGEST_TRANSFER_MS)
        transfer = _Transfer(source, target, give_uc, take_ppm * estimator.uc_per_ppm, limit_ms)
        transfer.lead_cdeg = lead_cdeg
        if samples <= _FEW_SAMPLES:
            # Current goes with lead * (HALF_TURN - lead); three rounds solve that for the lead.
            wanted = lead_cdeg * (HALF_TURN - lead_cdeg) // (samples * period_ms) * duration_ms
            for _ in range(3):
                transfer.lead_cdeg = max(_SMALLEST_LEAD_CDEG, wanted // (HALF_TURN - transfer.lead_cdeg))
        return transfer

    def _cell_drive(self) -> "Drive | None":
        transfers = [self._transfers[module] for module in sorted(self._transfers)]
        if not transfers:
            return None
        return self._circuit.cell_drive([(each.source, each.target, each.lead_cdeg) for each in transfers])
