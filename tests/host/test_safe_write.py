import errno
from pathlib import Path

import pytest

from evencell.errors import InputError
from evencell.safe_write import write_text


def test_a_link_is_followed_and_the_mode_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("old")
    real.chmod(0o600)
    link.symlink_to(real)
    write_text(link, "µ")
    assert link.is_symlink()
    assert real.read_bytes() == "µ".encode()
    assert real.stat().st_mode & 0o777 == 0o600


def test_a_full_disk_leaves_the_earlier_file_and_no_draft(tmp_path, monkeypatch):
    def write_half(path, content):
        path.write_text(content[:2].decode())
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "settings.toml"
    path.write_text("old")
    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(InputError, match=r"settings\.toml: No space left"):
        write_text(path, "new text")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"settings.toml": "old"}


@pytest.mark.parametrize(("name", "cause"), [("absent/file", "No such file"), (".", "Is a directory")])
def test_an_impossible_path_is_named(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        write_text(tmp_path / name, "text")
