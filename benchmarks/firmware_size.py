"""The room that each bundled board's firmware takes on its filesystem."""

from evencell.boards import board_names, load_board
from evencell.flash import firmware_files
from evencell.flash.checks import RESERVED_BYTES, needed_bytes

BLOCK_BYTES = {"rp2040": 4096, "stm32f405": 512}


def main() -> None:
    print(f"{'board':20}{'files':>6}{'KiB':>7}{'in blocks, with room for settings':>36}")
    for name in board_names():
        board = load_board(name)
        files = firmware_files(board.config())
        on_board = needed_bytes(files, BLOCK_BYTES[board.file.mcu]) + RESERVED_BYTES
        print(f"{name:20}{len(files):6}{sum(map(len, files.values())) / 1024:7.1f}{on_board / 1024:36.1f}")


if __name__ == "__main__":
    main()
