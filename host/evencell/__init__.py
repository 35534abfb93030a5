"""Evencell on the host: serial client, flashing, plant model, cell fitting and design calculators."""

from evencell_fw import VERSION as __version__

__all__ = ["__version__"]
