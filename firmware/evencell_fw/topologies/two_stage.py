"""Two flyback stages, from the whole string to one cell of each module.

Bank m selects a cell of module m, and leg m enables that module's second stage. The last leg enables the
first stage, which feeds them all: it starts last and stops first.
"""

from ..auto.amounts import worth_moving
from ..auto.policy import AutoPolicy
from ..drive import Drive, Flow
from ..errors import Refused
from ..pack import Pack
from ..policy import OhmicEstimator, Policy
from ..sample import Sample
from ..topology import Topology

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..settings import Row, Settings

_STRING_MARGIN_MV = 300


class TwoStage(Topology):
    SETTINGS: "tuple[Row, ...]" = (
        ("threshold_mv", 7, (1, 500), "spread that counts as balanced"),
        ("max_current_ma", 2000, (50, 5000), "cell current above which a stage is rested"),
        ("overcurrent_ma", 2500, (100, 6000), "converter current that is a fault"),
        ("output_ma", 500, (10, 5000), "that a second stage regulates to"),
        ("efficiency_pct", 50, (1, 100), "from the string to the cell"),
        ("first_stage_mw", 20_000, (100, 1_000_000), "most that the first stage may draw"),
        ("min_string_mv", 5000, (1000, 400_000), "least that the first stage runs from"),
    )
    UNUSED_SETTINGS = ("decision_period_ms", "frequency_hz", "dead_time_ns")

    def __init__(self, pack: Pack, settings: "Settings") -> None:
        super().__init__(pack, settings, pack.modules, legs=pack.modules + 1, late_legs=1 << pack.modules)
        self._no_phases = (0,) * self.leg_count
        self._cells = {1 << cell: cell for cell in range(pack.cells_per_module)}  # of each legal word

    @staticmethod
    def check_settings(settings: "Settings", pack: Pack) -> None:
        if settings.output_ma > settings.max_current_ma:
            raise Refused(f"output_ma ({settings.output_ma}) must not be above max_current_ma")

    def check(self, drive: Drive) -> None:
        for module, word in enumerate(drive.lines):
            if word and self._cells.get(word, self.pack.count) >= self.pack.sizes[module]:
                raise Refused(f"forbidden switch pattern 0x{word:x} in module {module + 1}")
            if drive.legs >> module & 1 and not word:
                raise Refused(f"second stage {module + 1} has no cell connected")
        if drive.legs and drive.legs <= self.late_legs:
            raise Refused("the first stage and a second stage must run together")

    def make_drive(self, targets: list[int], running: bool = True) -> Drive:
        """Charge these cells, at most one in each module."""
        lines, legs = list(self.open_lines), self.late_legs
        for cell in targets:
            module = self.pack.module_of[cell]
            lines[module] |= 1 << cell - self.pack.cells_of(module).start
            legs |= 1 << module
        label = "pack>" + ",".join([str(cell + 1) for cell in targets])
        return Drive(label, tuple(lines), legs if running else 0, self._no_phases)

    def manual_drive(self, selection: list[int], phase_cdeg: int | None) -> Drive:
        """The stages regulate themselves, so any phase starts them."""
        modules = {self.pack.module_of[number - 1] for number in selection if 1 <= number <= self.pack.count}
        if len(modules) != len(selection):
            raise Refused(
                f"select takes a cell to charge, from 1 to {self.pack.count}, or two in different modules"
            )
        return self.make_drive([number - 1 for number in selection], phase_cdeg is not None)

    def make_policy(self, published: bool) -> Policy:
        return Published(self) if published else Auto(self)

    def cell_current_ma(self) -> int:
        """To take charge from one cell is to feed all the others of its module."""
        return self.settings.output_ma // (self.pack.cells_per_module >> 1)

    def input_mw(self, cell_uv: int) -> int:
        """The power taken from the string to charge a cell."""
        return cell_uv // 1000 * self.settings.output_ma // (10 * self.settings.efficiency_pct)

    def model(self, drive: Drive, sample: Sample, flow: Flow) -> None:
        targets, equalizer_ma = self._targets(drive), flow.equalizer_ma
        drawn_ma = -self._input_ma(targets, sample)
        for cell in range(self.pack.count):
            equalizer_ma[cell] = drawn_ma
        for cell in targets:
            equalizer_ma[cell] += self.settings.output_ma
            flow.converter_ma[self.pack.module_of[cell]] = self.settings.output_ma

    def limit(self, drive: Drive, sample: Sample, flow: Flow) -> Drive:
        """The current is fixed, so a stage either runs or rests. The highest targets are rested first."""
        asked = self._targets(drive)
        targets = sorted(asked, key=lambda cell: sample.cell_uv[cell])
        while targets and not self._is_safe(targets, sample, flow):
            targets.pop()
        if len(targets) == len(asked):
            return drive
        return self.make_drive(sorted(targets)) if targets else Drive(drive.label, self.open_lines)

    def _is_safe(self, rising: list[int], sample: Sample, flow: Flow) -> bool:
        settings, cell_uv = self.settings, list(sample.cell_uv)
        if sum(cell_uv) // 1000 < settings.min_string_mv + _STRING_MARGIN_MV:
            return False
        if sum([self.input_mw(cell_uv[cell]) for cell in rising]) > settings.first_stage_mw:
            return False
        drawn_ma = self._input_ma(rising, sample)
        highest_uv = max(cell_uv)
        for cell in rising:
            cell_uv[cell] = highest_uv + 1
        lowest_giver = cell_uv.index(min(cell_uv))
        for cell in (rising[0], rising[-1], lowest_giver):
            least_ma, most_ma = self.current_window_ma(range(cell, cell + 1), sample, flow)
            if not least_ma <= settings.output_ma * (cell in rising) - drawn_ma <= most_ma:
                return False
        return True

    def _targets(self, drive: Drive) -> list[int]:
        return [
            self.pack.cells_of(module).start + self._cells[word]
            for module, word in enumerate(drive.lines)
            if drive.legs >> module & 1
        ]

    def _input_ma(self, targets: list[int], sample: Sample) -> int:
        """The current that every cell gives."""
        input_mw = sum([self.input_mw(sample.cell_uv[cell]) for cell in targets])
        return input_mw * 1000 // max(self.settings.min_string_mv, sum(sample.cell_uv) // 1000)


class Published(Policy):
    """Charges the lowest cell for the time that its gap to the others takes at the output current."""

    def __init__(self, circuit: TwoStage) -> None:
        super().__init__(OhmicEstimator(circuit.pack, circuit.settings))
        self._circuit = circuit
        self._drive: Drive | None = None
        self._left_ms = 0

    def restart(self) -> None:
        super().restart()
        self._left_ms = 0

    def choose(self, sample: Sample, dt_ms: int) -> Drive | None:
        self._left_ms -= dt_ms
        if self._left_ms <= dt_ms >> 1:
            self._drive, self._left_ms = None, 0
            self.balanced = self.estimator.spread_uv() < self._circuit.settings.threshold_mv * 1000
            if not self.balanced:
                self._plan()
            self.mode = "cell" if self._drive else "idle"
        return self._drive

    def _plan(self) -> None:
        pack, settings, ocv_uv = self._circuit.pack, self._circuit.settings, list(self.estimator.ocv_uv)
        lowest_uv = min(ocv_uv)
        others_uv = (sum(ocv_uv) - lowest_uv) // (pack.count - 1)
        if others_uv - lowest_uv >= settings.threshold_mv * 500:
            gap_ppm = pack.soc_ppm(others_uv) - pack.soc_ppm(lowest_uv)
            self._left_ms = gap_ppm * (pack.cell["capacity_mas"] // 1000) // settings.output_ma
            self._drive = self._circuit.make_drive([ocv_uv.index(lowest_uv)])


class Auto(AutoPolicy):
    """Raises each low cell to just under the highest, in as many modules at once as the power allows."""

    def __init__(self, circuit: TwoStage) -> None:
        super().__init__(circuit.pack, circuit.settings, circuit.estimator)
        self._circuit = circuit
        self.restart()

    def restart(self) -> None:
        super().restart()
        self._owed_uc: dict[int, int] = {}  # by target cell
        self._drive: Drive | None = None

    def follow(self, sample: Sample, ran_ms: int) -> bool:
        estimator, owed_uc, output_ma = self.estimator, self._owed_uc, self.settings.output_ma
        before = len(owed_uc)
        for cell in list(owed_uc):
            module = estimator.pack.module_of[cell]
            measured_ma = estimator.converter_ma(sample, module)
            if measured_ma > output_ma >> 2:
                estimator.calibrate(module, measured_ma, output_ma)
            # A stage that a limit rests still uses up its turn, so that no plan grows stale.
            counted_ma = max(measured_ma, output_ma >> 1)
            owed_uc[cell] -= counted_ma * ran_ms
            if owed_uc[cell] < counted_ma * self.settings.sample_period_ms >> 1:
                del owed_uc[cell]
        if len(owed_uc) == before:
            return False
        estimator.catch_up()
        self._drive = None
        return True

    def equalize(self, sample: Sample, dt_ms: int) -> Drive | None:
        if (self.estimator.swept and self._plan()) or (self._owed_uc and self._drive is None):
            self._drive = self._circuit.make_drive(sorted(self._owed_uc))
        self.mode = "cell"
        return self._drive

    def _plan(self) -> bool:
        """Give idle modules a target, the neediest first; return whether any got one."""
        estimator, owed_uc, settings = self.estimator, self._owed_uc, self.settings
        pack, goal = estimator.pack, estimator.goal
        charges, doubts = list(goal.height_ppm), goal.doubt_ppm
        # Every cell pays for what is fed, so a pack that is to empty together is raised only to its middle.
        highest = charges.index(sorted(charges)[pack.count // 3 if goal.empties_together else -1])
        stages = settings.first_stage_mw // max(
            1, self._circuit.input_mw(estimator.ocv_uv[highest]) * 21 // 20
        )
        busy = [pack.module_of[cell] for cell in owed_uc]
        idle = [pack.cells_of(module) for module in range(pack.modules) if module not in busy]
        lowest = [charges.index(min(charges[cells.start : cells.stop]), cells.start) for cells in idle]
        window_ppm = estimator.span_ppm(self.aim_uv(), charges[highest])
        least_uc = settings.output_ma * settings.sample_period_ms
        for cell in sorted(lowest, key=lambda cell: charges[cell]):
            gap_ppm, doubt_ppm = charges[highest] - charges[cell], doubts[highest] + doubts[cell]
            # Overshoot is dear: it makes a new highest cell, which all the others must then follow.
            fits_a_sample = (gap_ppm - doubt_ppm) * estimator.uc_per_ppm > least_uc
            if len(owed_uc) < max(1, stages) and gap_ppm - doubt_ppm > window_ppm and fits_a_sample:
                need_ppm = gap_ppm - (window_ppm >> 1)
                amount_ppm = min(worth_moving(need_ppm, doubt_ppm, window_ppm), goal.longest_ppm)
                owed_uc[cell] = amount_ppm * estimator.uc_per_ppm
        return len(owed_uc) > len(busy)


TOPOLOGY = TwoStage
