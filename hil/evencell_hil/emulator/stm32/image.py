"""Finds MicroPython's image for the pyboard 1.1, and reads its DfuSe format (ST's UM0391)."""

import os
import struct
import zlib
from functools import cache
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from evencell.errors import InputError
from evencell.safe_write import write_bytes

from ..board import MICROPYTHON_VERSION, ImageUnavailable
from .flash import FLASH_BYTES, FLASH_START

IMAGE_VARIABLE = "EVENCELL_PYBOARD_IMAGE"
IMAGE_URL = f"https://micropython.org/resources/firmware/PYBV11-20250415-v{MICROPYTHON_VERSION}.dfu"
_TIMEOUT_S = 10
_PREFIX = struct.Struct("<5s5xB")  # signature, number of targets
_TARGET = struct.Struct("<270xI")  # number of elements
_ELEMENT = struct.Struct("<II")  # address, size
_BOARD_NAME = b"PYBv1.1"

Image = dict[int, bytes]
"""The contents of flash, by address."""


def find_image() -> Image:
    """From the file that the environment names, or else the official one, which is downloaded once."""
    path = Path(os.environ.get(IMAGE_VARIABLE) or _download(IMAGE_URL))
    try:
        return parse_dfu(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot read the pyboard's image: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error


def parse_dfu(content: bytes) -> Image:
    if not content.startswith(b"DfuSe"):
        raise ValueError("not a .dfu file")
    if zlib.crc32(content[:-4]) ^ 0xFFFFFFFF != int.from_bytes(content[-4:], "little"):
        raise ValueError("the .dfu file is damaged or cut short")
    image: Image = {}
    try:
        at = _PREFIX.size
        for _ in range(_PREFIX.unpack_from(content)[1]):
            (elements,) = _TARGET.unpack_from(content, at)
            at += _TARGET.size
            for _ in range(elements):
                address, size = _ELEMENT.unpack_from(content, at)
                at += _ELEMENT.size + size
                image[address] = content[at - size : at]
    except struct.error as error:
        raise ValueError("the .dfu file's parts do not add up") from error
    fits = all(FLASH_START <= at <= FLASH_START + FLASH_BYTES - len(part) for at, part in image.items())
    if not (fits and FLASH_START in image and any(_BOARD_NAME in part for part in image.values())):
        raise ValueError("not MicroPython for the pyboard 1.1 (PYBV11)")
    return image


@cache
def _download(url: str) -> Path:
    path = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "evencell", Path(url).name)
    if not path.exists():
        try:
            with urlopen(url, timeout=_TIMEOUT_S) as response:
                content = response.read(2 * FLASH_BYTES)
            parse_dfu(content)  # so that an error page is never cached
            path.parent.mkdir(parents=True, exist_ok=True)
            write_bytes(path, content)
        except (OSError, HTTPException, ValueError) as error:
            raise ImageUnavailable(
                f"MicroPython {MICROPYTHON_VERSION} for the pyboard is not cached and cannot be downloaded "
                f"({error}); set {IMAGE_VARIABLE} to a copy of {url}"
            ) from error
    return path
