"""Puts the firmware on a board."""

from evencell.flash.image import firmware_files
from evencell.flash.install import flash

__all__ = ["firmware_files", "flash"]
