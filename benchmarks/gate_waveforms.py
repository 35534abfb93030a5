"""Worst cases of the gate signals: the Pico's drivers on the emulator, the pyboard's on its register model,
both from CPython and as flashed on MicroPython's image.

Also writes out/gates.vcd and draws docs/images/gates.png.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evencell.boards import load_board
from evencell.flash import flash
from evencell_hil.emulator.board import ImageUnavailable
from evencell_hil.emulator.pico import Pico
from evencell_hil.emulator.ports import BlockingPort
from evencell_hil.emulator.pyboard import Pyboard
from evencell_hil.gates import trials
from evencell_hil.gates.capture import Capture
from evencell_hil.gates.checks import Command, gate_names
from evencell_hil.gates.pico_rig import PicoLegsRig, PicoLinesRig, PicoRig, boot_with_drivers
from evencell_hil.gates.pyboard_image_rig import PyboardImageRig
from evencell_hil.gates.pyboard_rig import ONE_WIRE_LEGS, PAIRS, SHUTDOWN_PIN, PyboardRig
from evencell_hil.gates.rig import Rig
from evencell_hil.gates.trains import Train, check_train

ROOT = Path(__file__).resolve().parents[1]
VCD = ROOT / "out" / "gates.vcd"
PICTURE = ROOT / "docs" / "images" / "gates.png"
STEP_CDEG = 1031
TRAIN = Train(0b0000_1_000011, 0b1000_0_000110, on_ns=120_000, gap_ns=5000, period_ns=250_000)
TRAIN_LINES = {
    "line0": "tap 1",
    "line1": "tap 2",
    "line2": "tap 3",
    "line6": "primary",
    "line10": "secondary",
}


def report_legs(name: str, rig: Rig, step_cdeg: int = STEP_CDEG) -> None:
    for frequency_hz in trials.FREQUENCIES_HZ:
        commands = trials.circle(rig.leg_count, frequency_hz, step_cdeg)
        worst = trials.follow(rig, commands, from_rest=False)
        period_ns = commands[0].period_ns
        trip_ns = trials.trip_at(rig, commands[0], [period_ns * step / 7 + 8 * step for step in range(7)])
        rig.run(commands[0])
        dead_man_ns = trials.abandon(rig, rig.now_ns)
        rig.rearm()
        dead = "-" if rig.one_wire else f"{worst.dead_time_ns:.0f} ns"
        print(
            f"{name:20} {frequency_hz // 1000:3} kHz {worst.frequency_error:9.3%} "
            f"{worst.phase_error_deg:5.2f} deg {dead:>9} {worst.pulse_fraction:14.1%} {trip_ns:5.0f} ns "
            f"{dead_man_ns / 1e6:7.2f} ms"
        )


def report_pyboard_image() -> None:
    try:
        pyboard = Pyboard()
    except ImageUnavailable as error:
        print(f"Not run: {error}")
        return
    config = load_board("pyboard-cidab-12").config()
    port: Any = BlockingPort(pyboard)
    flash(config, port, timeout_s=3600, start=False)
    for name, pins, shutdown in (("2 pairs", PAIRS, None), ("5 one-wire", ONE_WIRE_LEGS, SHUTDOWN_PIN)):
        rig = PyboardImageRig(bytes(pyboard.flash.memory), config, pins, shutdown)
        report_legs(f"image, {name}", rig, 3 * STEP_CDEG)


def call_us(rig: PicoRig, call: Callable[[], object]) -> str:
    call()
    return f"{rig.call_ns / 1000:.0f} us"


def report_leg_calls(rig: PicoLegsRig) -> None:
    command = Command((1 << rig.leg_count) - 1, (0,) * rig.leg_count)
    shifted = replace(command, phase_cdeg=(1200, *command.phase_cdeg[1:]))
    rig.run(command)
    rig.stop()
    start = call_us(rig, lambda: rig.run(command))
    same = call_us(rig, lambda: rig.run(command))
    rig.capture.clear()
    change = call_us(rig, lambda: rig.run(shifted))
    rig.wait(3 * command.period_ns)
    times_ns = [time_ns for time_ns, _, _ in rig.capture.edges()]
    pause_us = max(later - earlier for earlier, later in pairwise(times_ns)) / 1000
    print(
        f"Pico, {rig.leg_count} legs: run {start}, unchanged {same}, new phase {change} "
        f"with the legs off for {pause_us:.0f} us; "
        f"tripped {call_us(rig, rig.tripped)}; stop {call_us(rig, rig.stop)}"
    )


def report_train(pico: Pico) -> Capture:
    rig = PicoLinesRig(pico, 11, pulsed=True)
    new = call_us(rig, lambda: rig.pulse(TRAIN))
    rig.write(0)
    rig.capture.clear()
    again = call_us(rig, lambda: rig.pulse(TRAIN))
    rig.wait(2 * TRAIN.period_ns)
    end = call_us(rig, lambda: rig.write(0))
    figures = check_train(rig.capture, TRAIN)
    rig.close()
    print(
        f"Pico, pulser at 4 kHz: dead time {figures.shortest_gap_ns:.0f} ns for {TRAIN.gap_ns}, on-time "
        f"{figures.on_time_error_ns:.0f} ns short, period {figures.period_error_ns:.0f} ns out; "
        f"pulse {new}, the same again {again}, write {end}"
    )
    return rig.capture


def tank_currents(capture: Capture, duration_ns: int) -> list[float]:
    """Each nanosecond's current in the published CIDAB tank, between legs 0 and 1 on 25.2 V groups."""
    port_v, inductance_h, capacitance_f, resistance_ohm = 25.2, 1.2e-6, 80e-6, 0.06
    edges = capture.edges()
    start_ns = edges[0][0]
    gates = dict.fromkeys(capture.pulses, False)
    current_a = capacitor_v = 0.0
    currents = []

    def drive_v(direction: int) -> float:
        """While neither switch of a leg is on, its diodes carry a current in this direction."""
        nodes = []
        for leg, outward in enumerate((direction, -direction)):
            high, low = (gates[name] for name in gate_names(leg))
            nodes.append(port_v * (high or (not low and outward < 0)))
        return nodes[0] - nodes[1] - capacitor_v - resistance_ohm * current_a

    for time_ns in range(duration_ns):
        while edges and edges[0][0] <= start_ns + time_ns:
            _, level, name = edges.pop(0)
            gates[name] = level
        forward_a = max(0.0, current_a + drive_v(1) / inductance_h * 1e-9) if current_a >= 0 else 0
        reverse_a = min(0.0, current_a + drive_v(-1) / inductance_h * 1e-9) if current_a <= 0 else 0
        current_a = forward_a + reverse_a
        capacitor_v += current_a / capacitance_f * 1e-9
        currents.append(current_a)
    return currents


def report_start_current(rig: Rig, phase_deg: int) -> None:
    rig.capture.clear()
    rig.run(Command(0b11, (100 * phase_deg, 0)))
    rig.wait(310_000)
    rig.stop()
    currents = [abs(current) for current in tank_currents(rig.capture, 300_000)]
    ratio = max(currents) / max(currents[-10_000:])
    print(f"Tank at {phase_deg} degrees: the peak current at start is {ratio:.2f} times the steady one")


def capture_start_and_trip(rig: PicoLegsRig) -> tuple[Capture, float]:
    """Two legs 60 degrees apart, from their start to a trip; and the time of the trip."""
    rig.capture = Capture([*rig.capture.pulses, "trip"])
    rig.run(Command(0b11, (6000, 0)))
    rig.wait((rig.capture.pulses["leg0_low"][0].rise_ns - rig.now_ns) % 10_000 + 25_400)
    tripped_ns = rig.now_ns
    for active, duration_ns in ((True, 200), (False, 10_000)):
        rig.set_trip(active)
        rig.capture.record("trip", active, rig.now_ns)
        rig.wait(duration_ns)
    return rig.capture, tripped_ns


def draw(
    axes: Axes, capture: Capture, labels: dict[str, str], zero_ns: float, span_us: tuple[float, float]
) -> None:
    for row, name in enumerate(labels):
        times_us = [
            (edge - zero_ns) / 1000 for pulse in capture.pulses[name] for edge in pulse if edge < math.inf
        ]
        times_us = [min(span_us[0], times_us[0]), *times_us, max(span_us[1], times_us[-1]) + 10]
        levels = [0.7 * (index % 2) - row for index in range(len(times_us))]
        colour = "tab:red" if name == "trip" else "tab:orange" if "leg1" in name else "tab:blue"
        axes.step(times_us, levels, where="post", color=colour, linewidth=1)
    axes.set_yticks([0.35 - row for row in range(len(labels))], list(labels.values()))
    axes.set(xlim=span_us, xlabel="µs")
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)


def draw_picture(legs: Capture, tripped_ns: float, train: Capture) -> None:
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    panels = figure.subplot_mosaic([["whole", "whole"], ["zoom", "train"]])
    labels = {name: name.replace("leg", "leg ").replace("_", " ") for name in legs.pulses}
    start_ns = legs.edges()[0][0]
    draw(panels["whole"], legs, labels, start_ns, (-3, (tripped_ns - start_ns) / 1000 + 8))
    draw(panels["zoom"], legs, labels, tripped_ns, (-0.7, 0.4))
    draw(panels["train"], train, TRAIN_LINES, train.edges()[0][0], (-20, 520))
    panels["whole"].set_title(
        "Emulated Pico: start at 100 kHz with leg 0 leading by 60°, then a trip", loc="left"
    )
    panels["zoom"].set_title("The last dead time, and the trip", loc="left")
    panels["train"].set_title("Multiplexed, cell 1 to cell 2 at 4 kHz", loc="left")
    PICTURE.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PICTURE, dpi=90, metadata={"Software": None})


def main() -> None:
    print(f"{'':28} frequency     phase dead time shortest pulse     trip   dead-man")
    report_legs("pyboard, 2 pairs", PyboardRig(PAIRS))
    report_legs("pyboard, 5 one-wire", PyboardRig(ONE_WIRE_LEGS, SHUTDOWN_PIN))
    report_pyboard_image()
    pico = boot_with_drivers()
    for name, leg_count, one_wire in (("Pico, 5 one-wire", 5, True), ("Pico, 8 pairs", 8, False)):
        rig = PicoLegsRig(pico, leg_count, one_wire)
        report_legs(name, rig)
        rig.close()
    for leg_count in (8, 4):
        rig = PicoLegsRig(pico, leg_count)
        report_leg_calls(rig)
        rig.close()
    train = report_train(pico)
    rig = PicoLegsRig(pico, 2)
    for phase_deg in (12, 60):
        report_start_current(rig, phase_deg)
    legs, tripped_ns = capture_start_and_trip(rig)
    VCD.parent.mkdir(exist_ok=True)
    with VCD.open("w") as file:
        legs.write_vcd(file)
    draw_picture(legs, tripped_ns, train)
    print(f"Wrote {VCD.relative_to(ROOT)} and {PICTURE.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
