import tomllib

import pytest

from evencell import InputError
from evencell.console.settings_file import export_settings, import_settings, read_settings


def test_exported_settings_come_back_and_are_saved_on_request(cable, evencell, tmp_path):
    path = tmp_path / "pack.toml"
    evencell("console", cable.name, "set threshold_mv 7 autostart on")
    assert evencell("settings", "export", cable.name, path)[0] == 0
    assert tomllib.loads(path.read_text())["settings"]["threshold_mv"] == 7
    evencell("console", cable.name, "defaults")
    status, out, _ = evencell("settings", "import", cable.name, path, "--save")
    assert status == 0
    assert out.splitlines()[:2] == ["autostart: off -> on", "threshold_mv: 10 -> 7"]
    assert "settings: saved" in evencell("console", cable.name, "status")[1]


def test_a_failed_export_keeps_the_earlier_file(evencell, tmp_path):
    path = tmp_path / "pack.toml"
    path.write_text("earlier")
    assert evencell("settings", "export", tmp_path / "no-port", path)[0] == 3
    assert path.read_text() == "earlier"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_by_a_windows_editor_is_read(direct, tmp_path, encoding):
    path = tmp_path / "pack.toml"
    export_settings(direct, path)
    text = "# 25 °C\n" + path.read_text().replace("\nthreshold_mv = 10", "\nthreshold_mv = 4")
    path.write_text(text, encoding=encoding, newline="\r\n")
    assert import_settings(direct, read_settings(path), path) == {"threshold_mv": (10, 4)}


@pytest.mark.parametrize(
    ("head", "tail", "cause"),
    [
        ("", "treshold_mv = 5", "did you mean 'threshold_mv'"),
        ("", "overvoltage_mv = 5000", "overvoltage_mv must be .* not 5000; nothing was changed"),
        ("", "threshold_mv = 5.5", "settings.threshold_mv: should be a whole number"),
        ("", "autostart = true", "settings.autostart: should be a whole number or a quoted word"),
        ('topology = "ps-scc"', "", "for ps-scc, but the firmware runs cidab"),
        ("version = 2", "", "version 2 is unknown"),
        ("[setings]", "", "did you mean 'settings'"),
    ],
)
def test_a_bad_file_changes_nothing(direct, tmp_path, head, tail, cause):
    path, before = tmp_path / "pack.toml", direct.settings()
    path.write_text(f"{head}\n[settings]\nmanual_timeout_s = 60\n{tail}\n")
    with pytest.raises(InputError, match=rf"pack\.toml: .*{cause}"):
        import_settings(direct, read_settings(path), path)
    assert direct.settings() == before
