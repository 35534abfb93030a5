"""The nominal cell's open-circuit voltage against state of charge, carried on straight past both ends."""

FULL_PPM = 1_000_000


def _along(offset: int, length: int, rise: int) -> int:
    """offset * rise / length, to a 4096th of a segment. Taken apart so that every product is a small int."""
    rest = offset % length << 6
    place = (rest // length << 6) + (rest % length << 6) // length
    return offset // length * rise + (rise >> 12) * place + ((rise & 4095) * place >> 12)


class Curve:
    def __init__(self, points_uv: list[int]) -> None:
        self._points_uv = points_uv
        self._last = len(points_uv) - 2
        self._step_ppm = FULL_PPM // (len(points_uv) - 1)
        self._segment = 0  # the one last used, where the next search starts

    def ocv_uv(self, soc_ppm: int) -> int:
        points_uv, step_ppm = self._points_uv, self._step_ppm
        self._segment = segment = max(0, min(self._last, soc_ppm // step_ppm))
        rise_uv = points_uv[segment + 1] - points_uv[segment]
        return points_uv[segment] + _along(soc_ppm - segment * step_ppm, step_ppm, rise_uv)

    def soc_ppm(self, ocv_uv: int) -> int:
        points_uv, segment = self._points_uv, self._segment
        if not points_uv[segment] <= ocv_uv < points_uv[segment + 1]:
            segment, above = 0, self._last + 1
            while above - segment > 1:
                middle = segment + above >> 1
                if points_uv[middle] <= ocv_uv:
                    segment = middle
                else:
                    above = middle
        rise_uv = points_uv[segment + 1] - points_uv[segment]
        beyond_ppm = _along(ocv_uv - points_uv[segment], rise_uv, self._step_ppm)
        # A curve with a flat end would otherwise run on for ever.
        return max(-FULL_PPM, min(2 * FULL_PPM, segment * self._step_ppm + beyond_ppm))

    def slope_uv(self, soc_ppm: int) -> int:
        """The rise for each percent of charge."""
        self._segment = segment = max(0, min(self._last, soc_ppm // self._step_ppm))
        return (self._points_uv[segment + 1] - self._points_uv[segment]) * (self._last + 1) // 100

    def slopes_uv(self, lowest_ppm: int, highest_ppm: int) -> list[int]:
        """The slopes that are met between two charges."""
        first, last = max(0, lowest_ppm), min(FULL_PPM, highest_ppm)
        return [self.slope_uv(ppm) for ppm in range(first, max(first, last) + self._step_ppm, self._step_ppm)]

    def interval_ppm(self, ocv_uv: int, doubt_uv: int) -> tuple[int, int]:
        """The middle of the charges that a doubtful voltage allows, and how far they reach either side."""
        lowest_ppm = self.soc_ppm(ocv_uv - doubt_uv)
        doubt_ppm = self.soc_ppm(ocv_uv + doubt_uv) - lowest_ppm >> 1
        return lowest_ppm + doubt_ppm, doubt_ppm
