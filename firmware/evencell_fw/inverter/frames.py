"""The two sets of frames. evencell.dbc, in the host's package, describes the same bytes."""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    Frames = Iterator[tuple[int, bytes]]

# What an alarm or a warning can be about. A set of them is a mask; the numbers are their places in frame 35A.
HIGH_VOLTAGE = 1 << 1
LOW_VOLTAGE = 1 << 2
HOT = 1 << 3
COLD = 1 << 4
HOT_TO_CHARGE = 1 << 5
COLD_TO_CHARGE = 1 << 6
DISCHARGE_CURRENT = 1 << 7
CHARGE_CURRENT = 1 << 8
CONTACTOR = 1 << 9
INTERNAL = 1 << 11
IMBALANCE = 1 << 12

_GENERAL = 1
_VICTRON_PLACES = 13
_RAISED, _CLEAR = 1, 2  # 0 would leave an earlier alarm standing
_MAY_CHARGE, _MAY_DISCHARGE = 0x80, 0x40
_ZERO_CELSIUS_MK = 273_150


class Report:
    """All that the frames say. Cells and modules count from 1."""

    def __init__(self) -> None:
        self.charge_limit_mv = self.discharge_limit_mv = 0
        self.charge_limit_ma = self.discharge_limit_ma = 0  # neither is negative
        self.soc_pct: int | None = 0  # None leaves its frame out
        self.health_pct = self.capacity_ah = 0
        self.pack_mv = self.string_ma = self.temperature_mc = 0
        self.alarms = self.warnings = 0
        self.lowest_mv = self.highest_mv = self.coldest_mc = self.hottest_mc = 0
        self.lowest_cell = self.highest_cell = self.coldest_module = self.hottest_module = 0


def pylon(report: Report) -> "Frames":
    yield from _common(report)
    yield 0x359, struct.pack("<HHB2s", _pylon_flags(report.alarms), _pylon_flags(report.warnings), 1, b"PN")
    may_charge = _MAY_CHARGE if report.charge_limit_ma else 0
    may_discharge = _MAY_DISCHARGE if report.discharge_limit_ma else 0
    yield 0x35C, bytes((may_charge | may_discharge, 0))
    yield 0x35E, b"PYLON   "  # inverters choose their protocol by this name


def victron(report: Report) -> "Frames":
    yield from _common(report)
    yield 0x35A, _victron_flags(report.alarms) + _victron_flags(report.warnings)
    yield 0x35E, b"Evencell"
    yield 0x35F, _words(0, 0, report.capacity_ah * report.health_pct // 100, 0)
    # To an inverter the string is one module, since it cannot lose a part and go on.
    yield 0x372, _words(1, not report.charge_limit_ma, not report.discharge_limit_ma, 0)
    coldest_k = _nearest(report.coldest_mc + _ZERO_CELSIUS_MK, 1000)
    hottest_k = _nearest(report.hottest_mc + _ZERO_CELSIUS_MK, 1000)
    yield 0x373, _words(report.lowest_mv, report.highest_mv, coldest_k, hottest_k)
    yield 0x374, _name("Cell", report.lowest_cell)
    yield 0x375, _name("Cell", report.highest_cell)
    yield 0x376, _name("Module", report.coldest_module)
    yield 0x377, _name("Module", report.hottest_module)
    yield 0x379, _words(report.capacity_ah)


def _common(report: Report) -> "Frames":
    """The limits go first, and each is rounded to its safe side."""
    charge = max(1, report.charge_limit_mv // 100), report.charge_limit_ma // 100
    discharge = report.discharge_limit_ma // 100, -(-report.discharge_limit_mv // 100)
    yield 0x351, _words(*(charge + discharge))
    if report.soc_pct is not None:
        yield 0x355, _words(report.soc_pct, report.health_pct)
    volts, amperes = _nearest(report.pack_mv, 10), _nearest(report.string_ma, 100)
    yield 0x356, _words(volts, amperes, _nearest(report.temperature_mc, 100))


def _pylon_flags(flags: int) -> int:
    """Frame 359 has the same places, but fewer of them."""
    kept = flags & (HIGH_VOLTAGE | LOW_VOLTAGE | HOT | COLD | DISCHARGE_CURRENT | CHARGE_CURRENT | INTERNAL)
    return (
        kept
        | (HOT if flags & HOT_TO_CHARGE else 0)
        | (COLD if flags & COLD_TO_CHARGE else 0)
        | (INTERNAL if flags & CONTACTOR else 0)
    )


def _victron_flags(flags: int) -> bytes:
    if flags:
        flags |= _GENERAL
    pairs = 0
    for place in range(_VICTRON_PLACES):
        pairs |= (_RAISED if flags >> place & 1 else _CLEAR) << 2 * place
    return struct.pack("<I", pairs)


def _words(*values: int) -> bytes:
    """A value too large for 16 bits stops at the end of the range, where wrapping would change its sign."""
    return struct.pack("<%dh" % len(values), *[max(-0x7FFF, min(0x7FFF, value)) for value in values])


def _nearest(value: int, step: int) -> int:
    return (value + step // 2) // step


def _name(kind: str, number: int) -> bytes:
    return struct.pack("8s", ("%s %d" % (kind, number)).encode())
