"""Replaces a board's firmware in an order that is safe to interrupt.

The first change replaces main.py with one that starts nothing, and the last puts the real one there, once all
else is verified. Files that are not the firmware's, the saved settings and the fault log among them, stay.
"""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import serial
from mpremote.transport import TransportError  # type: ignore[import-untyped]

from evencell.boards.mcus import MCUS, PYBOARD
from evencell.errors import InputError, LinkError
from evencell.flash import checks, usb
from evencell.flash.board_files import BoardFiles
from evencell.flash.image import CODE, MAIN, PACKAGE, firmware_files, folders, links_by_default
from evencell.flash.repl import Repl
from evencell.flash.sectors import Sectors

Report = Callable[[str], None]

_START_FILES = (MAIN, "boot.py")
_IDLE_MAIN = b'print("evencell: not started: flashing was interrupted; run `evencell flash` again")\n'
_DESCRIBE = (
    "(lambda i: (i.version[:3], getattr(i, '_machine', ''), getattr(i, '_mpy', 0), os.getcwd()))"
    "(sys.implementation)"
)


def flash(
    config: Mapping[str, Any],
    port: str | serial.SerialBase | None = None,
    *,
    timeout_s: float = 20.0,
    start: bool = True,
    link: bool | None = None,
    report: Report = lambda line: None,
) -> None:
    """Put the firmware for a configuration on a board, verify it and start it.

    The port is a device, a pyserial URL or an open port, which stays open; without one the board is looked
    for on USB. timeout_s bounds each wait for the board. Without start, the board stays in the raw REPL.
    With link, it gets a few renamed modules, which take far less heap: by default, a pyboard does, and a
    Pico with a large pack.
    """
    mcu_name = config["board"]["mcu"]
    mcu = MCUS[mcu_name]
    link = links_by_default(config) if link is None else link
    checks.check_heap(mcu_name, link)
    files = firmware_files(config, link)
    if without := config.get("without"):
        report(f"left out, as `features` does not ask for them: {', '.join(without)}")
    if port is None:
        port = usb.find_port(mcu)
        report(f"found a {mcu.title} on {port}")
    with contextlib.closing(Repl(port, timeout_s)) as repl:
        try:
            if not repl.take_control():
                raise LinkError(f"no MicroPython prompt on this port; reset the board. {usb.advice(mcu)}")
            _install(repl, mcu_name, files, report)
            if start:
                # Only a hard reset applies the USB mode in the pyboard's boot.py.
                repl.restart(hard=mcu is PYBOARD)
                repl.await_console()
                report("the firmware is running")
        except (OSError, TransportError) as error:
            cause = str(error).strip().rpartition("\n")[2]
            raise LinkError(
                f"flashing was cut short ({cause}); the board is safe, so flash it again"
            ) from error


def _install(repl: Repl, mcu_name: str, files: Mapping[str, bytes], report: Report) -> None:
    code = files.get(CODE, b"")
    files = {path: content for path, content in files.items() if path != CODE}
    try:
        repl.exec("import os, sys")
        interpreter = checks.Interpreter(*repl.eval(_DESCRIBE))
        checks.check_interpreter(interpreter, mcu_name)
        report(f"MicroPython {interpreter.release} on {interpreter.machine}")
        sectors = Sectors(repl) if code else None
        board = BoardFiles(repl)
        ours = board.sizes([PACKAGE, *(path for path in files if "/" not in path)])
        users = [
            path for path in _START_FILES if path in ours and b"evencell" not in board.read(path).lower()
        ]
        for path in users:
            del ours[path]
        checks.check_room(files, ours.values(), *board.space())
    except InputError:
        repl.restart(hard=False)
        raise

    for path in users:
        report(f"kept the board's own {path} as {board.set_aside(path)}")
    board.replace(MAIN, _IDLE_MAIN)
    if sectors and sectors.empty_journal(board):
        report("moved the saved records to files, and erased the journal")
    if sectors and not sectors.holds_code(code):
        report(f"{len(code) / 1024:.1f} KiB of bytecode")
        sectors.write_code(code)
    _copy(board, files, ours | {MAIN: len(_IDLE_MAIN)}, report)


def _copy(board: BoardFiles, files: Mapping[str, bytes], present: Mapping[str, int], report: Report) -> None:
    for path in sorted(present.keys() - files.keys() - folders(files), reverse=True):
        board.remove(path)
    for folder in sorted(folders(files) - present.keys()):
        board.make_folder(folder)

    changed = [path for path in files if not (path in present and board.holds(path, files[path]))]
    # Files that shrink go first, so that the copy never needs more room than its result.
    changed.sort(key=lambda path: (path == MAIN, len(files[path]) - present.get(path, 0)))
    for number, path in enumerate(changed, 1):
        report(f"[{number}/{len(changed)}] {path}")
        copy = board.replace if path in _START_FILES else board.write
        copy(path, files[path])
    total_kib = sum(map(len, files.values())) / 1024
    report(f"verified {len(files)} files, {total_kib:.1f} KiB; {len(files) - len(changed)} were up to date")
