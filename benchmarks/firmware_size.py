"""The room that each bundled board's firmware takes on its filesystem."""

from evencell.boards import board_names, load_board
from evencell.boards.mcus import PYBOARD
from evencell.flash import firmware_files
from evencell.flash.checks import RESERVED_BYTES, needed_bytes
from evencell.flash.image import CODE

BLOCK_BYTES = {"rp2040": 4096, "stm32f405": 512}


def main() -> None:
    print(
        f"{'board':20}{'files':>6}{'KiB':>7}{'in blocks, with room for settings':>36}{'bytecode apart':>16}"
    )
    for name in board_names():
        board = load_board(name)
        files = firmware_files(board.config(), link=board.mcu is PYBOARD)
        code = files.pop(CODE, b"")
        on_board = needed_bytes(files, BLOCK_BYTES[board.file.mcu]) + RESERVED_BYTES
        sizes = sum(map(len, files.values())) / 1024, on_board / 1024, len(code) / 1024
        print("{:20}{:6}{:7.1f}{:36.1f}{:16.1f}".format(name, len(files), *sizes))


if __name__ == "__main__":
    main()
