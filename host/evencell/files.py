"""Reads users' text and TOML files, and explains what is wrong with them."""

import codecs
import difflib
import logging
import re
import tomllib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from evencell.errors import InputError

MAX_TOML_BYTES = 1 << 20
_MAX_PROBLEMS = 10
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
_MAX_KEY_PARTS = 32  # the parser's memory grows with the square of this
_LONG_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_MAX_KEY_PARTS}}}"""
)
_QUOTED_NUMBER = re.compile(r"[-+]?\d[\d.eE+-]*")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Table(BaseModel):
    """A TOML table. It refuses unknown keys, numbers in quotes, and infinities."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known:
                    raise ValueError(unknown("key", key, known))
        return data


TableT = TypeVar("TableT", bound=Table)


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that is not among the known ones, with the likeliest of them."""
    names = list(known)
    close = difflib.get_close_matches(name.lower(), names, n=1)
    hint = f" (did you mean '{close[0]}'?)" if close else ""
    return f"unknown {what} {name[:60]!r}{hint}; allowed: {', '.join(names)}"


def read_text(path: Path, max_bytes: int, fallback_encoding: str | None = "cp1252") -> str:
    """A file's text with LF line ends, whichever way an editor saved it."""
    return decode_text(path, read_bytes(path, max_bytes), fallback_encoding)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes >> 10} KiB")
    return data


def decode_text(path: Path, data: bytes, fallback_encoding: str | None) -> str:
    """Without a fallback, the code page of a file that is not Unicode is guessed, with a warning."""
    try:
        text = _decode(path, data, fallback_encoding)
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not text; save the file as UTF-8") from error
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(path: Path, data: bytes, fallback_encoding: str | None) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if 0 in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        if fallback_encoding:
            return data.decode(fallback_encoding)
    encoding = _guess_code_page(data)
    text = data.decode(encoding)
    _warn_once(f"{path} is not UTF-8 and was read as {encoding}; if its text looks wrong, save it as UTF-8")
    return text


@cache
def _warn_once(message: str) -> None:
    logging.getLogger(__name__).warning(message)


def _guess_code_page(data: bytes) -> str:
    """Western text has its accented letters one or two at a time; other scripts come in runs."""
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|(?:\x83[@-~]){2}", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(word for word in re.split(rb'[\s"]', data) if not word.isascii())
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def locate(what: str, name_or_path: str | Path, bundled: Path, base: Path = Path()) -> Path:
    """The file of that name in the bundled folder, or else the user's own, relative to base."""
    name, names = str(name_or_path), toml_names(bundled)
    if name.lower() in names:
        return bundled / f"{name.lower()}.toml"
    path = base / Path(name).expanduser()
    if path.exists() or path.suffix or "/" in name:
        return path
    raise InputError(f"{unknown(what, name, names)}, or the path of a {what} file")


def toml_names(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def read_versioned_toml(path: Path, version: int) -> dict[str, Any]:
    """A file in a format whose only version so far is the one given, which is also the default."""
    data = read_toml(path)
    if data.get("version") == str(version):
        raise InputError(
            f"{path}: version should be a number; drop the quotes around it and any other number"
        )
    if data.get("version", version) != version:
        raise InputError(
            f"{path}: version {data['version']!r} is unknown; this release reads version {version}"
        )
    return data


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES, fallback_encoding=None)
    if long_key := _LONG_KEY.search(text):
        line = text.count("\n", 0, long_key.start()) + 1
        raise InputError(f"{path}: line {line}: a key has more than {_MAX_KEY_PARTS} dotted parts")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from error
    except RecursionError as error:
        raise InputError(f"{path}: not valid TOML: nested too deeply") from error


def validate(table: type[TableT], data: Any, source: Path | str, within: str = "") -> TableT:
    """Check data against a table. The error names the source, each bad key and what it allows."""
    try:
        return table.model_validate(data)
    except ValidationError as error:
        problems = [_describe(problem, within) for problem in error.errors()[:_MAX_PROBLEMS]]
        raise InputError("\n".join(f"{source}: {problem}" for problem in problems)) from error


def _describe(problem: ErrorDetails, key: str) -> str:
    for part in problem["loc"]:
        key += f"[{part + 1}]" if isinstance(part, int) else f".{part}"
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    elif problem["type"] == "missing":
        message = "is required"
    elif problem["type"] == "model_type":
        message = "should be a table"
    else:
        message = f"{problem['msg'].removeprefix('Input ')}, not {repr(problem['input'])[:60]}"
        if problem["type"] in ("int_type", "float_type") and isinstance(problem["input"], str):
            message += "; drop the quotes" if _QUOTED_NUMBER.fullmatch(problem["input"]) else ""
    return f"{key.lstrip('.')}: {message}" if key else message
