"""What current adds to each cell's reading, how sure that is, and the resistances learned on the way."""

from ..pack import Pack
from ..sample import zeros

_NOMINAL = 256  # the resistance scale of a nominal cell
_CELL_STEP_UV = 5000  # the smallest ohmic step that teaches a cell's resistance
_TAP_STEP_MA = 200
_WORST_TAP_MOHM = 25  # allowed for until the tap wires have been measured
_SPOILT = 3  # a step that is spread over this many windows teaches nothing


def _rise(duration_ms: int, tau_ms: int) -> int:
    """1 - exp(-duration / tau), in 8192ths."""
    if duration_ms > 4 * tau_ms:
        return 8192
    x = (duration_ms << 13) // tau_ms
    series = x + (x * (x >> 1) >> 13) * (24576 + x) // 24576
    return (series << 13) // (8192 + series)


def _follow(state_uv: int, settled_uv: int, rise: int) -> int:
    gap_uv = settled_uv - state_uv
    return state_uv + (gap_uv * rise >> 13) + (gap_uv > 0)  # rounded outwards, so that it arrives


class Overpotential:
    """The nominal series resistance and two RC pairs, scaled for each cell, and the drop in the tap wires.

    The model is linear, so the string current's share is worked out once for all cells.
    """

    def __init__(self, pack: Pack) -> None:
        fast, slow = ([(0, 1), (0, 1)] + pack.cell["rc"])[-2:]
        # Resistances are in sixteenths of a milliohm. Over the state of charge the slow pair's runs from a
        # quarter of its mid-charge value to nearly three times, so the model takes the middle of that.
        self._series: int = pack.cell["r0_uohm"] * 2 // 125
        self._fast: int = fast[0] * 2 // 125
        self._slow: int = slow[0] * 3 // 125
        self._fast_tau_ms: int = fast[1]
        self.slow_tau_ms: int = slow[1]
        self._fast_rise = self._slow_rise = 0
        self._string_ma = self._string_step_ma = 0
        self._string_fast_uv = self._string_slow_uv = self._string_step_uv = self._string_doubt_uv = 0
        self._own_ma = zeros(pack.count)
        self._tap_ma = zeros(pack.count)
        self._fast_uv = zeros(pack.count)
        self._slow_uv = zeros(pack.count)
        # A step in progress: the windows that it has taken, how far the reading moved, and the model.
        self._step_windows = bytearray(pack.count)
        self._seen_uv = zeros(pack.count)
        self._nominal_uv = zeros(pack.count)
        self.scale = zeros(pack.count)  # in 256ths of the nominal resistance; 0 until learned
        self.tap_mohm = -1  # of one wire; negative until learned
        self.quiet = False  # the equalizer pauses for every sample, so that only its polarization shows
        self.doubt_uv = 0  # of the latest prediction

    def begin(self, string_ma: int, unsure_ma: int, duration_ms: int, samples: int) -> None:
        """Start a window through which this mean string current flowed, give or take unsure_ma."""
        self._fast_rise = _rise(duration_ms, self._fast_tau_ms)
        self._slow_rise = _rise(duration_ms, self.slow_tau_ms)
        before_uv = self._string_fast_uv + self._string_slow_uv
        self._string_fast_uv = _follow(self._string_fast_uv, self._fast * string_ma >> 4, self._fast_rise)
        self._string_slow_uv = _follow(self._string_slow_uv, self._slow * string_ma >> 4, self._slow_rise)
        self._string_step_uv = self._string_fast_uv + self._string_slow_uv - before_uv
        self._string_step_ma = string_ma - self._string_ma
        self._string_ma = string_ma
        # A load may have stepped at any moment of the window, even as a sample was taken.
        unsure_ma += abs(self._string_step_ma) // samples
        self._string_doubt_uv = (self._series * unsure_ma >> 4) + 2 * abs(self._string_step_uv)

    def predict(self, cell: int, own_ma: int, tap_ma: int, jump_uv: int, blur_uv: int, emptiness: int) -> int:
        """The cell's overpotential in this window; sets doubt_uv.

        own_ma is its equalizer current and tap_ma the sum of the currents in its two tap wires. jump_uv is
        how far its reading moved since the last window for reasons other than charge, give or take blur_uv.
        emptiness is how many times over its resistance may exceed the nominal one for lack of charge.
        """
        fast_uv, slow_uv = self._fast_uv[cell], self._slow_uv[cell]
        before_uv = fast_uv + slow_uv
        if own_ma or fast_uv or slow_uv:
            self._fast_uv[cell] = fast_uv = _follow(fast_uv, self._fast * own_ma >> 4, self._fast_rise)
            self._slow_uv[cell] = slow_uv = _follow(slow_uv, self._slow * own_ma >> 4, self._slow_rise)
        lingering_uv = 0
        if self.quiet:
            # The series resistance includes polarization of up to a second, which outlasts a pause.
            lingering_uv = (self._series * abs(own_ma) >> 4) * (1 + emptiness)
            own_ma = tap_ma = 0
        ohmic_uv = self._series * (own_ma - self._own_ma[cell] + self._string_step_ma) >> 4
        tap_step_ma = tap_ma - self._tap_ma[cell]
        self._own_ma[cell], self._tap_ma[cell] = own_ma, tap_ma
        stepping = abs(ohmic_uv) > _CELL_STEP_UV >> 1
        if stepping or self._step_windows[cell]:
            hidden = self.tap_mohm < 0 and abs(tap_step_ma) > _TAP_STEP_MA >> 3
            if hidden or emptiness or 4 * blur_uv > max(abs(ohmic_uv), abs(self._nominal_uv[cell])):
                self._step_windows[cell] = _SPOILT
            self._seen_uv[cell] += jump_uv - max(0, self.tap_mohm) * tap_step_ma
            self._nominal_uv[cell] += ohmic_uv + fast_uv + slow_uv - before_uv + self._string_step_uv
            self._learn_cell(cell, stepping)
        elif abs(tap_step_ma) > _TAP_STEP_MA and abs(ohmic_uv) + (abs(before_uv) + blur_uv >> 2) < 500:
            self._learn_taps(jump_uv // tap_step_ma)

        own_uv = (self._series * own_ma >> 4) + fast_uv
        load_uv = (self._series * self._string_ma >> 4) + self._string_fast_uv
        slow_uv += self._string_slow_uv
        total_uv = own_uv + load_uv + slow_uv
        doubt_uv = (abs(own_uv) >> 1) + (abs(load_uv) >> 2) + (abs(slow_uv) * 7 >> 3) + self._string_doubt_uv
        scale = self.scale[cell]
        if scale:
            total_uv, doubt_uv = total_uv * scale >> 8, doubt_uv * scale >> 8
        else:  # it may have twice the resistance
            doubt_uv += abs(load_uv) + (abs(self._string_slow_uv) * 3 >> 1) + self._string_doubt_uv
        if emptiness:
            doubt_uv += (abs(own_uv) + abs(load_uv) + abs(slow_uv)) * emptiness
        if self.tap_mohm < 0:
            doubt_uv += abs(tap_ma) * _WORST_TAP_MOHM
        else:
            total_uv += self.tap_mohm * tap_ma
            doubt_uv += abs(self.tap_mohm * tap_ma) >> 1
        self.doubt_uv = doubt_uv + lingering_uv
        return total_uv

    def _learn_cell(self, cell: int, stepping: bool) -> None:
        """Compare the steady windows either side of a step, since its place in a window is not known."""
        windows, nominal_uv = self._step_windows[cell], self._nominal_uv[cell]
        if not stepping and windows < _SPOILT and abs(nominal_uv) > _CELL_STEP_UV:
            scale = (self._seen_uv[cell] << 8) // nominal_uv
            if _NOMINAL >> 2 < scale < _NOMINAL << 3:  # anything else was a current sensor's noise
                self.scale[cell] = (self.scale[cell] or scale) + scale >> 1
        self._step_windows[cell] = min(windows + 1, _SPOILT) if stepping else 0
        if not stepping or windows == _SPOILT:
            self._seen_uv[cell] = self._nominal_uv[cell] = 0

    def _learn_taps(self, seen_mohm: int) -> None:
        seen_mohm = seen_mohm if seen_mohm > 1 else 0  # less is noise
        self.tap_mohm = seen_mohm if self.tap_mohm < 0 else self.tap_mohm + seen_mohm >> 1
