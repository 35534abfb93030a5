"""What ps-scc and ivd-vm share: a leg for each module, which feeds a voltage multiplier and a link.

The multiplier draws from its whole module and charges the lowest cells, with no control. The link carries
charge to or from the other modules whose legs run. There is no matrix.
"""

from ..auto.policy import AutoPolicy
from ..drive import Drive, Flow
from ..errors import Refused
from ..pack import Pack
from ..policy import PeriodicPolicy, Policy
from ..sample import Sample
from ..topology import Topology

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from ..settings import Settings

_LEAST_JUDGED_MA = 80
_LEAST_USEFUL_MA = 5
_NEAR_EMPTY_PPM = 100_000
_SURELY_POSITIVE_MV = 1000  # of a module; under it the legs move next to nothing anyway


class MultiplierSystem(Topology):
    def __init__(self, pack: Pack, settings: "Settings") -> None:
        super().__init__(pack, settings, banks=0, legs=pack.modules)
        self.in_phase = Drive("all", (), (1 << pack.modules) - 1, (0,) * pack.modules)

    @staticmethod
    def check_settings(settings: "Settings", pack: Pack) -> None:
        if min(pack.sizes) != max(pack.sizes):
            raise Refused("this circuit brings its modules to one voltage, so they must be equal")

    def multiply(self, drive: Drive, rising_uv: list[int], module_mv: int) -> tuple[int, int]:
        """For one module's sorted cells: the multiplier's level, and the current it draws from them all."""
        raise NotImplementedError

    def links_ma(self, drive: Drive, module_mv: list[int]) -> list[int]:
        """The current out of each module into the others."""
        raise NotImplementedError

    def weaken_link(self, drive: Drive, module: int, out_ma: int, module_mv: list[int]) -> Drive:
        """A drive under which less of this current flows through a module's link."""
        raise NotImplementedError

    def steer(self, cell_uv: "Sequence[int]", published: bool) -> Drive:
        """The drive for a pack that is not yet balanced."""
        return self.in_phase

    def check(self, drive: Drive) -> None:
        """Without a matrix, no choice of legs can short a cell."""

    def make_policy(self, published: bool) -> Policy:
        return Published(self) if published else Auto(self)

    def manual_drive(self, selection: list[int], phase_cdeg: int | None) -> Drive:
        if (
            len(set(selection)) != len(selection)
            or not 1 <= min(selection) <= max(selection) <= self.leg_count
        ):
            raise Refused(f"select takes one module or two, from 1 to {self.leg_count}")
        label = ">".join([f"m{number}" for number in selection])
        if phase_cdeg is None:
            return Drive(label, ())
        phases = [0] * self.leg_count
        if len(selection) == 2:
            phases[selection[0] - 1] = phase_cdeg
        return Drive(label, (), sum([1 << number - 1 for number in selection]), tuple(phases))

    def least_judged_ma(self, flow: Flow) -> int:
        # Where a link feeds a multiplier, the sensor reads only their small difference.
        return max(_LEAST_JUDGED_MA, max(flow.converter_ma) >> 1)

    def model(self, drive: Drive, sample: Sample, flow: Flow) -> None:
        size, cell_uv, equalizer_ma = self.pack.cells_per_module, sample.cell_uv, flow.equalizer_ma
        share_mohm = self.settings.share_resistance_mohm
        module_mv = self.module_mv(cell_uv)
        for module, out_ma in enumerate(self.links_ma(drive, module_mv)):
            if drive.legs >> module & 1:
                first = module * size
                level_uv, drawn_ma = self.multiply(
                    drive, sorted(cell_uv[first : first + size]), module_mv[module]
                )
                flow.converter_ma[module] = drawn_ma = drawn_ma + out_ma
                for cell in range(first, first + size):
                    below_uv = level_uv - cell_uv[cell]
                    equalizer_ma[cell] = below_uv // share_mohm - drawn_ma if below_uv > 0 else -drawn_ma

    def limit(self, drive: Drive, sample: Sample, flow: Flow) -> Drive:
        """Weaken each link that carries too much; rest each leg that is unsafe even so."""
        module_mv = self.module_mv(sample.cell_uv)
        if not min(sample.cell_uv) and max(module_mv) < _SURELY_POSITIVE_MV:
            # Every module may be reversed, and the links would then work backwards.
            for module in range(self.leg_count):
                drive = drive.without_leg(module)
        links_ma = self.links_ma(drive, module_mv)
        windows = [
            self._link_window_ma(drive, module, mv, sample, flow) for module, mv in enumerate(module_mv)
        ]
        while drive.legs:
            for module, out_ma in enumerate(links_ma):
                least_ma, most_ma = windows[module]
                if drive.legs >> module & 1 and not least_ma <= out_ma <= most_ma:
                    if out_ma > max(0, most_ma) or out_ma < min(0, least_ma):
                        drive = self.weaken_link(drive, module, out_ma, module_mv)
                    else:
                        drive = drive.without_leg(module)
                    links_ma = self.links_ma(drive, module_mv)
                    break
            else:
                break
        return drive

    def module_mv(self, cell_uv: "Sequence[int]") -> list[int]:
        size = self.pack.cells_per_module
        return [sum(cell_uv[first : first + size]) // 1000 for first in range(0, self.pack.count, size)]

    def level_uv(self, rising_uv: list[int], shared_ma: int) -> int:
        """The voltage below which a cell gets a share of the multiplier's current."""
        level_uv = total_uv = shared_ma * self.settings.share_resistance_mohm + rising_uv[0]
        for sharing in range(1, len(rising_uv)):
            if rising_uv[sharing] >= level_uv:
                break
            total_uv += rising_uv[sharing]
            level_uv = total_uv // (sharing + 1)
        return level_uv

    def _link_window_ma(
        self, drive: Drive, module: int, module_mv: int, sample: Sample, flow: Flow
    ) -> tuple[int, int]:
        """The least and most current out through the link that the module's extreme cells allow."""
        first = module * self.pack.cells_per_module
        cells_uv = list(sample.cell_uv[first : first + self.pack.cells_per_module])
        rising_uv = sorted(cells_uv)
        level_uv, drawn_ma = self.multiply(drive, rising_uv, module_mv)
        least_ma, most_ma = -self.settings.max_current_ma, self.settings.max_current_ma
        for cell_uv in (rising_uv[0], rising_uv[-1]):
            cell = first + cells_uv.index(cell_uv)
            own_ma = max(0, level_uv - cell_uv) // self.settings.share_resistance_mohm - drawn_ma
            low_ma, high_ma = self.current_window_ma(range(cell, cell + 1), sample, flow)
            # Beyond a limit the link may undo none of the multiplier's help: their difference is too unsure.
            if cell_uv > self.settings.overvoltage_mv * 1000:
                high_ma = min(high_ma, own_ma)
            elif cell_uv <= self.settings.undervoltage_mv * 1000:  # a reversed capacitor reads 0 V
                low_ma = max(low_ma, own_ma)
            least_ma, most_ma = max(least_ma, own_ma - high_ma), min(most_ma, own_ma - low_ma)
        return least_ma, min(most_ma, self.settings.max_current_ma - drawn_ma)


class Published(PeriodicPolicy):
    """The legs never stop, so the pack is never reported balanced."""

    def __init__(self, circuit: MultiplierSystem) -> None:
        super().__init__(circuit.pack, circuit.settings)
        self._circuit = circuit

    def decide(self) -> Drive | None:
        self.mode = "running"
        return self._circuit.steer(self.estimator.ocv_uv, True)


class Auto(AutoPolicy):
    """Runs the legs only while they have something to do: running, they drain even a balanced pack."""

    def __init__(self, circuit: MultiplierSystem) -> None:
        super().__init__(circuit.pack, circuit.settings, circuit.estimator)
        self._circuit = circuit
        self.restart()

    def restart(self) -> None:
        super().restart()
        self._drive: Drive | None = None
        self._drained_mas = self._uncounted_ms = 0
        self._spent = False

    def choose(self, sample: Sample, dt_ms: int) -> Drive | None:
        drive = super().choose(sample, dt_ms)
        if self._spent and not self.balanced:
            self.mode = "spent"
        return drive

    def equalize(self, sample: Sample, dt_ms: int) -> Drive | None:
        self._uncounted_ms += dt_ms
        if self.estimator.swept:
            if self._circuit.pack.cell["kind"] == "battery":
                self._count_drain(sample)
            self._uncounted_ms = 0
            self._drive = None if self._spent else self._decide()
        self.mode = "running"
        return self._drive

    def _count_drain(self, sample: Sample) -> None:
        """A battery's voltages differ so little that a multiplier can empty it before they meet."""
        estimator = self.estimator
        allowed_mas = estimator.pack.cell["capacity_mas"] // 100 * self.settings.battery_drain_pct
        drain_ma = -sum(estimator.equalizer_ma) // estimator.pack.count
        charger_ma = 0 if estimator.at_rest else max(0, sample.string_ma)
        self._drained_mas = max(0, self._drained_mas + (drain_ma - charger_ma) * self._uncounted_ms // 1000)
        lowest_ppm = min(estimator.charge_ppm)
        lowest_ma = estimator.equalizer_ma[list(estimator.charge_ppm).index(lowest_ppm)]
        if lowest_ppm < _NEAR_EMPTY_PPM and lowest_ma < 0 and lowest_ma + charger_ma < 0:
            self._drained_mas = allowed_mas
        if self._drained_mas >= allowed_mas and not self._spent:
            self._spent = True
            self.notice = "equalizing waits for a recharge: it would drain the battery too far"
        self._spent &= self._drained_mas > 0

    def _decide(self) -> Drive | None:
        circuit, estimator = self._circuit, self.estimator
        aim_uv = self.aim_uv() * (7 if self._drive else 8) >> 3  # so that noise cannot restart the legs
        if estimator.least_spread_ppm <= estimator.span_ppm(aim_uv, estimator.charge_ppm[0]):
            return None
        module_mv = circuit.module_mv(estimator.ocv_uv)
        highest_mv, size = max(module_mv), circuit.pack.cells_per_module
        if highest_mv - min(module_mv) < aim_uv // 1000:
            # The links have done their work, and near 0 V the multipliers' diodes block.
            lowest_uv = [min(estimator.ocv_uv)] * size
            if circuit.multiply(circuit.in_phase, lowest_uv, highest_mv)[1] < _LEAST_USEFUL_MA:
                return None
        return circuit.steer(estimator.ocv_uv, False)
