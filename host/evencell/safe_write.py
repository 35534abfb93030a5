"""Writes a file whole or not at all."""

import os
import shutil
from pathlib import Path

from evencell.errors import InputError


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))  # a file's name need not be valid UTF-8


def write_bytes(path: Path, content: bytes) -> None:
    """Replace a file. A failure leaves the earlier file as it was."""
    target = path.resolve()
    draft = target.parent / f".{target.name}.{os.getpid()}.tmp"
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(content)  # a pipe or a device must stay one
            return
        try:
            draft.write_bytes(content)
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
