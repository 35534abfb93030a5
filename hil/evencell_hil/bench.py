"""Runs a scenario: firmware and plant in lock step, with its faults and commands at their times."""

import heapq
import itertools
import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Self

from evencell.bound import time_bound
from evencell.client import Client
from evencell.errors import InputError, LinkError
from evencell.files import validate
from evencell.plant import FAULT_KINDS, Plant
from evencell.safe_write import write_text
from evencell_fw.settings import Settings
from evencell_hil.channel import Channel
from evencell_hil.device import Device, LinkedDevice
from evencell_hil.recorder import FileRecorder, Recorder
from evencell_hil.report import write_report
from evencell_hil.safety import Violation
from evencell_hil.scenario import MAX_TRACE_PERIOD_S, Fault, Scenario
from evencell_hil.summary import History, Summary, summarise
from evencell_hil.targets import NAMED_TARGETS, open_device, resolve_target
from evencell_hil.won_back import Baseline, find_baselines
from evencell_hil.world import World

# A run that may end early still shows this much of what follows its last fault or command.
AFTERMATH_US = 60_000_000
_TRACE_ROWS = 1000
# A trace that the scenario leaves to us thins out once it has some megabytes, but not within half a day.
_DENSE_CELL_ROWS = 120_000
_LEAST_DENSE_ROWS = 4320


class Bench:
    """The firmware boots, stopped, on entering the context; with `out`, leaving it completes the files."""

    def __init__(
        self,
        scenario: Scenario,
        target: str | Channel = "micropython",
        seed: int | None = None,
        out: Path | None = None,
        real_time: bool = False,
        with_bound: bool = False,
    ) -> None:
        self.scenario = scenario
        self.seed = scenario.seed if seed is None else seed
        self.plant = scenario.make_plant(self.seed)
        self.config = scenario.firmware_config(self.plant)
        self.history = History(self.plant)
        self.out = out
        self._target = resolve_target(target) if isinstance(target, str) else target
        self._real_time = real_time
        self._agenda: list[tuple[int, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._disturbed_us: int | None = None
        self._device: Device | None = None
        self._began_s = time.perf_counter()
        settings = Settings(self.config)
        period_ms = settings.sample_period_ms
        self.history.recovers = settings.recovery == "auto"
        self._bound = _bound_figures(self.plant, settings) if out or with_bound else {}
        self._wants_baselines = bool(out or with_bound or scenario.expect.min_won_back_pct is not None)
        self._baselines: dict[int | None, Baseline] = {}
        self.recorder = FileRecorder(out, self.plant) if out else Recorder()
        self.world = World(self.plant, period_ms, _trace_period_us(scenario, period_ms), self.recorder)
        if scenario.trace_period_s is None:
            self.world.thin_trace_after(max(_LEAST_DENSE_ROWS, _DENSE_CELL_ROWS // scenario.pack.cell_count))
        for recording in self.plant.recordings.values():
            for note in recording.notes:
                self.recorder.event("profile", note)
        for fault in scenario.fault:
            self.at(fault.at_s, partial(self._begin_fault, fault))
        for command in scenario.command:
            self.at(command.at_s, partial(self.command, command.line))

    def __enter__(self) -> Self:
        try:
            self._device = open_device(
                self._target, self.world, self.config, self._take_notice, self.seed, self._real_time
            )
            self._device.boot()
            # A firmware from before CAN would run on in silence, with the inverter waiting for ever.
            on_a_board = self.scenario.can and self._target not in NAMED_TARGETS
            if on_a_board and self._device.command("get charge_mv")[-1] != "ok":
                raise InputError(
                    f"{self.scenario.source}: can: this firmware sends no frames; flash the board again"
                )
        except BaseException as error:
            self.__exit__(None, error)
            raise
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object = None) -> None:
        if error is not None:
            self.history.error = "interrupted" if isinstance(error, KeyboardInterrupt) else str(error)
            self.history.link_lost = isinstance(error, LinkError)
        summary = self.summary()
        try:
            if self._device:
                self._device.close()
        finally:
            self._write_files(summary)

    @property
    def device(self) -> Device:
        if self._device is None:
            raise RuntimeError("use the bench in a with statement")
        return self._device

    @property
    def time_s(self) -> float:
        return self.plant.time_us / 1e6

    @property
    def state(self) -> str:
        """At the last sample: stopped, waiting, equalizing, balanced, manual or fault."""
        return self.history.state

    @property
    def soc_pct(self) -> float | None:
        """The firmware's state of charge for the pack, once it has one."""
        return self.device.soc_pct

    @property
    def faults(self) -> list[str]:
        """The names of the faults that have tripped so far, in order."""
        return [fault["name"] for fault in self.history.faults]

    @property
    def violations(self) -> list[Violation]:
        return self.world.monitor.violations

    @property
    def outputs_are_off(self) -> bool:
        """Whether every switch line and every leg is off."""
        wires = self.world.wires
        return not (any(wires.lines) or any(wires.legs) or wires.pulses)

    def command(self, line: str) -> list[str]:
        """Type a console command, which acts as of the next sample. The reply ends with ok or an error."""
        reply = self.device.command(line)
        self.recorder.event("command", f"{line}: {reply[-1]}")
        if "sample_period_ms" in line.lower() or line.strip().lower() == "defaults":
            period_ms = int(self.device.command("get sample_period_ms")[0].split()[-1])
            self.world.monitor.sample_period_ms = max(self.world.monitor.sample_period_ms, period_ms)
        self.history.recovers |= "recovery auto" in " ".join(line.lower().replace("=", " ").split())
        return reply

    @property
    def client(self) -> Client:
        """The typed client, on this bench's console."""
        return Client(self.command)

    def inject(
        self, kind: str, cell: int | None = None, value: float | None = None, duration_s: float | None = None
    ) -> None:
        """Begin a fault now, as a scenario's [[fault]] would."""
        fault = validate(
            Fault, {"kind": kind, "cell": cell, "value": value, "duration_s": duration_s}, "inject"
        )
        fault.check(self.scenario)
        self._begin_fault(fault)

    def repair(self, kind: str, cell: int | None = None) -> None:
        """Remove a fault's cause."""
        self.recorder.event("repair", kind)
        if kind in FAULT_KINDS:
            self.plant.repair(kind, cell)
        else:
            self.device.disturb(kind, None, active=False)

    def at(self, time_s: float, action: Callable[[], object]) -> None:
        """Call action at a time of the run, before that instant's sample."""
        heapq.heappush(self._agenda, (round(time_s * 1e6), next(self._order), action))

    def run_for(self, duration_s: float) -> None:
        self._run(lambda: False, duration_s, every_sample=False)

    def run_until(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Run until the condition holds after a sample; return False if the timeout comes first."""
        return self._run(condition, timeout_s, every_sample=True)

    def _run(self, condition: Callable[[], object], timeout_s: float, every_sample: bool) -> bool:
        plant, agenda, device, history = self.plant, self._agenda, self.device, self.history
        end_us = plant.time_us + round(timeout_s * 1e6)
        stride = device.stride if isinstance(device, LinkedDevice) and not every_sample else device.step
        while plant.time_us < end_us:
            while agenda and agenda[0][0] <= plant.time_us:
                self._disturbed_us = plant.time_us
                heapq.heappop(agenda)[2]()
            step = device.step if self._nears_its_end() else stride
            step(min(end_us, agenda[0][0]) if agenda else end_us)
            if device.state != history.state:
                history.enter(device.state)
                self.recorder.event("state", device.state)
            self.recorder.believe(device.state, device.spread_mv, device.soc_pct)
            if condition():
                return True
        return False

    def run(self, on_progress: Callable[[], object] | None = None, every_sample: bool = True) -> Summary:
        """Run the scenario to its end. It is faster if on_progress need not see every sample."""
        if self.scenario.start:
            self.command("start")

        def is_over() -> bool:
            if on_progress:
                on_progress()
            return self._nears_its_end() and self._may_end_early()

        self._run(is_over, self.scenario.duration_s - self.time_s, every_sample and on_progress is not None)
        if self._wants_baselines:
            self._baselines = find_baselines(self.scenario, self.seed, self.plant.cycles)
        return self.summary()

    def summary(self) -> Summary:
        extra: dict[str, Any] = self._device.figures() if self._device else {}
        return summarise(
            self.scenario,
            self.history,
            self.violations,
            self._baselines,
            target=self._target if isinstance(self._target, str) else type(self._target).__name__,
            seed=self.seed,
            wall_s=round(time.perf_counter() - self._began_s, 3),
            estimated_spread_mv=self.recorder.estimated_spread_mv,
            **self._bound,
            **extra,
        )

    def _nears_its_end(self) -> bool:
        is_done = self.history.state in ("balanced", "fault")
        return is_done and self.scenario.stop_when_balanced and not self._agenda

    def _may_end_early(self) -> bool:
        # A fault that does not latch may yet pass.
        if self.history.state == "fault" and (self.history.recovers or not self.history.latched):
            return False
        if self._disturbed_us is not None and self.plant.time_us < self._disturbed_us + AFTERMATH_US:
            return False
        # The outputs of the sample that reported the end must reach the plant.
        return self.outputs_are_off

    def _begin_fault(self, fault: Fault) -> None:
        self.recorder.event("inject", fault.kind + (f" at cell {fault.cell}" if fault.cell else ""))
        self.history.note_injection()
        if fault.duration_s is not None:
            self.at(self.time_s + fault.duration_s, partial(self.repair, fault.kind, fault.cell))
        if fault.kind in FAULT_KINDS:
            self.plant.inject(fault.kind, fault.cell, fault.value)
        elif fault.kind in ("reset", "power-cycle"):
            self.device.boot(watchdog_reset=fault.kind == "reset")
        else:
            self.device.disturb(fault.kind, fault.value, active=True)

    def _take_notice(self, notice: str) -> None:
        if notice.startswith("fault "):
            self._disturbed_us = self.plant.time_us
            self.recorder.event("fault", self.history.note_fault(notice.removeprefix("fault ")))
        elif notice.startswith("warning "):
            self.recorder.event("warning", self.history.note_warning(notice.removeprefix("warning ")))
        else:
            self.recorder.event("notice", notice)

    def _write_files(self, summary: Summary) -> None:
        for violation in self.violations:
            self.recorder.event("violation", f"{violation.name}: {violation.detail}", violation.at_s)
        self.recorder.close()
        if self.out:
            write_text(self.out / "summary.json", json.dumps(summary, indent=2) + "\n")
            write_report(self.out)


def run_scenario(
    scenario: Scenario,
    target: str | Channel = "micropython",
    seed: int | None = None,
    out: Path | None = None,
) -> Summary:
    with Bench(scenario, target, seed, out) as bench:
        return bench.run()


def _bound_figures(plant: Plant, settings: Settings) -> dict[str, float]:
    if plant.spec.topology != "cidab":
        return {}
    bound = time_bound(plant, settings.threshold_mv, settings.cell_phase_deg, settings.module_phase_deg)
    return (
        {"time_bound_s": round(bound.time_s), "least_charge_ah": round(bound.charge_ah, 4)} if bound else {}
    )


def _trace_period_us(scenario: Scenario, sample_period_ms: int) -> int:
    if scenario.trace_period_s is not None:
        return round(scenario.trace_period_s * 1e6)
    wanted_ms = min(MAX_TRACE_PERIOD_S, scenario.duration_s / _TRACE_ROWS) * 1000
    # Whole sample periods, so that rows do not split the plant's steps.
    return max(1, int(wanted_ms // sample_period_ms)) * sample_period_ms * 1000
