import pytest

from evencell_hil.emulator.pico import ImageUnavailable, find_image


@pytest.fixture(scope="session")
def _image():
    try:
        find_image()
    except ImageUnavailable as error:
        pytest.skip(str(error))
