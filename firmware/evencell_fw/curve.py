"""The nominal cell's open-circuit voltage against state of charge, carried on straight past both ends."""

FULL_PPM = 1_000_000


class Curve:
    # Places within a segment are in 4096ths, which keeps every product a small int.

    def __init__(self, points_uv: list[int]) -> None:
        self._points_uv = points_uv
        self._last = len(points_uv) - 2
        self._step_ppm = FULL_PPM // (len(points_uv) - 1)
        self._segment = 0  # the one last used, where the next search starts

    def ocv_uv(self, soc_ppm: int) -> int:
        points_uv, step_ppm = self._points_uv, self._step_ppm
        self._segment = segment = max(0, min(self._last, soc_ppm // step_ppm))
        place = (soc_ppm - segment * step_ppm << 12) // step_ppm
        return points_uv[segment] + ((points_uv[segment + 1] - points_uv[segment]) * place >> 12)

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
        place = (ocv_uv - points_uv[segment] << 12) // (points_uv[segment + 1] - points_uv[segment])
        # A curve with a flat end would otherwise run on for ever.
        return max(-FULL_PPM, min(2 * FULL_PPM, segment * self._step_ppm + (self._step_ppm * place >> 12)))

    def slope_uv(self, soc_ppm: int) -> int:
        """The rise for each percent of charge."""
        self._segment = segment = max(0, min(self._last, soc_ppm // self._step_ppm))
        return (self._points_uv[segment + 1] - self._points_uv[segment]) * (self._last + 1) // 100
