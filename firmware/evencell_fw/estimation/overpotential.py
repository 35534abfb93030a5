"""What current adds to each cell's reading, and how sure that is."""

from ..fixed import ONE, clamp, median, share_of
from ..sample import zeros
from .network import Network, drop_uv, follow
from .resistances import NOMINAL, STEP_UV, Resistances

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..pack import Pack

# How far each part of the model may be off.
_OWN_ERROR = ONE // 2  # the drop from the equalizer's current, which is itself only modelled
_LOAD_ERROR = ONE // 4  # that from the string's, in the series resistance and the fast pair
_SLOW_ERROR = ONE * 7 // 8  # the slow pair's
_TAP_ERROR = ONE // 2
_OWN_STEP_ERROR = ONE // 6  # of a step in the equalizer's current
_POLARIZATION_DRIFT = ONE // 32  # of its size, in a window

_TAP_STEP_MA = 200  # the smallest step that teaches the tap wires' resistance
_TAP_QUIET_UV = 500  # and the most that the cell itself may move meanwhile
_WORST_TAP_MOHM = 25  # allowed for until they have been measured
_AGEING_MS = 900_000


class Overpotential:
    """The nominal network scaled for each cell, and the drop in the tap wires.

    An error in the string current's part is much the same in every cell. It is kept apart from the rest, as
    `common_doubt_uv`, since it says nothing about which cell is the fuller.
    """

    def __init__(self, pack: "Pack") -> None:
        self._module_of = pack.module_of
        self.networks = [Network(pack.cell) for _ in range(pack.modules)]
        self.resistances = Resistances(pack.count)
        self.scale = self.resistances.scale
        self.slow_tau_ms = self.networks[0].slow_tau_ms  # of the coldest module
        self.tap_mohm = -1  # of one wire; negative until learned
        self.quiet = False  # the equalizer pauses for every sample, so that only its polarization shows
        self.noise_uv = 0  # of a window's mean reading
        self.doubt_uv = self.common_doubt_uv = 0  # of the latest prediction
        self._string_ma = self._string_step_ma = self._unsure_ma = self._unaged_ms = 0
        self._typical_uohm = 1
        self._own_ma = zeros(pack.count)
        self._tap_ma = zeros(pack.count)
        self._fast_uv = zeros(pack.count)
        self._slow_uv = zeros(pack.count)

    def begin(self, string_ma: int, unsure_ma: int, duration_ms: int, samples: int) -> None:
        """Start a window through which this mean string current flowed, give or take unsure_ma."""
        for network in self.networks:
            network.carry(string_ma, duration_ms)
        self.slow_tau_ms = max([network.slow_tau_ms for network in self.networks])
        self._string_step_ma, self._string_ma = string_ma - self._string_ma, string_ma
        # A load may have stepped at any moment of the window, even as a sample was taken.
        self._unsure_ma = unsure_ma + abs(self._string_step_ma) // samples
        if string_ma or self.networks[0].slow_uv:
            self._typical_uohm = median([self.series_uohm(cell) for cell in range(len(self.scale))]) or 1
        self._unaged_ms += duration_ms
        if self._unaged_ms > _AGEING_MS:
            self._unaged_ms = 0
            self.resistances.age()

    def series_uohm(self, cell: int) -> int:
        """At the present temperature; the nominal one until a step has been seen."""
        return self.networks[self._module_of[cell]].series_uohm * (self.scale[cell] or NOMINAL) // NOMINAL

    def predict(self, cell: int, own_ma: int, tap_ma: int, jump_uv: int, blur_uv: int, emptiness: int) -> int:
        """The cell's overpotential in this window; sets both doubts.

        own_ma is its equalizer current and tap_ma the sum of the currents in its two tap wires. jump_uv is
        how far its reading moved since the last window for reasons other than charge, give or take blur_uv.
        emptiness is how many times over its resistance may exceed the nominal one for lack of charge.
        """
        network = self.networks[self._module_of[cell]]
        fast_uv, slow_uv = self._fast_uv[cell], self._slow_uv[cell]
        before_uv = fast_uv + slow_uv
        if own_ma or fast_uv or slow_uv:
            self._fast_uv[cell] = fast_uv = follow(
                fast_uv, drop_uv(network.fast_uohm, own_ma), network.fast_rise
            )
            self._slow_uv[cell] = slow_uv = follow(
                slow_uv, drop_uv(network.slow_uohm, own_ma), network.slow_rise
            )
        lingering_uv = 0
        if self.quiet:
            # The series resistance includes polarization of up to a second, which outlasts a pause.
            lingering_uv = drop_uv(network.series_uohm, abs(own_ma)) * (1 + emptiness)
            own_ma = tap_ma = 0
        self._learn(cell, own_ma, tap_ma, jump_uv, blur_uv, emptiness, before_uv)

        scale = self.scale[cell] or NOMINAL
        own_uv = drop_uv(network.series_uohm, own_ma) + fast_uv
        total_uv = (own_uv + slow_uv) * scale // NOMINAL
        # Towards empty, the first seconds' polarization grows fastest, and no other cell shares this one.
        steeper = emptiness * (emptiness + 1) >> 1
        self.doubt_uv = lingering_uv + _doubt_uv(own_uv, _OWN_ERROR, slow_uv, steeper) * scale // NOMINAL
        self.common_doubt_uv = 0
        if self._string_ma or self._unsure_ma or network.slow_uv or network.fast_uv:
            total_uv += self._predict_load(cell, network, emptiness)
        if self.tap_mohm < 0:
            self.doubt_uv += abs(tap_ma) * _WORST_TAP_MOHM
        elif tap_ma:
            total_uv += self.tap_mohm * tap_ma
            self.doubt_uv += share_of(abs(self.tap_mohm * tap_ma), _TAP_ERROR)
        return total_uv

    def _predict_load(self, cell: int, network: Network, emptiness: int) -> int:
        scale = self.scale[cell] or NOMINAL
        load_uv = drop_uv(network.series_uohm, self._string_ma) + network.fast_uv
        unsure_uv = drop_uv(network.series_uohm, self._unsure_ma) + 2 * abs(network.step_uv)
        common_uv = (
            (_doubt_uv(load_uv, _LOAD_ERROR, network.slow_uv, emptiness) + unsure_uv) * scale // NOMINAL
        )
        self.common_doubt_uv = common_uv
        # The common error is in proportion to a cell's resistance, so it shows where that is unusual.
        own_uohm = self.series_uohm(cell)
        unusual = abs(own_uohm - self._typical_uohm) * ONE // max(1, own_uohm)
        size_uv = (abs(load_uv) + abs(network.slow_uv)) * scale // NOMINAL
        scale_doubt = self.resistances.doubt[cell]
        self.doubt_uv += share_of(size_uv, scale_doubt) + share_of(common_uv, unusual + min(ONE, scale_doubt))
        return (load_uv + network.slow_uv) * scale // NOMINAL

    def _learn(
        self, cell: int, own_ma: int, tap_ma: int, jump_uv: int, blur_uv: int, emptiness: int, before_uv: int
    ) -> None:
        network = self.networks[self._module_of[cell]]
        own_step_uv = drop_uv(network.series_uohm, own_ma - self._own_ma[cell])
        ohmic_uv = own_step_uv + drop_uv(network.series_uohm, self._string_step_ma)
        tap_step_ma = tap_ma - self._tap_ma[cell]
        self._own_ma[cell], self._tap_ma[cell] = own_ma, tap_ma
        stepping = 2 * abs(ohmic_uv) > STEP_UV
        if stepping or self.resistances.windows[cell]:
            nominal_uv = ohmic_uv + self._fast_uv[cell] + self._slow_uv[cell] - before_uv + network.step_uv
            unsure_uv = share_of(abs(own_step_uv), _OWN_STEP_ERROR) + abs(ohmic_uv) * emptiness // 2
            unsure_uv += clamp(blur_uv, 0, abs(ohmic_uv) + STEP_UV) + self.noise_uv
            # Polarization moves on meanwhile, and a held voltage hides the very step that it causes.
            unsure_uv += share_of(abs(network.fast_uv + network.slow_uv), _POLARIZATION_DRIFT)
            unsure_uv += abs(network.warming_uv)
            if self.tap_mohm < 0:
                unsure_uv += abs(tap_step_ma) * _WORST_TAP_MOHM
            seen_uv = jump_uv - max(0, self.tap_mohm) * tap_step_ma
            self.resistances.watch(cell, stepping, seen_uv, nominal_uv, unsure_uv)
        elif (
            abs(tap_step_ma) > _TAP_STEP_MA
            and abs(ohmic_uv) + (abs(before_uv) + blur_uv >> 2) < _TAP_QUIET_UV
        ):
            seen_mohm = jump_uv // tap_step_ma
            seen_mohm *= seen_mohm > 1  # less is noise
            self.tap_mohm = seen_mohm if self.tap_mohm < 0 else self.tap_mohm + seen_mohm >> 1


def _doubt_uv(fast_uv: int, fast_error: int, slow_uv: int, emptiness: int) -> int:
    near_empty = emptiness * ONE
    return share_of(abs(fast_uv), fast_error + near_empty) + share_of(abs(slow_uv), _SLOW_ERROR + near_empty)
