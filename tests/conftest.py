import pytest

from evencell_hil.emulator.pico import ImageUnavailable, find_image
from evencell_hil.emulator.stm32 import image as pyboard_image


@pytest.fixture(scope="session")
def _image():
    try:
        find_image()
    except ImageUnavailable as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def _pyboard_image():
    try:
        pyboard_image.find_image()
    except ImageUnavailable as error:
        pytest.skip(str(error))
