"""Finds the files that the wheel carries, in an installed copy or in a checkout."""

from pathlib import Path

import evencell_fw

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]

BOARDS = _ROOT / "boards"
DBC = _PACKAGE / "evencell.dbc"
FIRMWARE_MAIN = _ROOT / "firmware" / "main.py"
FIRMWARE_PACKAGE = Path(evencell_fw.__file__).resolve().parent
