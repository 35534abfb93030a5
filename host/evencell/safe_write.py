"""Writes a file whole or not at all."""

import os
import shutil
from pathlib import Path

from evencell.errors import InputError


def write_text(path: Path, text: str) -> None:
    """Replace a file with UTF-8 text. A failure leaves the earlier file as it was."""
    target = path.resolve()
    draft = target.parent / f".{target.name}.{os.getpid()}.tmp"
    try:
        if path.exists() and not path.is_file():
            path.write_text(text, encoding="utf-8")  # a pipe or a device must stay one
            return
        try:
            draft.write_text(text, encoding="utf-8")
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
