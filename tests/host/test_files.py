import pytest

from evencell.errors import InputError
from evencell.files import read_toml, read_versioned_toml


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("cp1252", "Prüfung bei 25 °C"), ("cp1251", "Проверка батареи"), ("cp932", "バッテリーの試験")],
)
def test_a_code_page_is_recognized_and_named(tmp_path, caplog, encoding, words):
    (tmp_path / "a.toml").write_bytes(f'description = "{words}"'.encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"description": words}
    assert f"was read as {encoding}" in caplog.text


@pytest.mark.parametrize("part", ["a", '"a b"', " 'a.b' "])
def test_a_key_of_very_many_parts_is_refused_before_it_is_parsed(tmp_path, part):
    (tmp_path / "a.toml").write_text("x = 1\n" + ".".join([part] * 2000) + " = 1")
    with pytest.raises(InputError, match="line 2: a key has more than 32 dotted parts"):
        read_toml(tmp_path / "a.toml")


def test_a_quoted_version_is_explained(tmp_path):
    (tmp_path / "a.toml").write_text('version = "1"')
    with pytest.raises(InputError, match="drop the quotes"):
        read_versioned_toml(tmp_path / "a.toml", 1)
