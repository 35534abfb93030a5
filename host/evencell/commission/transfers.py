"""Moves a little charge through every switch, and watches the sensor and the cells answer.

A selection first runs at the least current that its sensor shows, since a port that a dead switch leaves
open is charged up by its leg. Only then does the current rise, until the cells' readings move.
"""

from typing import NamedTuple

import numpy as np

from evencell.client import CommandError
from evencell.commission.at_rest import standing_fault
from evencell.commission.probe import Readings, Tripped
from evencell.commission.report import Miswired, Unfinished
from evencell.commission.sensors import reversed_sensor
from evencell.commission.session import SURE, Session
from evencell.commission.switches import DETECTOR_SAMPLES, close
from evencell.commission.trials import Trial
from evencell.plant.converter import Vector

_SAMPLES = 5
_LONGER_SAMPLES = (15, 40, 100, 300)  # at the greatest phase, for cells so large that they barely move
_LEAST_MA = 50  # a smaller current is lost in the model's errors and the ADC's steps
_ABSENT, _EXCESSIVE = 0.3, 2.5  # shares of the expected current
_LOPSIDED = 5  # times the least step that shows: at the giver, while the taker shows none


class _Movement(NamedTuple):
    """The cells whose readings fell and rose furthest, where that is more than noise."""

    fell: int | None
    rose: int | None

    def is_from(self, giver: range, taker: range) -> bool:
        return (not giver or self.fell in giver) and (not taker or self.rose in taker)

    def __str__(self) -> str:
        ends = zip(self, ("fell", "rose"), strict=True)
        return " and ".join(f"cell {cell + 1} {verb}" for cell, verb in ends if cell is not None)


class Transfers:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._rest = session.probe.watch(_SAMPLES)
        self._sound: set[str] = set()
        # For each kind of trial, the efforts that the last one needed.
        self._least_phase: dict[tuple[int, ...], int] = {}
        self._least_effort: dict[tuple[int, ...], int] = {}

    def check_all(self) -> None:
        for trial in self._session.trials.needed:
            try:
                self._check(trial)
            except Tripped:
                raise Miswired(f"on running {trial.title}, {standing_fault(self._session)}") from None
            except CommandError as refusal:
                self._session.report.skip(f"{trial.title}, which the firmware refuses: {refusal}")

    def _check(self, trial: Trial) -> None:
        current_ma, share = self._sense(trial)
        if abs(share) < _ABSENT:
            raise self._dead_part(trial)
        watched = bool(trial.giver or trial.taker)
        moved = self._move(trial) if watched else None
        if moved and not moved.is_from(trial.giver, trial.taker):
            moved = self._move(trial)  # cells that were still relaxing from the last trial have settled now
        if moved and trial.one_sided and moved.rose is None:
            raise self._dead_part(trial)
        if mistakes := self._mistakes(trial, share, moved):
            raise Miswired("; and ".join(mistakes))
        self._sound |= trial.parts
        seen = f"; {moved._replace(fell=moved.fell if trial.giver else None)}" if moved else ""
        self._session.report.note(f"{trial.title}: {current_ma:.0f} mA{seen}")
        if watched and not moved:
            self._session.report.skip(f"which cells {trial.title} reaches, since no reading moved")

    def _mistakes(self, trial: Trial, share: float, moved: _Movement | None) -> list[str]:
        module = trial.module + 1
        if moved is None:
            return [f"{trial.title} reads backwards: its legs are swapped, or its sensor"] * (share < 0)
        if moved.is_from(trial.giver, trial.taker):
            return [reversed_sensor(trial.module)] if share < 0 else []
        if self._session.topology == "cidab" and moved.is_from(trial.taker, trial.giver):
            swapped = f"legs X and Y of module {module} are swapped: asked for {trial.title}, {moved}"
            return [swapped] if share < 0 else [swapped, reversed_sensor(trial.module)]
        return [
            f"asked for {trial.title}, {moved}: the sense taps, the chain of LTC6811s or "
            f"module {module}'s outputs are out of order"
        ]

    def _sense(self, trial: Trial) -> tuple[float, float]:
        """The reading at the least current that shows, and its share of the expected one."""
        session, phases = self._session, trial.phases_deg
        least_ma = max(_LEAST_MA, SURE * session.noise_ma / np.sqrt(_SAMPLES) / _ABSENT)
        close(session, trial, self._rest, 1)
        for step in range(self._least_phase.get(phases, 0), len(phases)):
            run, status = session.probe.hold(trial.selection, phases[step], _SAMPLES)
            expected_ma = status.expected_ma[trial.module]
            if abs(expected_ma) >= least_ma:
                self._least_phase[phases] = step
                shares: list[float] = (run.converter_ma.mean(axis=0) / expected_ma).tolist()
                self._check_size(trial, shares, expected_ma)
                return shares[trial.module] * expected_ma, shares[trial.module]
        close(session, trial, self._rest, DETECTOR_SAMPLES)  # the firmware runs nothing while no bus is live
        raise Unfinished(
            f"the firmware allows {abs(expected_ma)} mA for {trial.title}, and {least_ma:.0f} are needed; "
            "bring the cells nearer to half charge, or raise max_current_ma"
        )

    def _check_size(self, trial: Trial, shares: list[float], expected_ma: int) -> None:
        own = shares[trial.module]
        if abs(own) > _EXCESSIVE:
            raise Miswired(
                f"{trial.title} reads {own * expected_ma:.0f} mA, not about {expected_ma}: "
                f"module {trial.module + 1}'s inductor is far too small, or its sensor's mv_per_a is wrong"
            )
        for module, share in enumerate(shares):
            if abs(own) < _ABSENT < abs(share) / 2 and module != trial.second_module:
                raise Miswired(
                    f"{trial.title} shows on the sensor of module {module + 1}: the current sensors, or the "
                    f"outputs, of modules {trial.module + 1} and {module + 1} are exchanged"
                )

    def _move(self, trial: Trial) -> _Movement | None:
        """Raise the current, and then the time, until the cells at both ends answer."""
        phases = trial.phases_deg
        efforts = [(phase, _SAMPLES) for phase in phases] + [(phases[-1], count) for count in _LONGER_SAMPLES]
        for step in range(self._least_effort.get(phases, self._least_phase[phases]), len(efforts)):
            self._least_effort[phases] = step
            phase_deg, count = efforts[step]
            before = close(self._session, trial, self._rest, count)
            steps = self._steps(trial, before, self._session.probe.hold(trial.selection, phase_deg, count)[0])
            moved = _Movement(
                int(steps.argmin()) if steps.min() < -1 else None,
                int(steps.argmax()) if steps.max() > 1 else None,
            )
            if (moved.fell is not None or not trial.giver) and (moved.rose is not None or not trial.taker):
                return moved if trial.taker else moved._replace(rose=None)
            if trial.one_sided and steps.min() < -_LOPSIDED:
                return moved
        return None

    def _steps(self, trial: Trial, before: Readings, during: Readings) -> Vector:
        """Each cell's change, in units of the least that is more than noise."""
        change_mv = during.cell_mv.mean(axis=0) - before.cell_mv.mean(axis=0)
        if trial.taker:  # most cells carry nothing, and show how the whole pack drifts
            change_mv -= np.median(change_mv)
        return np.asarray(
            change_mv / (SURE * self._session.noise_mv * np.sqrt(1 / len(before) + 1 / len(during)))
        )

    def _dead_part(self, failed: Trial) -> Miswired:
        """Try other selections, as gently, until none could shorten the list of parts that explain it."""
        suspects = failed.parts - self._sound or failed.parts
        for trial in self._session.trials.spare:
            if frozenset() < trial.parts & suspects < suspects:
                try:
                    suspects = suspects - trial.parts if self._works(trial) else suspects & trial.parts
                except (CommandError, Unfinished):
                    continue
        names = " or ".join(map(self._session.locate, sorted(suspects)))
        if suspects <= self._session.switches:
            return Miswired(f"switch {names} never closes: no charge moves for {failed.title}")
        return Miswired(f"no charge moves for {failed.title}: check {names}")

    def _works(self, trial: Trial) -> bool:
        if abs(self._sense(trial)[1]) < _ABSENT:
            return False
        moved = self._move(trial) if trial.one_sided else None
        return moved is None or moved.rose is not None
