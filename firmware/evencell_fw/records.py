"""Stored records that survive a write cut short: two copies, each with a checksum and a format version.

A copy is eight hex digits of CRC-32, a space, and the JSON object that they cover.
"""

import json
from binascii import crc32

from .errors import Refused
from .hardware import Storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FORMAT_VERSION = 1
SETTINGS = "settings"
FAULTS = "faults"


def _seal(body: bytes) -> bytes:
    return f"{crc32(body) & 0xFFFFFFFF:08x} ".encode() + body


def _is_whole(copy: bytes | None) -> bool:
    return copy is not None and len(copy) > 9 and copy == _seal(copy[9:])


def load(storage: Storage, name: str) -> "dict[str, Any] | None":
    """The record, or None if it was never saved. Refuses if it was, and cannot be used."""
    found = False
    for suffix in (".a", ".b"):
        copy = storage.read(name + suffix)
        found = found or copy is not None
        if copy and _is_whole(copy):
            record: "dict[str, Any]" = json.loads(copy[9:])
            if record.get("version") != FORMAT_VERSION:
                raise Refused(f"format {record.get('version')} is unknown to this firmware")
            return record
    if found:
        raise Refused("every copy is damaged")
    return None


def save(storage: Storage, name: str, record: "dict[str, Any]") -> None:
    record["version"] = FORMAT_VERSION
    copy = _seal(json.dumps(record).encode())
    try:
        # The copy that load would use is written last, so that a whole one exists at every moment.
        for suffix in (".b", ".a") if _is_whole(storage.read(name + ".a")) else (".a", ".b"):
            storage.write(name + suffix, copy)
            if storage.read(name + suffix) != copy:
                raise OSError("it reads back wrong")
    except OSError as error:
        raise Refused(f"cannot write the {name}: {error}")
