"""What a policy asks of the sequencer, and the currents that are expected to follow."""

from .pack import Pack
from .sample import zeros


class Drive:
    """A state of the switches and legs. Never changed once made, so that identity means no change."""

    def __init__(
        self,
        label: str,
        lines: tuple[int, ...],
        legs: int = 0,
        phase_cdeg: tuple[int, ...] = (),
        pulses: tuple[int, int, int, int, int] | None = None,
        frequency_hz: int = 0,
    ) -> None:
        self.label = label  # for the console, without spaces: "3>9" moves charge from cell 3 to cell 9
        self.lines = lines  # a word for each bank of switches
        self.legs = legs  # a mask
        self.phase_cdeg = phase_cdeg  # one for each leg, running or not
        self.pulses = pulses  # the arguments of Switches.pulse
        self.frequency_hz = frequency_hz  # of the legs; 0 for the setting's

    def without_leg(self, leg: int) -> "Drive":
        return Drive(
            self.label, self.lines, self.legs & ~(1 << leg), self.phase_cdeg, None, self.frequency_hz
        )

    def same_circuit(self, other: "Drive | None") -> bool:
        """Whether this drive can become the other without a stop: only phases and frequency may differ."""
        if other is None:
            return False
        return self.lines == other.lines and self.legs == other.legs and self.pulses == other.pulses

    def equals(self, other: "Drive | None") -> bool:
        if other is None or not self.same_circuit(other):
            return False
        return self.phase_cdeg == other.phase_cdeg and self.frequency_hz == other.frequency_hz


class Flow:
    """The mean currents that the firmware's model gives for the drive in force."""

    def __init__(self, pack: Pack) -> None:
        self.equalizer_ma = zeros(pack.count)  # positive into the cell
        self.converter_ma = zeros(pack.modules)  # what Sample.converter_ma should read

    def clear(self) -> None:
        self.equalizer_ma[:] = zeros(len(self.equalizer_ma))
        self.converter_ma[:] = zeros(len(self.converter_ma))
