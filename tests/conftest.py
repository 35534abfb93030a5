import pytest

from benchmarks._release import unpack_release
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


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    try:
        unpack_release(folder)
    except OSError as error:
        pytest.skip(str(error))
    return folder
