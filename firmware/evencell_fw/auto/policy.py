"""What auto does in every topology: confirm at rest, then stay off until the pack drifts."""

from ..estimation.charge import ChargeEstimator
from ..fixed import ONE, share_of
from ..policy import Policy
from .floor import Floor

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..drive import Drive
    from ..pack import Pack
    from ..sample import Sample
    from ..settings import Settings

_SETTLED_TAUS = 6
_ACCEPTED = ONE * 2 // 5  # of the way from the aim to the threshold
_OFFSETS_PCT = 225  # two channels' offsets, and the noise and doubt that are left at the end


class AutoPolicy(Policy):
    """A topology supplies `equalize`.

    Three spreads follow from threshold_mv and sensor_error_uv, from the narrowest: the aim of the transfers,
    what is accepted as balanced with all doubt added, and the threshold itself, which wakes a balanced pack
    once it is exceeded with all doubt taken off.
    """

    estimator: ChargeEstimator

    def __init__(self, pack: "Pack", settings: "Settings", estimator: ChargeEstimator | None = None) -> None:
        """Without the application's estimator it has its own, and choose does the whole of a turn."""
        super().__init__(estimator or ChargeEstimator(pack, settings))
        self._alone = estimator is None
        self.settings = settings
        self._waiting = False
        self._floor = Floor(self.estimator)
        self._rest_ms = 0

    def equalize(self, sample: "Sample", dt_ms: int) -> "Drive | None":
        """The drive that works towards aim_uv, or None while no difference exceeds its doubt. Sets mode."""
        raise NotImplementedError

    def may_plan(self) -> bool:
        """Whether the estimates are fresh, and a plan would be used."""
        return self.estimator.swept and not (self.balanced or self._waiting)

    def aim_uv(self) -> int:
        threshold_uv = self.settings.threshold_mv * 1000
        return max(threshold_uv - self.settings.sensor_error_uv * _OFFSETS_PCT // 100, threshold_uv // 2)

    def choose(self, sample: "Sample", dt_ms: int) -> "Drive | None":
        estimator = self.estimator
        if self._alone:
            self.follow(sample, dt_ms)
            list(self.plan(sample))
        if estimator.swept and self._floor.is_newly_reached():
            self.notice = "equalizing waits for a recharge: the pack is under floor_pct"
        if self._floor.reached or estimator.goal.paused:
            if not self._waiting:
                self.restart()
            self._waiting, self.mode = True, "spent" if self._floor.reached else "watching"
            return None
        self._waiting = False
        if self.balanced:
            if not estimator.swept or not self._has_drifted():
                return None
            self.restart()
        drive = self.equalize(sample, dt_ms)
        if drive is not None or not estimator.at_rest:
            self._rest_ms = -dt_ms  # the coming period is no rest either
        else:
            self._rest_ms += dt_ms
        if drive is None:
            self.balanced = estimator.swept and self._is_confirmed()
            self.mode = "idle" if self.balanced else "confirming" if self._rest_ms >= 0 else "watching"
        return drive

    def restart(self) -> None:
        super().restart()
        self._rest_ms = 0

    def _span_ppm(self, span_uv: int) -> int:
        return self.estimator.span_ppm(span_uv, self.estimator.charge_ppm[0])

    def _has_drifted(self) -> bool:
        return self.estimator.least_spread_ppm > self._span_ppm(self.settings.threshold_mv * 1000)

    def _is_confirmed(self) -> bool:
        settings, estimator = self.settings, self.estimator
        extra_ms = self._rest_ms - settings.rest_s * 1000
        if extra_ms < 0:
            return False
        if extra_ms >= _SETTLED_TAUS * estimator.overpotential.slow_tau_ms:
            return not self._has_drifted()  # what doubt is left, as on a plateau, will not go by waiting
        accepted_uv = self.aim_uv() + share_of(settings.threshold_mv * 1000 - self.aim_uv(), _ACCEPTED)
        return estimator.most_spread_ppm <= self._span_ppm(accepted_uv)
