"""A board's filesystem, reached through the raw REPL."""

import hashlib
from base64 import b64encode
from collections.abc import Iterable
from itertools import count

from evencell.errors import LinkError
from evencell.flash.repl import Repl

_CHUNK_BYTES = 2048
_TEMPORARY = "evencell.tmp"

_HELPERS = """\
import binascii, hashlib, os
def exists(path):
    try:
        return bool(os.stat(path))
    except OSError:
        return False
def sizes(folder, names):
    found = {}
    for name, kind, _, size in os.ilistdir(folder.rstrip('/')):
        if folder or name in names:
            if kind & 0x4000:
                found[folder + name + '/'] = 0
                found.update(sizes(folder + name + '/', names))
            else:
                found[folder + name] = size
    return found
def sha256(path):
    digest = hashlib.sha256()
    with open(path, 'rb') as file:
        while data := file.read(1024):
            digest.update(data)
    return digest.digest()
"""


class BoardFiles:
    """Paths are relative to the start-up folder, and a folder's ends in a slash."""

    def __init__(self, repl: Repl) -> None:
        self._repl = repl
        repl.exec(_HELPERS)

    def sizes(self, names: Iterable[str]) -> dict[str, int]:
        """The size of each of these that the start-up folder holds, and of everything inside it."""
        return dict(self._repl.eval(f"sizes('', {list(names)!r})"))

    def space(self) -> tuple[int, int]:
        """The bytes in a block, and the free bytes."""
        _, block_bytes, _, free_blocks = self._repl.eval("os.statvfs(os.getcwd())[:4]")
        return block_bytes, block_bytes * free_blocks

    def read(self, path: str) -> bytes:
        return bytes(self._repl.fs_readfile(path, _CHUNK_BYTES))

    def holds(self, path: str, content: bytes) -> bool:
        return bool(self._repl.eval(f"sha256({path!r})") == hashlib.sha256(content).digest())

    def write(self, path: str, content: bytes) -> None:
        """Copy a file and verify it."""
        self._repl.exec(f"file = open({path!r}, 'wb')")
        for start in range(0, len(content), _CHUNK_BYTES):
            # Half as long as the escaped bytes that mpremote's own copy would send.
            chunk = b64encode(content[start : start + _CHUNK_BYTES])
            self._repl.exec(f"file.write(binascii.a2b_base64({chunk!r}))")
        self._repl.exec("file.close()")
        if not self.holds(path, content):
            raise LinkError(f"{path} reads back wrong from the board, which stays off; flash it again")

    def replace(self, path: str, content: bytes) -> None:
        """Copy a file so that nothing but the whole of it, verified, ever has its name."""
        self.write(_TEMPORARY, content)
        self._repl.exec(f"os.rename({_TEMPORARY!r}, {path!r})")

    def make_folder(self, path: str) -> None:
        self._repl.fs_mkdir(path.rstrip("/"))

    def remove(self, path: str) -> None:
        if path.endswith("/"):
            self._repl.fs_rmdir(path.rstrip("/"))
        else:
            self._repl.fs_rmfile(path)

    def set_aside(self, path: str) -> str:
        """Give a file a name that MicroPython does not run, and return it."""
        names = (f"{path}.old{number}" for number in count(1))
        name = next(name for name in names if not self._repl.eval(f"exists({name!r})"))
        self._repl.exec(f"os.rename({path!r}, {name!r})")
        return name
