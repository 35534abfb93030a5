"""Finds a cell by preset name or by file."""

from pathlib import Path

from evencell.cells.cell import Cell
from evencell.cells.schema import VERSION, CellFile
from evencell.errors import InputError
from evencell.files import read_toml, unknown, validate

PRESETS = Path(__file__).parent / "presets"


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def load_cell(name_or_path: str, base: Path | None = None) -> Cell:
    """A preset, or a cell file. A relative path starts from `base`, by default the working folder."""
    return Cell.from_file(load_cell_file(name_or_path, base))


def load_cell_file(name_or_path: str, base: Path | None = None) -> CellFile:
    path = _locate(name_or_path, base or Path())
    data = read_toml(path)
    if data.get("version", VERSION) != VERSION:
        raise InputError(
            f"{path}: version {data['version']!r} is unknown; this release reads version {VERSION}"
        )
    return validate(CellFile, data, path)


def _locate(name_or_path: str, base: Path) -> Path:
    if name_or_path.lower() in preset_names():
        return PRESETS / f"{name_or_path.lower()}.toml"
    path = base / Path(name_or_path).expanduser()
    if path.is_file() or path.suffix or "/" in name_or_path:
        return path
    raise InputError(f"{unknown('cell', name_or_path, preset_names())}, or the path of a cell file")
