"""A chain of 74HC595 shift registers, with a resistor on every output."""


class Hc595Chain:
    """Bit n of `outputs` is pin QA + n % 8 of chip n // 8; chip 0 takes the serial data."""

    def __init__(self, chips: int, pulled_up: int = 0) -> None:
        self.pulled_up = pulled_up  # a mask of the outputs; the others are pulled down
        self._all = (1 << 8 * chips) - 1
        self.shifted = self._latched = self._all  # the worst that power-up can leave
        self.enabled = False

    @property
    def outputs(self) -> int:
        return self._latched if self.enabled else self.pulled_up

    def shift(self, byte: int) -> None:
        """Eight clocks, most significant bit first."""
        self.shifted = (self.shifted << 8 | byte) & self._all

    def latch(self) -> None:
        """A rising edge of RCLK."""
        self._latched = self.shifted
