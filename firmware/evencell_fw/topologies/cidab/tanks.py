"""The currents in the tanks, and the leads that keep them within limits.

Every port but the first is fed through one tank, which has that port's number. A lead is the phase by which
the feeding port is ahead, in hundredths of a degree.
"""

from ...errors import Refused

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ...settings import Settings

QUARTER_TURN = 9000
HALF_TURN = 18000

_HIGHEST_MV = 40_000  # six cells at the top of the front end's range
_SHAPE_SCALE = 324  # HALF_TURN ** 2 / 1e6
_LOSS_SCALE = 3285  # 32,000 / pi ** 2 turns 8 f L into the fundamental's R / X ** 2; harmonics add 1 %
_USABLE_PCT = 90  # of each limit; the rest is for the model's error, and drift until the next review
_OVERCUT_PCT = 106  # current falls more slowly than phase
_LEAD_STEP_CDEG = 25  # so that noise seldom changes a limited lead
_MOST_CUTS = 6


def feeder(port: int) -> int:
    """A module's X feeds its Y and the next module's X."""
    return (port - 1) & ~1


def transfer_ma_per_10_v(lead_cdeg: int, impedance_mohm: int) -> int:
    """The phase-shift law, d (1/2 - |d|) / (2 f L): lossless current for the voltage at the far port."""
    return abs(lead_cdeg) * (HALF_TURN - abs(lead_cdeg)) // _SHAPE_SCALE * 10 // impedance_mohm


def _cosine_permille(lead_cdeg: int) -> int:
    """A parabola that is exact at 0 and near 60 degrees."""
    return 1000 - (lead_cdeg // 100) ** 2 * 10 // 72


class Tanks:
    """Connect each port in order, then solve; or bound the connected ones and ask for the allowed leads."""

    def __init__(self, ports: int, settings: "Settings") -> None:
        self._settings = settings
        self._cells_mv = [0] * ports
        self._port_mv = self._cells_mv  # behind the matrix's resistance
        self._out_ma = [0] * ports
        self._may_give_ma = [0] * ports
        self._may_take_ma = [0] * ports
        self._leads = [0] * ports
        self._impedance_mohm = [0] * ports  # 0 unless the legs at both ends run

    def impedance_mohm(self, port: int) -> int:
        """8 f L, for the tank that feeds a port."""
        settings = self._settings
        inductance_nh = settings.inductance_nh if port & 1 else settings.module_inductance_nh
        return settings.frequency_hz // 100 * inductance_nh // 1250

    def connect(self, port: int, cells_mv: int, lead_cdeg: int, running: int) -> None:
        self._cells_mv[port] = cells_mv
        self._leads[port] = lead_cdeg
        self._impedance_mohm[port] = self.impedance_mohm(port) if running else 0

    def bound(self, port: int, least_ma: int, most_ma: int) -> None:
        """Give a connected port the window for the current into it."""
        self._may_give_ma[port] = -least_ma * _USABLE_PCT // 100
        self._may_take_ma[port] = most_ma * _USABLE_PCT // 100
        if self._impedance_mohm[port] and _gap_mv(self._cells_mv, port) > self.peak_allows_mv(port):
            raise Refused(f"groups {feeder(port) + 1} and {port + 1} are too far apart for max_peak_ma")

    def solve(self) -> None:
        """The currents at the cells' voltages, then at those that such currents leave at the ports."""
        self._port_mv = self._cells_mv
        for _ in range(2):
            self._find_currents()
            self._port_mv = [
                max(0, min(_HIGHEST_MV, mv - out_ma * self._settings.port_resistance_mohm // 1000))
                if out_ma
                else mv
                for mv, out_ma in zip(self._cells_mv, self._out_ma)
            ]

    def out_ma(self, port: int) -> int:
        """The mean current out of a port, once solved."""
        return self._out_ma[port]

    def allowed_leads(self) -> list[int]:
        """The leads of the bounded ports, or less. One that is still too great after the last cut is 0."""
        leads = self._leads
        for cuts in range(_MOST_CUTS + 1):
            self.solve()
            before = leads[:]
            for tank, lead in enumerate(before):
                allowed_pct = self._allowed_pct(tank) if lead and self._impedance_mohm[tank] else 100
                if allowed_pct < 100:
                    steps = (
                        abs(lead) * allowed_pct // (_OVERCUT_PCT * _LEAD_STEP_CDEG)
                        if cuts < _MOST_CUTS
                        else 0
                    )
                    leads[tank] = steps * (_LEAD_STEP_CDEG if lead > 0 else -_LEAD_STEP_CDEG)
            if leads == before:
                break
        return leads[:]

    def exceeds_bounds(self) -> bool:
        """Whether the allowed leads leave some port with more than its whole window."""
        for out_ma, may_give_ma, may_take_ma in zip(self._out_ma, self._may_give_ma, self._may_take_ma):
            if not -may_take_ma <= out_ma * _USABLE_PCT // 100 <= may_give_ma:
                return True
        return False

    def _find_currents(self) -> None:
        port_mv = self._port_mv
        self._out_ma = out_ma = [0] * len(port_mv)
        for tank, impedance in enumerate(self._impedance_mohm):
            if impedance:
                near, lead = feeder(tank), self._leads[tank]
                near_mv, far_mv = port_mv[near], port_mv[tank]
                transfer = transfer_ma_per_10_v(lead, impedance) * (1 if lead > 0 else -1)
                # R / X ** 2 cannot exceed 1 / (2 X), however great the resistance.
                loop_mohm = min(self._settings.loop_resistance_mohm, impedance * 2 // 5)
                loss, cosine = (
                    _LOSS_SCALE * loop_mohm // impedance * 1000 // impedance,
                    _cosine_permille(lead),
                )
                out_ma[near] += (transfer * far_mv + loss * (near_mv - far_mv * cosine // 1000)) // 10_000
                out_ma[tank] += (loss * (far_mv - near_mv * cosine // 1000) - transfer * near_mv) // 10_000

    def _allowed_pct(self, tank: int) -> int:
        """The share of its lead that a tank's peak and its two ports' currents allow."""
        near, lead = feeder(tank), self._leads[tank]
        # As the legs start, the tank sees the cells' own gap.
        gap_mv = max(_gap_mv(self._port_mv, tank), _gap_mv(self._cells_mv, tank))
        peak_mv = gap_mv + abs(lead) * min(self._cells_mv[near], self._cells_mv[tank]) // QUARTER_TURN
        giver, taker = (near, tank) if lead > 0 else (tank, near)
        return min(
            _pct_within(peak_mv, self.peak_allows_mv(tank)),
            _pct_within(self._out_ma[giver], self._may_give_ma[giver]),
            _pct_within(-self._out_ma[taker], self._may_take_ma[taker]),
        )

    def peak_allows_mv(self, tank: int) -> int:
        """The voltage across a tank that would drive the greatest peak allowed."""
        return self._settings.max_peak_ma * _USABLE_PCT // 100 * self.impedance_mohm(tank) // 1000


def _gap_mv(port_mv: list[int], tank: int) -> int:
    return abs(port_mv[feeder(tank)] - port_mv[tank])


def _pct_within(amount: int, allowed: int) -> int:
    return 100 * allowed // amount if amount > allowed else 100
