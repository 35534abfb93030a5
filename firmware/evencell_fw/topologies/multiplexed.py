"""One three-winding flyback converter, multiplexed between any two cells.

Each period has two halves. The first joins the source cell to the primary; the second joins the target cell
to a secondary, until the winding's current has run out. The switches themselves change at this rate, from
the board's pulse generator, and every sample is taken in a pause.
"""

from math import exp, log

from ..auto.amounts import worth_moving
from ..auto.policy import AutoPolicy
from ..curve import FULL_PPM
from ..drive import Drive, Flow
from ..errors import Refused
from ..pack import Pack
from ..policy import PeriodicPolicy, Policy
from ..sample import Sample
from ..topology import Topology

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..settings import Row, Settings

_SHORTEST_ON_NS = 1000
_SHORTEST_FALL_NS = 200  # the pulse generator needs a few cycles for each step
_LONGEST_PERIOD_NS = 2_000_000
_RESET_MARGIN = 1.2  # for the inductance's tolerance, and for drift until the next check
_RETIME_MS = 1000


class Multiplexed(Topology):
    SETTINGS: "tuple[Row, ...]" = (
        ("threshold_mv", 7, (1, 500), "auto: spread that counts as balanced"),
        ("speed_pct", 50, (5, 100), "auto: on-time as a share of 2 L / R; less is more efficient"),
        ("max_frequency_hz", 40_000, (500, 50_000), "auto: fastest that the switches may go"),
        ("published_threshold_mv", 1, (1, 500), "published: spread that counts as balanced"),
        ("decision_period_ms", 64, (20, 600_000), "published: time between decisions"),
        ("cell_resistance_uohm", 0, (0, 1_000_000), "published: r in V - r I"),
        ("frequency_hz", 4000, (500, 50_000), "published: switching frequency"),
        ("duty_pct", 50, (1, 95), "published: the first half's share of the period"),
        ("gap_ns", 200, (100, 5000), "dead time between the halves"),
        ("max_current_ma", 5500, (50, 7000), "mean current that the drive is limited to"),
        ("overcurrent_ma", 7000, (100, 8000), "converter current that is a fault"),
        ("max_peak_ma", 12_000, (100, 18_000), "winding current that the drive is limited to"),
        # Short, since the current sensor's filter must still show the transfer when the sample is taken.
        ("decay_us", 100, (100, 1000), "wait after the last pulse"),
        ("matrix_dead_time_us", 500, (100, 2000), "further wait, for the buses to go dead"),
        ("inductance_nh", 44_000, (500, 1_000_000), "of each winding"),
        ("loop_resistance_mohm", 380, (10, 10_000), "of either half, without the cell"),
        ("diode_mv", 400, (0, 2000), "drop of a secondary's one-way switch"),
        ("clamp_mv", 25_000, (5000, 200_000), "of the Zeners that carry the current in a gap"),
    )
    UNUSED_SETTINGS = ("dead_time_ns",)
    quiet_samples = True

    def __init__(self, pack: Pack, settings: "Settings") -> None:
        super().__init__(pack, settings, banks=1, legs=0)
        self._primary = 2 << pack.count
        self.probe = Drive("probe", (0b11,))

    @staticmethod
    def check_settings(settings: "Settings", pack: Pack) -> None:
        if pack.modules != 1:
            raise Refused("multiplexed serves one module")
        on_ns, period_ns = _published_timing(settings)
        full_mv = settings.overvoltage_mv
        needed_ns = Pulse(settings, pack, on_ns, full_mv, full_mv).least_period_ns
        if on_ns < _SHORTEST_ON_NS or needed_ns > period_ns:
            raise Refused(
                f"duty_pct and frequency_hz give {on_ns} ns on in {period_ns}: the on-time must be at least "
                f"{_SHORTEST_ON_NS}, and the current needs {needed_ns} to rise and reach zero again"
            )

    def check(self, drive: Drive) -> None:
        word = drive.lines[0]
        if not drive.pulses:
            if word and word != 3 << self._cell_of(word):
                raise Refused(f"forbidden switch pattern 0x{word:x}: only one cell's taps may stay closed")
            return
        first, second, on_ns, gap_ns, period_ns = drive.pulses
        source, target = self._cell_of(first), self._cell_of(second)
        if word or source == target or (first, second) != self._words(source, target):
            raise Refused(f"forbidden switch patterns 0x{first:x} then 0x{second:x}")
        if gap_ns < self.settings.gap_ns:
            raise Refused(f"{gap_ns} ns between the halves is under gap_ns")
        if (
            on_ns < _SHORTEST_ON_NS
            or not on_ns + 2 * gap_ns + _SHORTEST_FALL_NS <= period_ns <= _LONGEST_PERIOD_NS
        ):
            raise Refused(f"{on_ns} ns on in a period of {period_ns} cannot be pulsed")

    def make_drive(self, source: int, target: int, on_ns: int, period_ns: int) -> Drive:
        pulses = self._words(source, target) + (on_ns, self.settings.gap_ns, period_ns)
        return Drive(f"{source + 1}>{target + 1}", (0,), pulses=pulses)

    def manual_drive(self, selection: list[int], phase_cdeg: int | None) -> Drive:
        """The phase is the on-time, in degrees of the period. Without one, only the source's taps close."""
        if len(set(selection)) != 2 or not 1 <= min(selection) < max(selection) <= self.pack.count:
            raise Refused(f"select takes two different cells, from 1 to {self.pack.count}")
        source, target = selection[0] - 1, selection[1] - 1
        if not phase_cdeg:
            return Drive(f"{source + 1}>{target + 1}", (3 << source,))
        if phase_cdeg < 0:
            source, target = target, source
        period_ns = _published_timing(self.settings)[1]
        return self.make_drive(source, target, period_ns // 360 * abs(phase_cdeg) // 100, period_ns)

    def make_policy(self, published: bool) -> Policy:
        return Published(self) if published else Auto(self)

    def cell_current_ma(self) -> int:
        cell_mv = self.pack.curve.ocv_uv(FULL_PPM // 2) // 1000
        pulse = Pulse(self.settings, self.pack, self.auto_on_ns(), cell_mv, cell_mv)
        return min(self.settings.max_current_ma, int(pulse.given_pc / pulse.least_period_ns))

    def auto_on_ns(self) -> int:
        settings = self.settings
        on_ns = settings.inductance_nh / _loop_ohms(settings, self.pack) * settings.speed_pct / 50
        return max(_SHORTEST_ON_NS, min(_LONGEST_PERIOD_NS >> 1, int(on_ns)))

    def pulse(self, source: int, target: int, on_ns: int, sample: Sample) -> "Pulse":
        return Pulse(
            self.settings, self.pack, on_ns, sample.cell_uv[source] // 1000, sample.cell_uv[target] // 1000
        )

    def model(self, drive: Drive, sample: Sample, flow: Flow) -> None:
        if drive.pulses:
            first, second, on_ns, _, period_ns = drive.pulses
            source, target = self._cell_of(first), self._cell_of(second)
            pulse = self.pulse(source, target, on_ns, sample)
            flow.converter_ma[0] = int(pulse.given_pc / period_ns)
            flow.equalizer_ma[source] = -flow.converter_ma[0]
            flow.equalizer_ma[target] = int(pulse.taken_pc / period_ns)

    def limit(self, drive: Drive, sample: Sample, flow: Flow) -> Drive:
        """Shorten the on-time until the current reaches zero in each period and keeps to its limits."""
        if not drive.pulses:
            return drive
        first, second, asked_ns, gap_ns, period_ns = drive.pulses
        source, target = self._cell_of(first), self._cell_of(second)
        give_ma = -self.current_window_ma(range(source, source + 1), sample, flow)[0]
        take_ma = self.current_window_ma(range(target, target + 1), sample, flow)[1]
        on_ns = asked_ns
        while give_ma and take_ma and on_ns >= _SHORTEST_ON_NS:
            pulse = self.pulse(source, target, on_ns, sample)
            if (
                pulse.least_period_ns <= period_ns
                and pulse.peak_ma <= self.settings.max_peak_ma
                and pulse.given_pc / period_ns <= give_ma
                and pulse.taken_pc / period_ns <= take_ma
            ):
                shortened = first, second, on_ns, gap_ns, period_ns
                return drive if on_ns == asked_ns else Drive(drive.label, drive.lines, pulses=shortened)
            on_ns = on_ns * 3 >> 2
        return Drive(drive.label, self.open_lines)

    def _words(self, source: int, target: int) -> tuple[int, int]:
        """Odd and even cells reach the buses in opposite senses, so their parities choose the secondary."""
        secondary = (2 if (source ^ target) & 1 == 0 else 8) << (target & 1)
        return 3 << source | self._primary, 3 << target | secondary * self._primary

    def _cell_of(self, word: int) -> int:
        """The cell above the lowest tap that a word closes."""
        for cell in range(self.pack.count):
            if word >> cell & 1:
                return cell
        raise Refused(f"forbidden switch pattern 0x{word:x}: it joins no cell")


class Pulse:
    """One rise of the winding's current from zero and its fall back, with the charge that each half moves."""

    def __init__(self, settings: "Settings", pack: Pack, on_ns: int, source_mv: int, target_mv: int) -> None:
        ohms = _loop_ohms(settings, pack)
        tau_ns = settings.inductance_nh / ohms
        rising_to_ma, falling_to_ma = source_mv / ohms, max(1, target_mv + settings.diode_mv) / ohms
        self.peak_ma = rising_to_ma * (1 - exp(-on_ns / tau_ns))
        left_ma = max(0, self.peak_ma - settings.clamp_mv * settings.gap_ns / settings.inductance_nh)
        self.given_pc = rising_to_ma * on_ns - self.peak_ma * tau_ns
        self.taken_pc = tau_ns * (left_ma - falling_to_ma * log(1 + left_ma / falling_to_ma))
        # From the full peak, since the real gap is shorter by however long the switches take to open.
        fall_ns = tau_ns * log(1 + self.peak_ma / falling_to_ma)
        self.least_period_ns = on_ns + int(fall_ns * _RESET_MARGIN) + 2 * settings.gap_ns + _SHORTEST_FALL_NS


def _loop_ohms(settings: "Settings", pack: Pack) -> float:
    cell_uohm: int = pack.cell["r0_uohm"]
    return settings.loop_resistance_mohm / 1e3 + cell_uohm / 1e6


def _published_timing(settings: "Settings") -> tuple[int, int]:
    period_ns = 1_000_000_000 // settings.frequency_hz
    return period_ns * settings.duty_pct // 100, period_ns


class Published(PeriodicPolicy):
    """From the highest reading to the lowest, at a fixed frequency and duty."""

    def __init__(self, circuit: Multiplexed) -> None:
        super().__init__(circuit.pack, circuit.settings)
        self._circuit = circuit

    def decide(self) -> Drive | None:
        cell_uv = list(self.estimator.ocv_uv)
        self.balanced = self.estimator.spread_uv() <= self.settings.published_threshold_mv * 1000
        self.mode = "idle" if self.balanced else "cell"
        if self.balanced:
            return None
        source, target = cell_uv.index(max(cell_uv)), cell_uv.index(min(cell_uv))
        return self._circuit.make_drive(source, target, *_published_timing(self.settings))


class Auto(AutoPolicy):
    """Holds a pair until one of the two reaches the level where all will end. No period has idle time."""

    def __init__(self, circuit: Multiplexed) -> None:
        super().__init__(circuit.pack, circuit.settings, circuit.estimator)
        self._circuit = circuit
        self.estimator.overpotential.quiet = True
        self._drive: Drive | None = None
        self._source = self._target = self._give_uc = self._slack_uc = self._retime_ms = 0

    def restart(self) -> None:
        super().restart()
        self._drive = None

    def follow(self, sample: Sample, ran_ms: int) -> bool:
        if self._drive is None or not ran_ms:
            return False
        given_ma = -self.estimator.equalizer_ma[self._source]
        self._give_uc -= given_ma * ran_ms
        self._retime_ms -= ran_ms
        # Without current, a limit is holding the transfer back, and the plan would grow stale.
        if not given_ma or self._give_uc <= self._slack_uc:
            self._drive = None
            self.estimator.catch_up()
        elif self._retime_ms <= 0 or self._give_uc < given_ma * self.settings.sample_period_ms:
            self._drive = self._timed_drive(sample)
        return self._drive is None

    def equalize(self, sample: Sample, dt_ms: int) -> Drive | None:
        if self._drive is None and self.estimator.swept and self._plan(sample):
            self._drive = self._timed_drive(sample)
        self.mode = "cell"
        return self._drive

    def _plan(self, sample: Sample) -> bool:
        estimator = self.estimator
        charges, doubts = list(estimator.goal.height_ppm), estimator.goal.doubt_ppm
        highest, lowest = max(charges), min(charges)
        self._source, self._target = source, target = charges.index(highest), charges.index(lowest)
        level, doubt_ppm = sum(charges) // len(charges), doubts[source] + doubts[target]
        window_ppm = estimator.span_ppm(self.aim_uv(), level)
        if highest - lowest - doubt_ppm <= window_ppm:
            return False
        pulse = self._circuit.pulse(source, target, self._circuit.auto_on_ns(), sample)
        efficiency = max(0.05, pulse.taken_pc / max(1, pulse.given_pc))
        # All end where the surplus above, less its losses, fills the deficit below.
        for _ in range(2):
            above = [charge for charge in charges if charge > level]
            weight = len(charges) - (1 - efficiency) * len(above)
            level = int((sum(charges) - (1 - efficiency) * sum(above)) / weight)
        give_ppm = min(highest - level, int((level - lowest) / efficiency))
        sure_ppm = int(worth_moving(highest - lowest, doubt_ppm, window_ppm) / (1 + efficiency))
        self._give_uc = (
            max(window_ppm >> 2, min(give_ppm, sure_ppm, estimator.goal.longest_ppm)) * estimator.uc_per_ppm
        )
        self._slack_uc = window_ppm * estimator.uc_per_ppm >> 4
        return True

    def _timed_drive(self, sample: Sample) -> Drive:
        """At the edge of continuous conduction; slower where one sample would overshoot."""
        settings, source, target, on_ns = (
            self.settings,
            self._source,
            self._target,
            self._circuit.auto_on_ns(),
        )
        pulse = self._circuit.pulse(source, target, on_ns, sample)
        unhurried_ns = int(pulse.given_pc * settings.sample_period_ms / max(1, self._give_uc))
        period_ns = max(pulse.least_period_ns, 1_000_000_000 // settings.max_frequency_hz, unhurried_ns)
        period_ns += -period_ns % 1000  # whole microseconds, so that noise seldom changes it
        if period_ns > _LONGEST_PERIOD_NS:
            on_ns = max(_SHORTEST_ON_NS, int(on_ns * (_LONGEST_PERIOD_NS / period_ns) ** 0.5))
            period_ns = _LONGEST_PERIOD_NS
        self._retime_ms = _RETIME_MS
        return self._circuit.make_drive(source, target, on_ns, period_ns)


TOPOLOGY = Multiplexed
