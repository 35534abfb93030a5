"""The estimate and choose stages, and what the published policies have in common."""

from .drive import Drive
from .pack import Pack
from .sample import Sample, zeros
from .settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

SHORT_STEP_MS = 150  # steps that follow more closely take only one heavy job each


class Estimator:
    """Turns readings into open-circuit voltages. It runs whether or not the pack is being equalized."""

    def __init__(self, pack: Pack) -> None:
        self.pack = pack
        self.ocv_uv = zeros(pack.count)
        self.busy = False  # this step has no room for work that can wait, here or in the policy
        self.held = False  # nor has the next, says the policy

    def update(self, sample: Sample, equalizer_ma: "array[int]", dt_ms: int) -> None:
        """Take in a valid sample; equalizer_ma is the modelled current into each cell."""
        raise NotImplementedError

    def soc_ppm(self, cell: int) -> int:
        return self.pack.soc_ppm(self.ocv_uv[cell])

    def spread_uv(self) -> int:
        return max(self.ocv_uv) - min(self.ocv_uv)


class Policy:
    """Chooses what to connect, from its estimator's view of the pack."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self.balanced = False
        self.mode = "idle"  # one word for the console
        self.notice = ""  # a line for the console, which takes it away

    def choose(self, sample: Sample, dt_ms: int) -> Drive | None:
        """The drive wanted now, or None for off. The same object means no change."""
        raise NotImplementedError

    def restart(self) -> None:
        """Drop any plan: the drive was interrupted, or a setting changed."""
        self.balanced = self.estimator.held = False
        self.mode = "idle"


class OhmicEstimator(Estimator):
    """Terminal voltage less a fixed resistance times the cell's whole current."""

    def __init__(self, pack: Pack, settings: Settings) -> None:
        super().__init__(pack)
        self._settings = settings

    def update(self, sample: Sample, equalizer_ma: "array[int]", dt_ms: int) -> None:
        if self.held:
            return
        resistance = self._settings.cell_resistance_uohm // 100
        ocv_uv, cell_uv, string_ma = self.ocv_uv, sample.cell_uv, sample.string_ma
        for cell in range(self.pack.count):
            ocv_uv[cell] = cell_uv[cell] - resistance * (string_ma + equalizer_ma[cell]) // 10


class PeriodicPolicy(Policy):
    """Decides afresh every decision_period_ms, from ohmic estimates."""

    def __init__(self, pack: Pack, settings: Settings) -> None:
        super().__init__(OhmicEstimator(pack, settings))
        self.settings = settings
        self._drive: Drive | None = None
        self._decided: Drive | None = None
        self._wait_ms = 0

    def decide(self) -> Drive | None:
        """The drive for the coming period; also sets balanced and mode."""
        raise NotImplementedError

    def choose(self, sample: Sample, dt_ms: int) -> Drive | None:
        self._wait_ms -= dt_ms
        # Where the period has steps to spare, deciding takes one that is free, and the new drive the next.
        step_ms = self.settings.sample_period_ms
        unhurried = step_ms < SHORT_STEP_MS and 4 * step_ms <= self.settings.decision_period_ms
        if unhurried and self.estimator.busy:
            return self._drive
        if self._decided is not self._drive:
            self._drive = self._decided
        # Half a sample of slack, so that jitter does not put a decision off by a whole one.
        elif self._wait_ms <= dt_ms >> 1:
            self._wait_ms = self.settings.decision_period_ms
            self._decided = self.decide()
            if not unhurried or self._decided is None:
                self._drive = self._decided
        self.estimator.held = self._decided is not self._drive
        return self._drive

    def restart(self) -> None:
        super().restart()
        self._drive = self._decided = None
        self._wait_ms = 0
