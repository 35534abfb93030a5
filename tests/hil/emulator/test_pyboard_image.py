"""Finding and reading the pyboard's .dfu file. The files here are made up."""

import struct
import zlib

import pytest

from evencell.errors import InputError
from evencell_hil.emulator.board import ImageUnavailable
from evencell_hil.emulator.stm32 import image

PARTS = {0x08000000: b"vectors", 0x08020000: b"code for the PYBv1.1"}


def dfu(parts, claimed=None):
    elements = b"".join(struct.pack("<II", address, len(part)) + part for address, part in parts.items())
    target = struct.pack("<6s260xII", b"Target", len(elements), claimed or len(parts)) + elements
    content = struct.pack("<5sBIB", b"DfuSe", 1, 11 + len(target), 1) + target + bytes(8) + b"UFD\x10"
    return content + struct.pack("<I", zlib.crc32(content) ^ 0xFFFFFFFF)


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The file that stands for the download."""
    monkeypatch.delenv(image.IMAGE_VARIABLE, raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(image, "IMAGE_URL", (tmp_path / "official.dfu").as_uri())
    return tmp_path / "official.dfu"


def test_the_image_is_downloaded_once(served):
    served.write_bytes(dfu(PARTS))
    assert image.find_image() == PARTS
    served.unlink()
    image._download.cache_clear()
    assert image.find_image() == PARTS


@pytest.mark.parametrize("content", [None, b"<html>Sign in</html>"])
def test_a_failed_download_says_what_to_do_and_is_not_kept(served, content):
    if content:
        served.write_bytes(content)
    with pytest.raises(ImageUnavailable, match="set EVENCELL_PYBOARD_IMAGE to a copy of"):
        image.find_image()
    assert not list(served.parent.glob("cache/*/*"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot read"),
        (b"", "not a .dfu file"),
        (dfu(PARTS)[:-20], "damaged or cut short"),
        (dfu(PARTS, claimed=9), "do not add up"),
        (dfu({0x08000000: b"PYBD-SF2W"}), "not MicroPython for the pyboard 1.1"),
        (dfu(PARTS | {0x90000000: b"external"}), "not MicroPython for the pyboard 1.1"),
    ],
)
def test_a_named_file_that_is_no_image_is_an_error_rather_than_a_reason_to_skip(
    served, monkeypatch, content, cause
):
    monkeypatch.setenv(image.IMAGE_VARIABLE, str(served))
    if content is not None:
        served.write_bytes(content)
    with pytest.raises(InputError, match=f"official.dfu: .*{cause}"):
        image.find_image()
