"""Phase-shift switched capacitors. Each leg feeds a resonant multiplier, and a tank to one common node."""

from math import exp, pi, sqrt

from ..drive import Drive
from ..errors import Refused
from ..pack import Pack
from .multiplier import MultiplierSystem

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from ..settings import Row, Settings

_QUARTER_TURN = 9000
_HALF_TURN = 18000
_HIGHEST_HZ = 200_000
_PHASE_STEP = 50  # so that noise seldom changes the drive
_NARROWEST_BAND_MV = 100
_ESTIMATE_AGE_MS = 3000


class PsScc(MultiplierSystem):
    SETTINGS: "tuple[Row, ...]" = (
        ("decision_period_ms", 500, (20, 600_000), "published: time between decisions"),
        ("cell_resistance_uohm", 0, (0, 1_000_000), "published: r in V - r I"),
        ("threshold_mv", 50, (1, 500), "auto: spread that counts as balanced"),
        ("battery_drain_pct", 10, (1, 100), "auto: charge that a battery may lose between recharges"),
        ("max_phase_deg", 45, (1, 45), "most that a leg leads or lags"),
        ("boost_pct", 45, (0, 48), "auto: highest frequency, as a share of the multiplier's resonance"),
        ("band_mv", 500, (10, 10_000), "published: module error at full phase"),
        ("module_inductance_nh", 4700, (200, 1_000_000), "from each leg to the common node"),
        ("turns_ratio_pct", 100, (10, 1000), "of the tapped inductor"),
        ("resonant_inductance_nh", 3100, (100, 100_000), "multiplier tank, with leakage"),
        ("resonant_capacitance_nf", 470, (10, 100_000), "multiplier tank"),
        ("resonant_resistance_mohm", 250, (1, 10_000), "multiplier tank"),
        ("diode_mv", 400, (0, 2000), "drop of one multiplier diode"),
        ("share_resistance_mohm", 2478, (10, 20_000), "from the multiplier to each cell"),
    )

    UNUSED_SETTINGS = ("matrix_dead_time_us", "settle_us")

    def __init__(self, pack: Pack, settings: "Settings") -> None:
        super().__init__(pack, settings)
        self._steered = self.in_phase
        self._tank = _tank(settings)
        self._ring = _ringing(*self._tank)

    @staticmethod
    def check_settings(settings: "Settings", pack: Pack) -> None:
        MultiplierSystem.check_settings(settings, pack)
        resonance_hz = _ringing(*_tank(settings))[0]
        if resonance_hz <= 2 * settings.frequency_hz:
            raise Refused(f"the multiplier rings at {resonance_hz} Hz, which must be over twice frequency_hz")

    def check(self, drive: Drive) -> None:
        if drive.legs and max(drive.phase_cdeg) - min(drive.phase_cdeg) > _QUARTER_TURN:
            raise Refused("legs over 90 degrees apart move less charge with more current")
        if drive.frequency_hz and 2 * drive.frequency_hz >= self._ringing()[0]:
            raise Refused(f"at {drive.frequency_hz} Hz the multiplier's current would not stop between edges")

    def multiply(self, drive: Drive, rising_uv: list[int], module_mv: int) -> tuple[int, int]:
        settings = self.settings
        step_down = 100 + settings.turns_ratio_pct
        drive_mv, clamp_mv = module_mv * 50 // step_down, rising_uv[0] // 2000 + settings.diode_mv
        if drive_mv <= clamp_mv:
            return 0, 0
        kept = self._ringing()[1]
        siemens = 2e-9 * (drive.frequency_hz or settings.frequency_hz) * settings.resonant_capacitance_nf
        siemens *= 1 + kept
        # After each edge the tank rings out, and then back if enough swing is left to open the diodes.
        if kept * drive_mv > clamp_mv:
            siemens /= 1 + kept * kept
            out_ma, back_ma = siemens * (drive_mv + kept * clamp_mv), siemens * (kept * drive_mv - clamp_mv)
        else:
            out_ma, back_ma = siemens * (drive_mv - clamp_mv) / (1 - kept), 0
        return self.level_uv(rising_uv, int(out_ma + back_ma)), int(out_ma - back_ma) * 100 // step_down

    def links_ma(self, drive: Drive, module_mv: list[int]) -> list[int]:
        running = [module for module in range(self.leg_count) if drive.legs >> module & 1]
        phases, out_ma = drive.phase_cdeg, [0] * self.leg_count
        all_mohm = len(running) * self._star_mohm(drive.frequency_hz or self.settings.frequency_hz)
        for place, near in enumerate(running):
            for far in running[:place]:
                lead = phases[near] - phases[far]
                transfer = lead * (_HALF_TURN - abs(lead)) // 648_000  # 1000 d (1 - 2 |d|)
                out_ma[near] += transfer * module_mv[far] // all_mohm
                out_ma[far] -= transfer * module_mv[near] // all_mohm
        return out_ma

    def weaken_link(self, drive: Drive, module: int, out_ma: int, module_mv: list[int]) -> Drive:
        phases = tuple([_stepped(cdeg // 3) for cdeg in drive.phase_cdeg])
        return Drive(drive.label, (), drive.legs, phases, None, drive.frequency_hz)

    def steer(self, cell_uv: "Sequence[int]", published: bool) -> Drive:
        """Each leg leads in proportion to its module's excess over the mean, up to the full phase."""
        module_mv = self.module_mv(cell_uv)
        band_mv = self.settings.band_mv if published else self._stable_band_mv(max(module_mv))
        full_cdeg, mean_mv = self.settings.max_phase_deg * 100, sum(module_mv) // self.leg_count
        phases = tuple(
            [_stepped(max(-band_mv, min(band_mv, mv - mean_mv)) * full_cdeg // band_mv) for mv in module_mv]
        )
        # A higher frequency weakens the links, so it waits until they have phase to spare.
        boost = not published and max(phases) < full_cdeg and min(phases) > -full_cdeg
        frequency_hz = self._boosted_hz(cell_uv, module_mv) if boost else 0
        if phases != self._steered.phase_cdeg or frequency_hz != self._steered.frequency_hz:
            self._steered = Drive("all", (), self.in_phase.legs, phases, None, frequency_hz)
        return self._steered

    def _boosted_hz(self, cell_uv: "Sequence[int]", module_mv: list[int]) -> int:
        """More multiplier current, while the highest cell gets none: after that it only adds loss."""
        size, highest_uv = self.pack.cells_per_module, max(cell_uv)
        module = list(cell_uv).index(highest_uv) // size
        rising_uv = sorted(cell_uv[module * size : (module + 1) * size])
        if self.multiply(self.in_phase, rising_uv, module_mv[module])[0] >= highest_uv:
            return 0
        boosted_hz = self._ringing()[0] * self.settings.boost_pct // 100_000 * 1000
        return max(self.settings.frequency_hz, min(_HIGHEST_HZ, boosted_hz))

    def _stable_band_mv(self, module_mv: int) -> int:
        """Twice what full phase can move a module's estimate before the loop answers: it cannot ring."""
        settings = self.settings
        full_ma = module_mv * settings.max_phase_deg * 25 // (9 * self._star_mohm(settings.frequency_hz))
        drift_mohm = self.pack.drift_mohm(settings.sample_period_ms + _ESTIMATE_AGE_MS)
        cell_mohm: int = self.pack.cell["r0_uohm"] // 1000 + drift_mohm
        return max(_NARROWEST_BAND_MV, full_ma * cell_mohm // 500 * self.pack.cells_per_module)

    def _ringing(self) -> tuple[int, float]:
        tank = _tank(self.settings)
        if tank != self._tank:
            self._tank, self._ring = tank, _ringing(*tank)
        return self._ring

    def _star_mohm(self, frequency_hz: int) -> int:
        """4 f L"""
        return frequency_hz // 1000 * self.settings.module_inductance_nh // 250


def _tank(settings: "Settings") -> tuple[int, int, int, int]:
    return (
        settings.turns_ratio_pct,
        settings.resonant_inductance_nh,
        settings.resonant_capacitance_nf,
        settings.resonant_resistance_mohm,
    )


def _ringing(
    turns_pct: int, inductance_nh: int, capacitance_nf: int, resistance_mohm: int
) -> tuple[int, float]:
    """The multiplier tank's frequency (0 if it is overdamped), and the swing that half a ring keeps."""
    henries = inductance_nh * 1e-9 / (1 + turns_pct / 100) ** 2
    damping = resistance_mohm / (2000 * henries)
    rate = sqrt(max(1, 1e9 / (henries * capacitance_nf) - damping * damping))
    return int(rate / (2 * pi)), exp(-damping * pi / rate)


def _stepped(phase_cdeg: int) -> int:
    return (phase_cdeg + _PHASE_STEP // 2) // _PHASE_STEP * _PHASE_STEP


TOPOLOGY = PsScc
