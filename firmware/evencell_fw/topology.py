"""What the rest of the firmware needs to know about an equalizer circuit."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .drive import Drive, Flow
    from .estimation.charge import ChargeEstimator
    from .pack import Pack
    from .policy import Policy
    from .sample import Sample
    from .settings import Row, Settings

RELIMIT_MS = 1000  # while readings move, a drive is limited afresh this often, or at each slower sample
HEADROOM_MARGIN_UV = 10_000  # limiting keeps a cell this far from its voltage limits

_EMPTY_PPM = 30_000
_EMPTY_RESISTANCES = 4  # a battery's resistance there, beside the one that limiting allows for elsewhere
_LEAST_JUDGED_MA = 150  # a smaller expected current is lost in the sensor's and the model's errors


class Topology:
    SETTINGS: "tuple[Row, ...]" = ()
    UNUSED_SETTINGS: "tuple[str, ...]" = ()  # common ones that mean nothing in this circuit
    quiet_samples = False  # stop conducting for every sample
    probe: "Drive | None" = (
        None  # for such a circuit: closes switches that make a bus live, and moves nothing
    )
    estimator: "ChargeEstimator | None" = None  # the application's, for the auto policy to decide on

    def __init__(
        self, pack: "Pack", settings: "Settings", banks: int = 0, legs: int = 0, late_legs: int = 0
    ) -> None:
        self.pack = pack
        self.settings = settings
        self.open_lines = (0,) * banks
        self.leg_count = legs
        self.late_legs = late_legs  # a mask of the legs that start last and stop first
        # Overstating the resistance makes repeated limiting settle from the safe side, even on a worn cell.
        self._resistance_mohm: int = 4 * pack.cell["r0_uohm"] // 1000 + 1
        self._empty_uv = pack.curve.ocv_uv(_EMPTY_PPM) if pack.cell["kind"] == "battery" else 0

    @staticmethod
    def check_settings(settings: "Settings", pack: "Pack") -> None:
        """Refuse settings that contradict one another, and a pack that the circuit cannot serve."""

    def check(self, drive: "Drive") -> None:
        """Refuse a drive whose pattern could short or reverse a cell, whatever the voltages."""
        raise NotImplementedError

    def limit(self, drive: "Drive", sample: "Sample", flow: "Flow") -> "Drive":
        """The drive, or a gentler one within the current limits; where nothing else helps, one that rests.

        flow holds the currents at the time of the sample. Refuses where no such drive exists.
        """
        raise NotImplementedError

    def model(self, drive: "Drive", sample: "Sample", flow: "Flow") -> None:
        """Write the currents that the drive should cause into a cleared flow."""
        raise NotImplementedError

    def make_policy(self, published: bool) -> "Policy":
        raise NotImplementedError

    def manual_drive(self, selection: list[int], phase_cdeg: int | None) -> "Drive":
        """The drive for the console's select (numbers count from 1), with the legs off until a phase."""
        raise NotImplementedError

    def cell_current_ma(self) -> int:
        """About the current that it can move between chosen cells; 0 if it can only level their voltages."""
        return 0

    def least_judged_ma(self, flow: "Flow") -> int:
        """The least expected converter current whose absence is a fault."""
        # A port that passes charge along reads the small difference of two large currents: skip it.
        return max(_LEAST_JUDGED_MA, max(flow.equalizer_ma) >> 1)

    def pack_window_ma(self, sample: "Sample") -> tuple[int, int]:
        """The steps of current, down and up, that every cell could bear."""
        return self.current_window_ma(range(self.pack.count), sample, None)

    def current_window_ma(self, cells: range, sample: "Sample", flow: "Flow | None") -> tuple[int, int]:
        """The least and most equalizer current that keep these series cells within their limits."""
        settings, rated, resistance_mohm = self.settings, self.pack.cell, self._resistance_mohm
        if self.quiet_samples or flow is None:
            idle_uv = list(sample.cell_uv[cells.start : cells.stop])
        else:
            # The last drive may have joined only one of them.
            idle_uv = [sample.cell_uv[cell] - resistance_mohm * flow.equalizer_ma[cell] for cell in cells]
        above_uv = settings.overvoltage_mv * 1000 - HEADROOM_MARGIN_UV - max(idle_uv)
        below_uv = min(idle_uv) - HEADROOM_MARGIN_UV - settings.undervoltage_mv * 1000
        # A cell's rating is for the string's current and the equalizer's together.
        give_ma = rated["max_current_ma"] + min(0, sample.string_ma)
        take_ma = rated.get("max_charge_current_ma", rated["max_current_ma"]) - max(0, sample.string_ma)
        # A capacitor moves far between two checks.
        ahead_mohm = resistance_mohm + self.pack.drift_mohm(settings.sample_period_ms + RELIMIT_MS)
        # So does a battery's polarization as it empties, to many times the nominal one.
        sag_mohm = ahead_mohm + resistance_mohm
        if min(idle_uv) < self._empty_uv:
            sag_mohm *= _EMPTY_RESISTANCES
        return (
            -max(0, min(settings.max_current_ma, give_ma, below_uv // sag_mohm)),
            max(0, min(settings.max_current_ma, take_ma, above_uv // ahead_mohm)),
        )
