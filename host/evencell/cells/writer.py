"""Writes a cell file that is pleasant to read and to edit."""

import textwrap
from typing import Any

import tomlkit

from evencell.cells.schema import CellFile

_WIDTH = 100


def cell_toml(file: CellFile) -> str:
    lines = ["# An Evencell cell file. Curves are evenly spaced from empty to full."]
    content = file.model_dump(exclude_unset=True, exclude_none=True)
    for key, value in content.items():
        if isinstance(value, dict):
            lines += ["", f"[{key}]", *(_entry(*item) for item in value.items())]
        elif key != "rc":
            lines.append(_entry(key, value))
    for pair in content.get("rc", []):
        lines += ["", "[[rc]]", *(_entry(*item) for item in pair.items())]
    return "\n".join(lines) + "\n"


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
