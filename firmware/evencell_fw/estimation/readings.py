"""What each cell's voltage says of its charge, less its overpotential and hysteresis."""

from ..curve import FULL_PPM
from ..fixed import ONE, share_of
from ..sample import zeros
from .network import WILDEST_UV, drop_uv, follow
from .overpotential import Overpotential

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..pack import Pack
    from ..settings import Settings

_LEAST_DOUBT_UV = 100  # one step of the front end
_NOISE_REACH = 4  # standard deviations
_NOISE_STEP_PARTS = 64  # the estimate of noise moves by this part of itself in a window
_FLAT_UV = 3000  # for each percent; on less, a channel's offset would pass for whole percents
_FLAT_OFFSETS = 3  # times sensor_error_uv, allowed for there
_NEAR_EMPTY_PPM = 220_000  # below it, a battery's resistance grows by the nominal one for every...
_EMPTINESS_PPM = 32_768
_LIKELY_PPM = 50_000  # a greater doubt comes from a plateau, which is not near empty
_UNLIKE_PPM = 200_000  # cells this far apart share none of the model's error
_HEAVY_HOURS = 2  # a heavy load empties the cell in this time
_BRANCH_PPM = 60_000  # the charge that takes a cell most of the way to a hysteresis branch
_ON_BRANCH = ONE << 8


class Readings:
    def __init__(self, pack: "Pack", settings: "Settings") -> None:
        self.overpotential = Overpotential(pack)
        self.ppm = zeros(pack.count)
        self.doubt_ppm = zeros(pack.count)  # beside the other cells
        self.noise_ppm = zeros(pack.count)
        self.mean_uv = zeros(pack.count)
        self.near_empty = False  # some cell is
        self.drop_uv = 0  # the sum of the overpotentials
        self.ocv_uv = zeros(pack.count)
        self.whole_doubt_uv = zeros(pack.count)
        self._own_uv = zeros(pack.count)
        self._curve = pack.curve
        self._settings = settings
        self._battery = pack.cell["kind"] == "battery"
        self._hysteresis_uv: int = pack.cell["hysteresis_uv"]
        # From discharged to charged; the last is that of a cell which only the string's current has moved.
        self._branch = zeros(pack.count + 1 if self._hysteresis_uv else 0)
        self._sample_noise_uv = 300
        self.was_in_use = False  # until start-up, perhaps; set this before the first window
        self._heavy_ma: int = pack.cell["capacity_mas"] // (_HEAVY_HOURS * 3600)
        self._leftover_uv = 0  # the most polarization that may remain from then
        self._typical_ppm = 0
        self._first = True

    def begin(self, samples: int, string_ppm: int, first_uv: int | None) -> None:
        """first_uv is the mean of all readings, in the first window only."""
        root, first = 1, first_uv is not None
        while (root + 1) ** 2 <= samples:
            root += 1
        self.overpotential.noise_uv = self._sample_noise_uv // root
        self._typical_ppm = sum(self.ppm) // len(self.ppm) + string_ppm
        if first_uv is not None:
            self._typical_ppm = self._curve.soc_ppm(first_uv)
        self._first, self.drop_uv, self.near_empty = first, 0, False
        if self._hysteresis_uv:
            self._follow_branch(-1, string_ppm)
        network = self.overpotential.networks[0]
        if first and self.was_in_use:
            self._leftover_uv = drop_uv(network.fast_uohm + network.slow_uohm, self._heavy_ma)
        elif self._leftover_uv:  # at half the model's pace, as real cells may be slower
            self._leftover_uv = follow(self._leftover_uv, 0, network.slow_rise >> 1)

    def read(self, cell: int, mean_uv: int, own_ma: int, tap_ma: int, counted: tuple[int, int, int]) -> None:
        """counted is the cell's charge by count, its doubt, and how far it moved in this window."""
        overpotential, curve = self.overpotential, self._curve
        charge_ppm, doubt_ppm, moved_ppm = (curve.soc_ppm(mean_uv), FULL_PPM, 0) if self._first else counted
        slope_uv = curve.slope_uv(charge_ppm)
        rise_uv = moved_ppm * slope_uv // 10_000
        jump_uv, self.mean_uv[cell] = mean_uv - self.mean_uv[cell] - rise_uv, mean_uv
        lowest_ppm = 0 if self._first else max(0, charge_ppm - min(doubt_ppm, _LIKELY_PPM))
        emptiness = max(0, _NEAR_EMPTY_PPM - lowest_ppm) // _EMPTINESS_PPM * self._battery
        blur_uv = FULL_PPM if self._first else abs(rise_uv) + self._leftover_uv
        predicted_uv = overpotential.predict(cell, own_ma, tap_ma, jump_uv, blur_uv, emptiness)
        self.drop_uv += predicted_uv
        self.near_empty |= emptiness > 0
        ocv_uv = mean_uv - predicted_uv
        own_uv = overpotential.doubt_uv + (self._leftover_uv >> 1)
        common_uv = overpotential.common_doubt_uv + self._leftover_uv
        if own_uv + common_uv < _LEAST_DOUBT_UV and not self._first:
            self._hear_noise(jump_uv)
        own_uv += _LEAST_DOUBT_UV + (overpotential.noise_uv >> 1)
        if self._hysteresis_uv:
            branch = self._follow_branch(cell, moved_ppm)
            ocv_uv -= share_of(self._hysteresis_uv, branch)
            # Off a branch, a cell's history is unknown. On one, the branch's height is, by half.
            unlike = abs(branch - self._branch[-1] * ONE // _ON_BRANCH) >> 1
            own_uv += share_of(self._hysteresis_uv, ONE - abs(branch) + unlike)
            common_uv += self._hysteresis_uv >> 1
        if self._battery and slope_uv < _FLAT_UV:
            own_uv += _FLAT_OFFSETS * self._settings.sensor_error_uv
        whole_uv = own_uv + common_uv
        if common_uv:
            apart = abs(curve.soc_ppm(ocv_uv) - self._typical_ppm) // (_UNLIKE_PPM // ONE)
            own_uv += share_of(common_uv, min(ONE, apart))
        if max(own_uv, whole_uv) > WILDEST_UV:
            ocv_uv, own_uv, whole_uv = mean_uv, WILDEST_UV, WILDEST_UV
        self.ocv_uv[cell], self._own_uv[cell], self.whole_doubt_uv[cell] = ocv_uv, own_uv, whole_uv
        self.ppm[cell], self.doubt_ppm[cell] = self.interval_ppm(cell, ONE)
        self.noise_ppm[cell] = share_of(
            self.doubt_ppm[cell], _NOISE_REACH * overpotential.noise_uv * ONE // own_uv
        )

    def interval_ppm(self, cell: int, share: int) -> tuple[int, int]:
        """The charge and its doubt beside the other cells, if errors reach this share of their bounds."""
        curve, ocv_uv, own_uv = self._curve, self.ocv_uv[cell], share_of(self._own_uv[cell], share)
        ppm, doubt_ppm = curve.interval_ppm(ocv_uv, own_uv)
        if self._hysteresis_uv:
            # With the common error, the cell may be on a far flatter part of the curve than it seems.
            common_uv = share_of(self.whole_doubt_uv[cell], share) - own_uv
            for probe_uv in (ocv_uv - common_uv, ocv_uv + common_uv):
                doubt_ppm = max(doubt_ppm, curve.interval_ppm(probe_uv, own_uv)[1])
        return ppm, doubt_ppm

    def _hear_noise(self, jump_uv: int) -> None:
        """Follow the median jump between quiet windows, which is about their standard deviation."""
        step_uv = 1 + self._sample_noise_uv // _NOISE_STEP_PARTS
        self._sample_noise_uv += step_uv if abs(jump_uv) >= self.overpotential.noise_uv else -step_uv

    def _follow_branch(self, index: int, moved_ppm: int) -> int:
        branch, size_ppm = self._branch[index], abs(moved_ppm)
        branch += (
            ((_ON_BRANCH if moved_ppm > 0 else -_ON_BRANCH) - branch) * size_ppm // (_BRANCH_PPM + size_ppm)
        )
        self._branch[index] = branch
        return branch * ONE // _ON_BRANCH
