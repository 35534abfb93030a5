"""Legs that are only the enable pins of converters which regulate themselves."""

from .pico_lines import PicoLines


class EnableLegs(PicoLines):
    """Leg i is enabled while first_pin + i is high. Phase, frequency and dead time have no meaning here."""

    def __init__(self, first_pin: int, leg_count: int, trip_pin: int, trip_active_high: bool) -> None:
        super().__init__(first_pin, leg_count, trip_pin, trip_active_high)

    def run(self, enabled: int, phase_cdeg: tuple[int, ...], frequency_hz: int, dead_time_ns: int) -> None:
        self._show(enabled)

    def stop(self) -> None:
        self._cut()
