"""Copies the firmware's settings to and from a TOML file."""

from pathlib import Path
from typing import Any

import tomlkit

from evencell.client import Client, CommandError
from evencell.console.replies import Setting
from evencell.errors import InputError
from evencell.files import Table, read_versioned_toml, unknown, validate
from evencell.safe_write import write_text

VERSION = 1


class SettingsFile(Table):
    version: int = VERSION
    topology: str | None = None
    settings: dict[str, Any]


def export_settings(client: Client, path: Path) -> int:
    """Write every setting, with its meaning and range. Returns how many."""
    table = tomlkit.table()
    for name, value in client.settings().items():
        table[name] = tomlkit.item(value).comment(client.command(f"help {name}")[0].removeprefix(f"{name}: "))
    document = {"version": VERSION, "topology": client.status().topology, "settings": table}
    write_text(path, tomlkit.dumps(document))
    return len(table)


def read_settings(path: Path) -> SettingsFile:
    data = read_versioned_toml(path, VERSION)
    file = validate(SettingsFile, data, path)
    for name, value in file.settings.items():
        if type(value) not in (int, str):
            raise InputError(
                f"{path}: settings.{name}: should be a whole number or a quoted word, not {value!r}"
            )
    return file


def import_settings(client: Client, file: SettingsFile, path: Path) -> dict[str, tuple[Setting, Setting]]:
    """Apply all of the file's settings or none. Returns the old and new value of each that changed."""
    topology, before = client.status().topology, client.settings()
    if file.topology not in (None, topology):
        raise InputError(f"{path}: these settings are for {file.topology}, but the firmware runs {topology}")
    for name in file.settings:
        if name not in before:
            raise InputError(f"{path}: {unknown('setting', name, before)}")
    try:
        client.set(**{name: value for name, value in file.settings.items() if value != before[name]})
    except CommandError as refusal:
        raise InputError(f"{path}: {refusal}; nothing was changed") from refusal
    return {name: (before[name], value) for name, value in client.settings().items() if value != before[name]}
