"""A board loads only the optional features that its file asks for."""

import pytest

from evencell.boards import load_board
from evencell.boards.features import FEATURES, Feature, installed, left_out, with_dependants
from evencell.errors import InputError
from evencell.flash import image
from evencell_fw.errors import Refused
from evencell_fw.settings import Settings


def board_with(tmp_path, name, features):
    lines = [
        line for line in load_board(name).path.read_text().splitlines() if not line.startswith("features")
    ]
    path = tmp_path / "mine.toml"
    path.write_text("\n".join(lines if features is None else [f"features = {features}", *lines]))
    return load_board(str(path))


def modules(config):
    return set(image.read_sources(image.needed_sources(config)))


def test_a_file_that_says_nothing_gives_a_pico_everything_and_a_pyboard_nothing(tmp_path):
    assert installed(board_with(tmp_path, "pico-cidab-12", None).config()) == list(FEATURES)
    assert installed(board_with(tmp_path, "pyboard-cidab-12", None).config()) == []


@pytest.mark.parametrize("name", FEATURES)
def test_a_feature_brings_its_modules_and_the_firmware_links_without_them(tmp_path, name):
    bare, full = (board_with(tmp_path, "pico-cidab-12", asked).config() for asked in ([], [name]))
    own = tuple(f"evencell_fw.{module}" for module in FEATURES[name].modules)
    assert any(module.startswith(own) for module in modules(full) - modules(bare))
    assert not any(module.startswith(own) for module in modules(bare))
    assert image.linked_firmware(bare).units
    Settings(full).require(name)
    with pytest.raises(Refused, match=f"leaves out {name}; add it to `features`"):
        Settings(bare).require(name)


def test_what_a_configuration_or_another_feature_needs_comes_unasked(monkeypatch):
    table = {
        "base": Feature(()),
        "middle": Feature((), needs=("base",)),
        "keyed": Feature((), needs=("middle",), implied_by="key"),
        "set": Feature((), implied_by="recovery auto"),
    }
    monkeypatch.setattr("evencell.boards.features.FEATURES", table)
    assert left_out({"key": 0, "settings": {"recovery": "manual"}}, ["middle"]) == ["keyed", "set"]
    assert left_out({"key": 1}, []) == ["set"]
    assert left_out({"settings": {"recovery": "auto"}}, []) == ["base", "middle", "keyed"]
    assert with_dependants("base") == ["base", "middle", "keyed"]


def test_an_unknown_feature_is_named(tmp_path):
    with pytest.raises(InputError, match=r"mine.toml: features: .*prechrage.*precharge"):
        board_with(tmp_path, "pyboard-cidab-12", ["prechrage"])
