"""Evencell on the host: serial client, flashing, plant model, cell fitting and design calculators."""

from typing import TYPE_CHECKING, Any

from evencell.errors import EvencellError, InputError, LinkError
from evencell_fw import VERSION as __version__

if TYPE_CHECKING:
    from evencell.client import Client, CommandError

__all__ = ["Client", "CommandError", "EvencellError", "InputError", "LinkError", "__version__"]


def __getattr__(name: str) -> Any:
    """Load the client on first use, so that commands which do not need it start quickly."""
    if name not in ("Client", "CommandError"):
        raise AttributeError(f"module 'evencell' has no attribute {name!r}")
    from evencell import client

    return getattr(client, name)
