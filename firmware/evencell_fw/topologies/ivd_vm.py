"""Inductive divider and voltage multiplier. All legs run in phase, and a capacitor joins adjacent ones."""

from math import exp

from ..drive import Drive
from ..errors import Refused
from .multiplier import MultiplierSystem

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..settings import Row


class IvdVm(MultiplierSystem):
    SETTINGS: "tuple[Row, ...]" = (
        ("max_current_ma", 6000, (50, 7000), "mean current above which a leg is rested"),
        ("overcurrent_ma", 7500, (100, 8000), "converter current that is a fault"),
        ("battery_drain_pct", 10, (1, 100), "auto: charge that a battery may lose between recharges"),
        ("series_inductance_nh", 4700, (200, 1_000_000), "divider, from the leg"),
        ("shunt_inductance_nh", 8200, (200, 1_000_000), "divider, across the multiplier"),
        ("diode_mv", 300, (0, 2000), "drop of one multiplier diode"),
        ("share_resistance_mohm", 353, (10, 20_000), "from the multiplier to each cell"),
        ("module_capacitance_uf", 33, (1, 10_000), "between adjacent legs"),
        ("module_resistance_mohm", 217, (10, 10_000), "in series with that capacitor"),
    )

    UNUSED_SETTINGS = ("decision_period_ms", "matrix_dead_time_us", "settle_us")

    def check(self, drive: Drive) -> None:
        if any(drive.phase_cdeg):
            raise Refused("ivd-vm's legs must run in phase: only resistance limits the current between them")

    def multiply(self, drive: Drive, rising_uv: list[int], module_mv: int) -> tuple[int, int]:
        settings = self.settings
        series_nh, diodes_mv = settings.series_inductance_nh, 2 * settings.diode_mv
        # The module voltage at which the divided square wave just reaches the lowest cell.
        onset_mv = (rising_uv[0] // 1000 + diodes_mv) * (1 + series_nh / settings.shunt_inductance_nh)
        if module_mv <= onset_mv:
            return 0, 0
        ohms = 32e-9 * settings.frequency_hz * series_nh
        shared_ma = int((module_mv - onset_mv * onset_mv / module_mv) / ohms)
        level_uv = self.level_uv(rising_uv, shared_ma)
        return level_uv, shared_ma * (level_uv // 1000 + diodes_mv) // module_mv  # by energy balance

    def links_ma(self, drive: Drive, module_mv: list[int]) -> list[int]:
        link_mohm = self._link_mohm()
        out_ma = [0] * self.leg_count
        for upper in range(1, self.leg_count):
            if drive.legs >> upper - 1 & 3 == 3:
                down_ma = (module_mv[upper] - module_mv[upper - 1]) * 1000 // link_mohm
                out_ma[upper] += down_ma
                out_ma[upper - 1] -= down_ma
        return out_ma

    def weaken_link(self, drive: Drive, module: int, out_ma: int, module_mv: list[int]) -> Drive:
        """A link cannot be throttled, only broken, by resting the leg at one end."""
        running = [other for other in (module - 1, module + 1) if other >= 0 and drive.legs >> other & 1]
        other = min(running, key=lambda other: module_mv[other] if out_ma > 0 else -module_mv[other])
        inflow_ma = (module_mv[other] - module_mv[module]) * 1000 // self._link_mohm()
        # Across a gap too wide to bridge the higher module runs on, so that its losses close the gap.
        return drive.without_leg(module if inflow_ma > self.settings.max_current_ma * 3 // 4 else other)

    def _link_mohm(self) -> int:
        """coth(1 / (4 f R C)) / (f C)"""
        siemens = self.settings.frequency_hz * 1e-6 * self.settings.module_capacitance_uf
        decay = exp(-500 / (siemens * self.settings.module_resistance_mohm))
        return int(1000 * (1 + decay) / ((1 - decay) * siemens))


TOPOLOGY = IvdVm
