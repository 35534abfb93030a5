"""The finished runs of a sweep, on disk as they come, so that it can resume."""

import json
import os
import zlib
from pathlib import Path
from typing import Any

from evencell.errors import InputError
from evencell.safe_write import write_text
from evencell_hil.sweep.case import Record

FORMAT_VERSION = 1
RELEASE_KEY = "Evencell version"  # in a study's identity
_ADVICE = "give another --out, or delete that file to start again"


class Journal:
    """Lines of JSON: the study's identity, then a record and its checksum for each run. The latest holds."""

    def __init__(self, path: Path, identity: dict[str, Any]) -> None:
        self._path = path
        self.records: dict[int, Record] = {}
        self._other_release: str | None = None
        header = json.dumps({"version": FORMAT_VERSION, "study": identity})
        content = path.read_bytes() if path.exists() else b""
        if not content:
            write_text(path, header + "\n")
            return
        first, *lines = content.split(b"\n")
        self._check_study(first, json.loads(header)["study"])
        for line in lines:
            if record := _intact(line):
                self.records[record["run"]] = record
        if not content.endswith(b"\n"):
            self._append("\n")  # so that a torn line does not spoil the next

    def check_may_grow(self) -> None:
        """Another release's runs can be reported, but they are never mixed with this one's."""
        if self._other_release:
            raise InputError(
                f"{self._path}: an unfinished study of Evencell {self._other_release}, which only that "
                f"release can resume; {_ADVICE}"
            )

    def add(self, record: Record) -> None:
        self.records[record["run"]] = record
        self._append(json.dumps({"record": record, "crc32": _checksum(record)}) + "\n")

    def _append(self, text: str) -> None:
        with self._path.open("ab") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())

    def _check_study(self, line: bytes, identity: dict[str, Any]) -> None:
        try:
            header = json.loads(line.decode("utf-8-sig"))
            version, study = header["version"], dict(header["study"])
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self._path}: not a sweep's journal; {_ADVICE}") from error
        if version != FORMAT_VERSION:
            raise InputError(f"{self._path}: version {version!r} is unknown to this release; {_ADVICE}")
        differences = [name for name, value in identity.items() if study.get(name) != value]
        if differences == [RELEASE_KEY]:
            self._other_release = str(study.get(RELEASE_KEY))
        elif differences:
            raise InputError(
                f"{self._path}: holds a study with another {' and '.join(differences)}; {_ADVICE}"
            )


def _checksum(record: Record) -> int:
    return zlib.crc32(json.dumps(record).encode())


def _intact(line: bytes) -> Record | None:
    try:
        entry = json.loads(line)
        return dict(entry["record"]) if entry["crc32"] == _checksum(entry["record"]) else None
    except (ValueError, KeyError, TypeError):
        return None
