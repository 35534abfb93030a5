"""Finds a cell by preset name or by file."""

from pathlib import Path

from evencell.cells.cell import Cell
from evencell.cells.schema import VERSION, CellFile
from evencell.files import locate, read_versioned_toml, toml_names, validate

PRESETS = Path(__file__).parent / "presets"


def preset_names() -> list[str]:
    return toml_names(PRESETS)


def load_cell(name_or_path: str, base: Path | None = None) -> Cell:
    """A preset, or a cell file. A relative path starts from `base`, by default the working folder."""
    return Cell.from_file(load_cell_file(name_or_path, base))


def load_cell_file(name_or_path: str, base: Path | None = None) -> CellFile:
    path = locate("cell", name_or_path, PRESETS, base or Path())
    data = read_versioned_toml(path, VERSION)
    return validate(CellFile, data, path)
