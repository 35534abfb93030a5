"""Holds simulated time to the wall clock, and measures how well that went."""

import time


class Pacer:
    def __init__(self, speed: float = 1.0) -> None:
        self._speed = speed
        self._origin_s: float | None = None
        self._samples = self._overruns = 0
        self._worst_late_s = self._worst_round_trip_s = self._round_trips_s = 0.0

    def until(self, time_us: int) -> float:
        """Wall seconds until a simulated time. The first time asked about is now."""
        due_s = time_us / 1e6 / self._speed
        if self._origin_s is None:
            self._origin_s = time.perf_counter() - due_s
        return self._origin_s + due_s - time.perf_counter()

    def wait_for(self, time_us: int) -> None:
        time.sleep(max(0.0, self.until(time_us)))
        self._worst_late_s = max(self._worst_late_s, -self.until(time_us))

    def note_round_trip(self, duration_s: float, allowed_us: int) -> None:
        self._samples += 1
        self._overruns += duration_s * 1e6 > allowed_us
        self._round_trips_s += duration_s
        self._worst_round_trip_s = max(self._worst_round_trip_s, duration_s)

    def figures(self) -> dict[str, float]:
        return {
            "samples": self._samples,
            "overruns": self._overruns,
            "mean_round_trip_ms": round(1e3 * self._round_trips_s / max(1, self._samples), 3),
            "worst_round_trip_ms": round(1e3 * self._worst_round_trip_s, 3),
            "worst_late_ms": round(1e3 * self._worst_late_s, 3),
        }
