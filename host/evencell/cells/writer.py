"""Writes a cell file that is pleasant to read and to edit."""

import textwrap
from pathlib import Path
from typing import Any

import tomlkit

from evencell.cells.schema import CellFile
from evencell.errors import InputError

_WIDTH = 100


def cell_toml(file: CellFile) -> str:
    lines = ["# An Evencell cell file. Lists are evenly spaced from empty to full."]
    content = file.model_dump(exclude_unset=True)
    for key, value in content.items():
        if isinstance(value, dict):
            lines += ["", f"[{key}]", *(_entry(*item) for item in value.items())]
        elif key != "rc":
            lines.append(_entry(key, value))
    for pair in content.get("rc", []):
        lines += ["", "[[rc]]", *(_entry(*item) for item in pair.items())]
    return "\n".join(lines) + "\n"


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that a failure leaves the old one as it was."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise InputError(f"{path}: {error.strerror}") from error


def _entry(key: str, value: Any) -> str:
    if isinstance(value, str):
        wrapped = "\n".join(
            textwrap.fill(line, _WIDTH, break_on_hyphens=False) for line in value.splitlines()
        )
        multiline = "\n" in wrapped
        return f"{key} = {tomlkit.string(wrapped, multiline=multiline).as_string()}"
    if not isinstance(value, list):
        return f"{key} = {value!r}"
    numbers = ", ".join(map(repr, value))
    if len(value) == 1:
        return f"{key} = {numbers}"
    if len(key) + len(numbers) <= _WIDTH:
        return f"{key} = [{numbers}]"
    return f"{key} = [\n{textwrap.fill(numbers, _WIDTH, initial_indent='    ', subsequent_indent='    ')},\n]"
