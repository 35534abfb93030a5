"""The choose stage, and what the published policies have in common."""

from .estimation.estimator import Estimator as Estimator
from .estimation.estimator import OhmicEstimator as OhmicEstimator

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from .drive import Drive
    from .pack import Pack
    from .sample import Sample
    from .settings import Settings

SHORT_STEP_MS = 150  # unused; a name of release 0.1.0


class Policy:
    """Chooses what to connect. Each turn of thinking calls follow, plan and choose; only the last is needed.

    `estimator` is the view that it decides on: the application's, or a simpler one of its own.
    """

    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self.balanced = False
        self.mode = "idle"  # one word for the console
        self.notice = ""  # a line for the console, which takes it away

    def follow(self, sample: "Sample", ran_ms: int) -> bool:
        """Count what the drive has moved; return True to stop it now, ahead of estimating and planning."""
        return False

    def plan(self, sample: "Sample") -> "Iterable[bool | None]":
        """The work that is too long for one slice, as a generator."""
        return ()

    def choose(self, sample: "Sample", dt_ms: int) -> "Drive | None":
        """The drive wanted now, or None for off. The same object means no change."""
        raise NotImplementedError

    def restart(self) -> None:
        """Drop any plan: the drive was interrupted, or a setting changed."""
        self.balanced = False
        self.mode = "idle"


class PeriodicPolicy(Policy):
    """Decides afresh every decision_period_ms, from ohmic estimates."""

    def __init__(self, pack: "Pack", settings: "Settings") -> None:
        super().__init__(OhmicEstimator(pack, settings))
        self.settings = settings
        self._drive: "Drive | None" = None
        self._wait_ms = 0

    def decide(self) -> "Drive | None":
        """The drive for the coming period; also sets balanced and mode."""
        raise NotImplementedError

    def choose(self, sample: "Sample", dt_ms: int) -> "Drive | None":
        self._wait_ms -= dt_ms
        # Half a turn of slack, so that jitter does not put a decision off by a whole one.
        if self._wait_ms <= dt_ms >> 1:
            self._wait_ms = self.settings.decision_period_ms
            self._drive = self.decide()
        return self._drive

    def restart(self) -> None:
        super().restart()
        self._drive = None
        self._wait_ms = 0
