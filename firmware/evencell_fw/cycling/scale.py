"""Learns the mean capacity of the cells, and the string sensor's zero, from where the pack turns."""

from ..fixed import ONE, clamp, share_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..estimation.charge import ChargeEstimator
    from .swings import Point

_CURVE_PPM = 20_000  # the doubt that the cell file's own error adds to a swing
_BOUND_PARTS = 4  # a likely error is about this part of its bound
_UNKNOWN_CAPACITY = ONE // 10  # allowed for between two turns at different levels
_USEFUL_DOUBT = ONE // 8  # a swing that gives the capacity no better than this teaches nothing
_AGEING = ONE // 200  # of the doubt, at each turn
_ZERO_PARTS = 4  # of the sensor's usual offset, to which a cycle must give its zero
_OLDEST_MARK_S = 30 * 86_400
_ZERO_WEIGHT = ONE // 2  # each cycle is seen twice, from top to top and from bottom to bottom


class PackScale:
    def __init__(self, estimator: "ChargeEstimator") -> None:
        self._estimator = estimator
        self.capacity = ONE  # of the nominal one, as the string's sensor measures it
        self.doubt = ONE
        self._marks: "list[Point | None]" = [None, None]  # the surest recent bottom, and top
        self._last_sure: "Point | None" = None  # the latest turn whose level came from a clear reading
        self._has_plateau = bool(estimator.pack.cell["hysteresis_uv"])
        # Hysteresis is no chance error: it can take a reading all the way to its bound.
        self._reading_parts = 1 if self._has_plateau else _BOUND_PARTS

    def learn(self, turns: "list[Point]") -> None:
        self.doubt = min(ONE, self.doubt + _AGEING)
        if len(turns) < 2:
            return
        start, end = _best_start(turns[-2], turns[-1]), turns[-1]
        is_sure = end.counted_ppm + end.doubt_ppm < _CURVE_PPM
        if self._is_read(start, end):
            self._learn_capacity(*self._surest_observation(start, turns))
        elif is_sure and self._last_sure:  # a solar bank takes days from full to empty
            self._learn_capacity(*self._observation(self._last_sure, end))
        if is_sure:
            self._last_sure = end
        at_top = end.level_ppm - end.own_ppm > start.level_ppm - start.own_ppm
        mark = self._marks[at_top]
        if (
            not mark
            or self._learn_zero(mark, end)
            or end.doubt_ppm <= mark.doubt_ppm
            or end.time_s - mark.time_s > _OLDEST_MARK_S
        ):
            self._marks[at_top] = end

    def _is_read(self, start: "Point", end: "Point") -> bool:
        """On a plateau no reading checks a count: it only repeats the estimate, and its errors add up."""
        counted_ppm = start.counted_ppm + end.counted_ppm
        return not self._has_plateau or 2 * counted_ppm < abs(end.level_ppm - start.level_ppm)

    def _observation(self, start: "Point", end: "Point") -> tuple[int, int, int]:
        """A charge, the rise that it caused, and their likely error."""
        estimator = self._estimator
        passed_ppm, rise_ppm, doubt_ppm, seconds = self._swing(start, end)
        offset_ppm = estimator.zero.usual_ma // _ZERO_PARTS * seconds * 1000 // estimator.uc_per_ppm
        return passed_ppm, rise_ppm, doubt_ppm // self._reading_parts + offset_ppm // _BOUND_PARTS

    def _surest_observation(self, start: "Point", turns: "list[Point]") -> tuple[int, int, int]:
        """Of the last swing, alone or with the one before."""
        observations = [self._observation(start, turns[-1])]
        earlier = _best_start(turns[0], turns[1])
        if len(turns) == 3 and self._is_read(earlier, turns[1]):
            # Less the swing before, scaled to the same time, the sensor's offset drops out.
            passed_ppm, rise_ppm, doubt_ppm, seconds = self._swing(start, turns[-1])
            before = self._swing(earlier, turns[1])
            passed, rise, doubt = [value * seconds // max(1, before[3]) for value in before[:3]]
            error_ppm = (doubt_ppm + doubt) // self._reading_parts
            observations.append((passed_ppm - passed, rise_ppm - rise, error_ppm))
        return min(observations, key=lambda each: each[2] * ONE // max(1, abs(each[1])))

    def _swing(self, start: "Point", end: "Point") -> tuple[int, int, int, int]:
        """The charge that was counted, the rise of the level that it caused, its doubt, and the seconds."""
        estimator, seconds = self._estimator, end.time_s - start.time_s
        passed_mas = end.read_mas - start.read_mas - estimator.zero.ma * seconds
        rise_ppm = end.level_ppm - start.level_ppm - (end.own_ppm - start.own_ppm)
        return passed_mas * 1000 // estimator.uc_per_ppm, rise_ppm, start.doubt_ppm + end.doubt_ppm, seconds

    def _learn_capacity(self, passed_ppm: int, rise_ppm: int, error_ppm: int) -> None:
        doubt = (error_ppm + _CURVE_PPM) * ONE // max(1, abs(rise_ppm))
        if doubt < _USEFUL_DOUBT:
            capacity = clamp(passed_ppm * ONE // rise_ppm, ONE // 4, 2 * ONE)
            weight = self.doubt**2 * ONE // (self.doubt**2 + doubt**2 + 1)
            self.capacity += share_of(capacity - self.capacity, weight)
            self.doubt = min(self.doubt, doubt)

    def _learn_zero(self, start: "Point", end: "Point") -> bool:
        """A pack that is back where it was has taken in what it gave out. Return whether that told."""
        zero, uc_per_ppm = self._estimator.zero, self._estimator.uc_per_ppm
        passed_ppm, rise_ppm, doubt_ppm, seconds = self._swing(start, end)
        doubt_ppm += share_of(abs(rise_ppm), min(_UNKNOWN_CAPACITY, self.doubt))
        is_telling = doubt_ppm * uc_per_ppm // 1000 < seconds * zero.usual_ma // _ZERO_PARTS
        if is_telling:
            error_ma = (passed_ppm - share_of(rise_ppm, self.capacity)) * uc_per_ppm // (1000 * seconds)
            zero.ma += share_of(clamp(error_ma, -zero.usual_ma, zero.usual_ma), _ZERO_WEIGHT)
        return is_telling


def _best_start(turn: "Point", end: "Point") -> "Point":
    """Under load a reading's error reverses at a turn, so a later start is better where it reads as well."""
    settled = end.settled
    return settled if settled and settled.doubt_ppm < 2 * turn.doubt_ppm else turn
