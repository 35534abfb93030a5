"""The first release's code, from git."""

import io
import os
import subprocess
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "7ab496c"
_PACKAGES = ("firmware", "host", "hil")


def unpack_release(folder: Path) -> None:
    """Raises OSError without git, or outside a clone that has the release."""
    command = ["git", "archive", "--format=zip", RELEASE, *_PACKAGES]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise OSError(f"cannot take release {RELEASE} from git: {archive.stderr.decode().strip()}")
    with zipfile.ZipFile(io.BytesIO(archive.stdout)) as files:
        files.extractall(folder)


def environment_for(tree: Path) -> dict[str, str]:
    """In which Python imports Evencell from that folder."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(str(tree / package) for package in _PACKAGES)}
