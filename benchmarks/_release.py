"""The first release's code, from git."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "7ab496c"
_PACKAGES = ("firmware", "host", "hil")


def unpack_release(folder: Path) -> None:
    """Raises OSError without git, or outside a clone that has the release."""
    archive = subprocess.run(["git", "archive", RELEASE, *_PACKAGES], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise OSError(f"cannot take release {RELEASE} from git: {archive.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder, filter="data")


def environment_for(tree: Path) -> dict[str, str]:
    """In which Python imports Evencell from that folder."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(str(tree / package) for package in _PACKAGES)}
