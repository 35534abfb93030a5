from unittest.mock import patch

import pytest

from evencell.boards import load_board
from evencell.errors import InputError
from evencell.flash.checks import Interpreter, check_interpreter
from evencell.flash.image import links_by_default

MPY_6_3 = 6 | 3 << 8


def interpreter(machine="Raspberry Pi Pico with RP2040"):
    return Interpreter((1, 25, 0), machine, MPY_6_3, "/")


@pytest.mark.parametrize("release", ["1.25.0.post2", "1.26.1", "1.27.0"])
def test_a_compiler_before_the_viper_fix_is_refused(release):
    with (
        patch("evencell.flash.checks.version", return_value=release),
        pytest.raises(InputError, match=f"mpy-cross {release} may miscompile.*mpy-cross>=1.28"),
    ):
        check_interpreter(interpreter(), "rp2040")


def test_the_first_compiler_with_the_fix_is_accepted():
    with patch("evencell.flash.checks.version", return_value="1.28.0.post1") as asked:
        check_interpreter(interpreter(), "rp2040")
    asked.assert_called_once_with("mpy-cross")


def test_a_pico_2_is_told_that_it_is_not_supported():
    with pytest.raises(InputError, match=r"Pico2 with RP2350 is not supported.*erratum E9"):
        check_interpreter(interpreter("Raspberry Pi Pico2 with RP2350"), "rp2040")


@pytest.mark.parametrize(
    ("board", "linked"),
    [
        ("pico-cidab-24", False),
        ("pico-cidab-48", True),
        ("pico-two-stage-88", True),
        ("pyboard-cidab-12", True),
    ],
)
def test_a_board_is_linked_where_the_plain_modules_would_not_leave_it_room(board, linked):
    assert links_by_default(load_board(board).config()) == linked
