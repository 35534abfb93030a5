"""What the rest of the firmware needs to know about an equalizer circuit."""

from .drive import Drive, Flow
from .pack import Pack
from .policy import Policy
from .sample import Sample
from .settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .settings import Row

_HEADROOM_MARGIN_UV = 10_000


class Topology:
    SETTINGS: "tuple[Row, ...]" = ()
    quiet_samples = False  # stop conducting for every sample

    def __init__(self, pack: Pack, settings: Settings, banks: int, legs: int, late_legs: int = 0) -> None:
        self.pack = pack
        self.settings = settings
        self.open_lines = (0,) * banks
        self.leg_count = legs
        self.late_legs = late_legs  # a mask of the legs that start last and stop first

    @staticmethod
    def check_settings(settings: Settings, pack: Pack) -> None:
        """Refuse settings that contradict one another, and a pack that the circuit cannot serve."""

    def check(self, drive: Drive) -> None:
        """Refuse a drive whose pattern could short or reverse a cell, whatever the voltages."""
        raise NotImplementedError

    def limit(self, drive: Drive, sample: Sample, flow: Flow) -> Drive:
        """The drive, or a gentler one with the same switches and legs, within the current limits.

        flow holds the currents at the time of the sample. Refuses where no such drive exists.
        """
        raise NotImplementedError

    def model(self, drive: Drive, sample: Sample, flow: Flow) -> None:
        """Write the currents that the drive should cause into a cleared flow."""
        raise NotImplementedError

    def make_policy(self, published: bool) -> Policy:
        raise NotImplementedError

    def manual_drive(self, selection: list[int], phase_cdeg: int | None) -> Drive:
        """The drive for the console's select (numbers count from 1), with the legs off until a phase."""
        raise NotImplementedError

    def current_window_ma(self, cells: range, sample: Sample, flow: Flow) -> tuple[int, int]:
        """The least and most equalizer current that keep these series cells clear of their voltage limits."""
        settings = self.settings
        readings = sample.cell_uv[cells.start : cells.stop]
        present_ma = flow.equalizer_ma[cells.start]
        # Overstating the resistance makes repeated limiting settle from the safe side, even on a worn cell.
        resistance_mohm = 4 * self.pack.cell["r0_uohm"] // 1000 + 1
        above_uv = settings.overvoltage_mv * 1000 - _HEADROOM_MARGIN_UV - max(readings)
        below_uv = min(readings) - _HEADROOM_MARGIN_UV - settings.undervoltage_mv * 1000
        return (
            max(-settings.max_current_ma, min(0, present_ma - below_uv // resistance_mohm)),
            min(settings.max_current_ma, max(0, present_ma + above_uv // resistance_mohm)),
        )
