"""The currents in cidab's tanks, and the leads that keep them within limits.

Limiting may go through this arithmetic seven times in one step, so it is viper code on one table. The table
has a row for each port, which also describes the tank that feeds that port.
"""

from ..errors import Refused
from ..sample import zeros
from ..settings import Settings
from ..viper import const, micropython, ptr32

QUARTER_TURN = const(9000)
HALF_TURN = const(18000)

_MOST_CUTS = 6
_HIGHEST_MV = const(40_000)  # six cells at the top of the front end's range; it keeps products in 32 bits

# The columns. Viper must read no negative value, so a current takes two and a lead has half a turn added.
_MV = const(0)  # of the port's cells; then of the port itself, after one pass of _load and after two
_LOADED_MV = const(2)
_GIVES_MA = const(3)  # then what it takes
_MAY_GIVE_MA = const(5)  # then what it may take
_FEEDER = const(7)  # where that port's row begins
_LEAD = const(8)
_IMPEDANCE_MOHM = const(9)  # 0 unless the legs at both ends run
_LOSS = const(10)
_ALLOWED_MV = const(11)  # what would drive the greatest peak allowed
_GAP_MV = const(12)  # between the cells at the two ends
_LOWER_MV = const(13)
_ROW = const(14)


def feeder(port: int) -> int:
    """A module's X feeds its Y and the next module's X."""
    return (port - 1) & ~1


@micropython.viper
def _load(table: ptr32, port: int, seen: int, port_mohm: int):  # type: ignore[no-untyped-def]  # noqa: ANN202
    """For the rows before `port`: the currents at the voltages in column `seen`, and what they leave."""
    while port:
        port -= _ROW
        out_ma = 0
        tank = port + 3 * _ROW  # a port is fed by its own tank, and may feed the next two
        while tank > port:
            tank -= _ROW
            other = tank
            lead = table[tank + _LEAD] - HALF_TURN
            degrees = lead // 100
            if tank == port:
                other = table[tank + _FEEDER]
                lead = 0 - lead
            elif table[tank + _FEEDER] != port:
                continue
            impedance = table[tank + _IMPEDANCE_MOHM]
            if impedance:
                other_mv = table[other + seen]
                cosine = 1000 - degrees * degrees * 10 // 72
                lost = table[tank + _LOSS] * (table[port + seen] - other_mv * cosine // 1000)
                if lead < 0:
                    lead = 0 - lead
                    other_mv = 0 - other_mv
                out_ma += (lead * (HALF_TURN - lead) // 324 * 10 // impedance * other_mv + lost) // 10_000
        loaded_mv = table[port + _MV] - out_ma * port_mohm // 1000
        if loaded_mv < 0:
            loaded_mv = 0
        if loaded_mv > _HIGHEST_MV:
            loaded_mv = _HIGHEST_MV
        table[port + seen + 1] = loaded_mv
        gives_ma = out_ma * int(out_ma > 0)
        table[port + _GIVES_MA] = gives_ma
        table[port + (_GIVES_MA + 1)] = gives_ma - out_ma


@micropython.viper
def _cut(table: ptr32, tank: int, step_cdeg: int) -> bool:
    """Shrink each lead that its tank's peak or its ports' currents forbid; return whether any was."""
    any_cut = False
    while tank:
        tank -= _ROW
        lead = table[tank + _LEAD] - HALF_TURN
        if lead and table[tank + _IMPEDANCE_MOHM]:
            giver, taker, sign = table[tank + _FEEDER], tank, 1
            if lead < 0:
                giver, taker, sign = taker, giver, -1
                lead = 0 - lead
            gap_mv = table[giver + _LOADED_MV] - table[taker + _LOADED_MV]
            if gap_mv < 0:
                gap_mv = 0 - gap_mv
            if gap_mv < table[tank + _GAP_MV]:
                gap_mv = table[tank + _GAP_MV]  # what the tank sees as the legs start
            peak_mv = gap_mv + lead * table[tank + _LOWER_MV] // QUARTER_TURN
            percent = 100
            if peak_mv > table[tank + _ALLOWED_MV]:
                percent = 100 * table[tank + _ALLOWED_MV] // peak_mv
            for takes in range(2):
                end = taker + 1 if takes else giver
                allowed, current_ma = 100 * table[end + _MAY_GIVE_MA], table[end + _GIVES_MA]
                if percent * current_ma > allowed:
                    percent = allowed // current_ma
            if percent < 100:
                # 6 % more than that comes off, since current falls more slowly than phase.
                table[tank + _LEAD] = HALF_TURN + lead * percent // 2650 * step_cdeg * sign
                any_cut = True
    return any_cut


class Tanks:
    def __init__(self, ports: int, settings: Settings) -> None:
        self._settings = settings
        self._end = ports * _ROW
        self._table = zeros(self._end + 2 * _ROW)  # _load looks two rows past the last
        for port in range(1, ports):
            self._table[port * _ROW + _FEEDER] = feeder(port) * _ROW

    def impedance_mohm(self, port: int) -> int:
        """8 f L, for the tank that feeds a port."""
        settings = self._settings
        inductance_nh = settings.inductance_nh if port & 1 else settings.module_inductance_nh
        return settings.frequency_hz // 100 * inductance_nh // 1250

    def connect(self, port: int, cells_mv: int, lead_cdeg: int, running: int) -> None:
        table, row = self._table, port * _ROW
        table[row + _MV] = cells_mv
        table[row + _LEAD] = HALF_TURN + lead_cdeg
        table[row + _IMPEDANCE_MOHM] = impedance = running and self.impedance_mohm(port)
        if running:
            # The fundamental's loss, R / X**2, cannot exceed 1 / (2 X) however great the resistance.
            loop_mohm = min(self._settings.loop_resistance_mohm, impedance * 2 // 5)
            table[row + _LOSS] = 3285 * loop_mohm // impedance * 1000 // impedance

    def bound(self, port: int, least_ma: int, most_ma: int) -> None:
        """Give a connected port the window for the current into it."""
        table, row = self._table, port * _ROW
        # A tenth is kept back for the model's error and for drift until the next check.
        table[row + _MAY_GIVE_MA] = -least_ma * 9 // 10
        table[row + (_MAY_GIVE_MA + 1)] = most_ma * 9 // 10
        if impedance := table[row + _IMPEDANCE_MOHM]:
            near_mv, far_mv = table[table[row + _FEEDER] + _MV], table[row + _MV]
            table[row + _ALLOWED_MV] = allowed_mv = self._settings.max_peak_ma * 9 // 10 * impedance // 1000
            table[row + _GAP_MV] = gap_mv = abs(near_mv - far_mv)
            table[row + _LOWER_MV] = min(near_mv, far_mv)
            if gap_mv > allowed_mv:
                raise Refused(f"groups {feeder(port) + 1} and {port + 1} are too far apart for max_peak_ma")

    def solve(self) -> None:
        _load(self._table, self._end, _MV, self._settings.port_resistance_mohm)
        _load(self._table, self._end, _MV + 1, self._settings.port_resistance_mohm)

    def out_ma(self, port: int) -> int:
        """The mean current out of a port, once solved."""
        return self._table[port * _ROW + _GIVES_MA] - self._table[port * _ROW + (_GIVES_MA + 1)]

    def allowed_leads(self) -> list[int]:
        """The leads of the bounded ports, or less. One that is still too great after the last cut is 0."""
        for cuts in range(_MOST_CUTS + 1):
            self.solve()
            # Whole quarter degrees, so that noise seldom changes the result.
            if not _cut(self._table, self._end, 25 if cuts < _MOST_CUTS else 0):
                break
        return [self._table[at] - HALF_TURN for at in range(_LEAD, self._end, _ROW)]
