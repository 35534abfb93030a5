"""Board files: pins, chains and sensors of one microcontroller board and topology."""

from evencell.boards.board import Board
from evencell.boards.library import board_names, load_board

__all__ = ["Board", "board_names", "load_board"]
