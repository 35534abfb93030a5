"""Turns a leg command into clock cycles."""

from micropython import const

from .gate_pins import MAX_DEAD_TIME_DIVISOR, MAX_FREQUENCY_HZ, MIN_FREQUENCY_HZ

_CIRCLE_CDEG = const(36000)


def period_cycles(clock_hz: int, frequency_hz: int) -> int:
    if not MIN_FREQUENCY_HZ <= frequency_hz <= MAX_FREQUENCY_HZ:
        raise ValueError("leg frequency must be %d to %d Hz" % (MIN_FREQUENCY_HZ, MAX_FREQUENCY_HZ))
    return (clock_hz + frequency_hz // 2) // frequency_hz


def dead_cycles(clock_hz: int, frequency_hz: int, dead_time_ns: int) -> int:
    """Rounded up, so that the dead time is never short."""
    longest_ns = 1_000_000_000 // MAX_DEAD_TIME_DIVISOR // frequency_hz
    if not 0 < dead_time_ns <= longest_ns:
        raise ValueError("dead time must be 1 to %d ns at this frequency" % longest_ns)
    return (dead_time_ns * ((clock_hz + 999_999) // 1_000_000) + 999) // 1000


def lag_cycles(enabled: int, phase_cdeg: tuple[int, ...], leg_count: int, period: int) -> list[int]:
    """How far each leg runs behind the one with the greatest phase."""
    if enabled >> leg_count or (enabled and len(phase_cdeg) != leg_count):
        raise ValueError("the board has %d legs, and each needs a phase" % leg_count)
    first = max(phase_cdeg) if phase_cdeg else 0
    return [
        ((first - phase) % _CIRCLE_CDEG * period + _CIRCLE_CDEG // 2) // _CIRCLE_CDEG for phase in phase_cdeg
    ]
