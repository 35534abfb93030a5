"""Opens a text file, a workbook or a MATLAB file as pages of lines, so that one reader serves all."""

import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from evencell.errors import InputError
from evencell.files import decode_text, read_bytes
from evencell.fit.makers import MAKERS

MAX_BYTES = 64 << 20
_MAX_UNPACKED_BYTES = 16 * MAX_BYTES
_ZIP, _OLD_WORKBOOK, _MATLAB, _MATLAB_HDF5 = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"MATLAB 5", b"MATLAB 7.3"
_WHOLLY_QUOTED = re.compile(r'"((?:[^"]++|"")*+)"')


@dataclass(frozen=True)
class Page:
    """A text file, a worksheet or a MATLAB structure. Only the last two have a name."""

    name: str
    lines: list[str]
    may_continue: bool = False  # testers carry a long test over to the next worksheet


def read_pages(path: Path) -> list[Page]:
    data = read_bytes(path, MAX_BYTES)
    for maker in MAKERS:
        if path.suffix.lower() in maker.binary:
            raise InputError(f"{path}: {maker.name}'s own binary format; export it as text or as a workbook")
    if not data.startswith((_ZIP, _OLD_WORKBOOK, _MATLAB, _MATLAB_HDF5)):
        # Latin-1 decodes any code page's bytes, and only the headings and numbers need to come out right.
        text = decode_text(path, data, "latin-1").rstrip("\x1a\x00")
        return [Page("", [_unquoted(line) for line in text.split("\n")])]
    what, read = ("MATLAB file", _matlab) if data.startswith(b"MATLAB") else ("workbook", _workbook)
    try:
        return list(read(data))
    except Exception as error:  # the libraries have no common error for a damaged file
        raise InputError(f"{path}: cannot be read as a {what}: {error}") from error


def _unquoted(line: str) -> str:
    """A spreadsheet quotes the whole of a line that it did not split."""
    quoted = _WHOLLY_QUOTED.fullmatch(line) if line.startswith('"') else None
    return quoted[1].replace('""', '"') if quoted else line


def _line(values: Iterable[Any]) -> str:
    return "\t".join(map(_text, values))


def _text(value: Any) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(value.split()) if isinstance(value, str) else str(value)


def _workbook(data: bytes) -> Iterator[Page]:
    from python_calamine import CalamineWorkbook

    if data.startswith(_ZIP):
        unpacked = sum(member.file_size for member in zipfile.ZipFile(BytesIO(data)).infolist())
        if unpacked > _MAX_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to more than {_MAX_UNPACKED_BYTES >> 20} MiB")
    workbook = CalamineWorkbook.from_filelike(BytesIO(data))
    for name in workbook.sheet_names:
        rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        yield Page(name, [_line(row) for row in rows], may_continue=True)


def _matlab(data: bytes) -> Iterator[Page]:
    if data.startswith(_MATLAB_HDF5):
        import h5py  # type: ignore[import-untyped]

        with h5py.File(BytesIO(data)) as file:
            variables = _from_hdf5(file)
    else:
        from scipy.io import loadmat

        variables = loadmat(BytesIO(data), simplify_cells=True)  # type: ignore[arg-type]
    return _tables("", variables)


def _from_hdf5(node: Any) -> Any:
    """The nested dictionaries, lists and arrays that loadmat makes of the older format."""
    if hasattr(node, "keys"):
        fields = {key: _from_hdf5(node[key]) for key in node if not key.startswith("#")}
        # An array of structures is stored field by field, and such fields have no class.
        if fields and all(
            isinstance(v, list) and "MATLAB_class" not in node[k].attrs for k, v in fields.items()
        ):
            return [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
        return fields
    if node.nbytes > _MAX_UNPACKED_BYTES:
        raise ValueError(f"{node.name} unpacks to more than {_MAX_UNPACKED_BYTES >> 20} MiB")
    if node.dtype == object:
        return [_from_hdf5(node.file[reference]) for reference in node[()].flat]
    return np.squeeze(node[()]).T


def _tables(name: str, value: Any) -> Iterator[Page]:
    """Each matrix, and the vectors of one length in each structure, however deep they lie."""
    if isinstance(value, dict):
        vectors = {key: item for key, item in value.items() if _is_numbers(item, 1)}
        for length, _ in Counter(map(len, vectors.values())).most_common(1):
            columns = {key: item.tolist() for key, item in vectors.items() if len(item) == length}
            yield Page(name, [_line(columns), *map(_line, zip(*columns.values(), strict=True))])
        for key, item in value.items():
            yield from _tables(f"{name}.{key}".lstrip("."), item)
    elif _is_numbers(value, 2):
        yield Page(name, [_line(row) for row in value.tolist()])
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for number, item in enumerate(value, start=1):
            yield from _tables(f"{name}({number})", item)


def _is_numbers(value: Any, dimensions: int) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == dimensions and value.dtype.kind in "fiu"
