"""How late the production firmware's samples come on the emulated Pico, for every bundled Pico board.

Each board plans and starts a transfer, streams every sample, takes commands just before its deadlines, and
meets a fault. A sample is late by the time from its deadline until the guard has its readings, so the
conversion and the SPI traffic count too. Sampling and the guard run with the heap locked: an allocation in
them ends the firmware, and this benchmark. Fails if any sample is over 25 ms late.
"""

import argparse
import multiprocessing
import os

from _timed_board import COLUMNS, TimedBoard, boot_for_all

from evencell.boards import board_names, load_board
from evencell.flash.image import links_by_default
from evencell_hil.emulator.pico import Pico

LIMIT_MS = 25
BOARDS = [name for name in board_names() if name.startswith("pico-")]
# Before a deadline: too late for a command to begin, and the last moment at which one does.
NEAR_US, LAST_CHANCE_US = 1500, 50_000
USB_ASLEEP_S = 5
UNHEARD_S = 3
PYLON_FRAMES = {0x351, 0x355, 0x356, 0x359, 0x35C, 0x35E}


def exercise(board: TimedBoard, thoroughly: bool) -> None:
    world, pico = board.bench.world, board.device.pico

    def await_switching() -> None:
        board.run_until(lambda: any(world.wires.legs) or world.wires.pulses, "the converter did not start")

    with board.phase("auto, from the start"):
        board.command("start")
        await_switching()
    with board.phase("streaming and commands"):
        board.command("stream 100")
        board.command_before(LAST_CHANCE_US, "status")
        board.command_before(NEAR_US, "stream 1000")
        board.command("cells" if thoroughly else "version")  # a line a turn, whatever the pack's size
    if can := board.device.board.front_end.can:
        identifiers: set[int] = set()
        world.on_frame = lambda identifier, data: identifiers.add(identifier)
        with board.phase("an inverter on the CAN bus"):
            board.run_until(lambda: identifiers >= PYLON_FRAMES, "a whole set of frames did not come")
        with board.phase("nobody on the CAN bus"):
            can.join("empty")
            board.run_for(UNHEARD_S)
        if not any("can-unheard" in line for line in board.command("faults")):
            raise SystemExit("there was no warning of the empty bus")
    if thoroughly:
        with board.phase("streaming, USB suspended"):
            board.command("stream 500")
            pico.serial.suspend()
            pico.run_for(USB_ASLEEP_S)
            pico.serial.resume()
            board.command("stream 1000")
    with board.phase("published"):
        board.command_before(LAST_CHANCE_US, "set policy published")
        board.run_for(0.1)
        await_switching()
    with board.phase("a fault"):
        board.bench.plant.inject("overvoltage", 2)
        board.run_until(lambda: not world.wires.charge_allowed, "the fault did not trip")
        board.run_for(0.2)
    standing = [line for line in board.command("faults") if line.startswith("standing")]
    if len(standing) != 1 or "overvoltage" not in standing[0] or board.bench.violations:
        raise SystemExit(f"{standing}; violations: {board.bench.violations}")


def measure(pico: Pico | None, name: str, thoroughly: bool) -> None:
    print(
        f"{name:28}{'samples':>8}" + "".join(f"{head:>9}" for head in ("median", "worst", *COLUMNS)),
        flush=True,
    )
    board = TimedBoard(pico, name)
    exercise(board, thoroughly)
    print(f"  {board.samples} samples, at worst {board.worst_ms:.1f} ms late; the guard allocated nothing")
    print(f"  {board.free_bytes()} bytes of heap are free")
    raise SystemExit(board.worst_ms > LIMIT_MS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--board", choices=BOARDS, nargs="+", default=BOARDS)
    names = parser.parse_args().board
    plain = [name for name in names if not links_by_default(load_board(name).config())]
    pico, failed = boot_for_all(plain) if plain else None, []
    print(f"{'':36}{'late, ms':>18}{'the longest piece of work, ms':>54}", flush=True)
    for name in names:
        child = multiprocessing.get_context("fork").Process(
            target=measure, args=(pico if name in plain else None, name, name == BOARDS[0])
        )
        child.start()
        child.join()
        failed += [name] * bool(child.exitcode)
    print(f"{sum(os.times()[:4]):.0f} s of CPU")
    raise SystemExit(f"over {LIMIT_MS} ms, or ended early: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
