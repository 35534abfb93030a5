import codecs

import pytest

from evencell.errors import InputError
from evencell_hil.bench import Bench
from evencell_hil.scenario import BUNDLED, bundled_names, load_scenario

DESIGN_EXAMPLE = """
topology = "cidab"
policy = "auto"
duration_s = 43200
stop_when_balanced = true
sample_period_ms = 1000

[pack]
cell = "ncr18650pf"
modules = 1
cells_per_module = 4
capacity_ah = 3.35
initial_ocv_v = [3.5, 3.9, 3.7, 3.6]
capacity_scale = [1, 0.9, 1, 1]
resistance_scale = [1, 2, 1, 1]

[sensor]
noise_mv = 0.3
offset_mv = [0, 1.0, -1.0, 0]

[[load]]
duration_s = 600
current_a = -1.5

[[fault]]
at_s = 30
kind = "open-tap"
cell = 3
"""


def test_a_file_with_every_basic_key_runs(tmp_path, make_bench):
    (tmp_path / "example.toml").write_text(DESIGN_EXAMPLE)
    summary = make_bench(tmp_path / "example.toml").run()
    assert (summary["outcome"], summary["passed"]) == ("fault", True)
    assert [(fault["name"], fault["tap"]) for fault in summary["faults"]] == [("open-tap", 3)]


@pytest.mark.parametrize("name", bundled_names())
def test_each_bundled_scenario_is_valid_and_described(name):
    assert Bench(load_scenario(name), "cpython").scenario.description


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: ("# 25 \N{DEGREE SIGN}C\n" + text).encode("cp1252"),
    ],
)
def test_files_work_as_windows_editors_save_them(tmp_path, encode):
    path = tmp_path / "saved.toml"
    path.write_bytes(encode((BUNDLED / "demo.toml").read_text().replace("\n", "\r\n")))
    assert load_scenario(path).model_dump() == load_scenario("demo").model_dump()


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("duraton_s = 5", ["duraton_s", "did you mean 'duration_s'"]),
        ("[pack]\nmodule = 2", ["pack", "did you mean 'modules'"]),
        ("policy = 'best'", ["policy", "'auto' or 'published'"]),
        ("duration_s = 1e12", ["duration_s", "34560000"]),
        ("duration_s = nan", ["duration_s", "finite"]),
        ("duration_s = '5'", ["duration_s", "number"]),
        ("sample_period_ms = 0", ["sample_period_ms", "20"]),
        ("version = 2", ["version", "1"]),
        ("[pack]\nmodules = 100000", ["pack.modules", "8"]),
        ("[pack]\ncells_per_module = 3", ["pack.cells_per_module", "4 to 12"]),
        ("[pack]\ninitial_ocv_v = 4.9", ["pack.initial_ocv_v", "allows"]),
        ("[pack]\ncell = 'ncr1865'", ["pack.cell", "ncr18650pf"]),
        ("[[fault]]\nkind = 'opentap'", ["fault[1].kind", "did you mean 'open-tap'"]),
        ("[[fault]]\nkind = 'open-tap'\ncell = 99", ["fault[1].cell", "1 to 13"]),
        ("[[fault]]\nkind = 'reset'\nvalue = 1", ["fault[1].value", "takes none"]),
        ("duration_s = 5\n[[fault]]\nkind = 'reset'\nat_s = 9", ["fault[1].at_s", "under duration_s"]),
        ("[[command]]\nline = '~x'", ["command[1].line", "without ~"]),
        ("[settings]\ntreshold_mv = 5", ["settings", "did you mean 'threshold_mv'"]),
        ("[settings]\novervoltage_mv = 9000", ["overvoltage_mv must be"]),
        ("[expect]\nfaults = ['overvolt']", ["expect.faults", "overvoltage"]),
        ("policy = ", ["not valid TOML"]),
        ("", ["holds no keys"]),
        pytest.param("#" * (1 << 20) + "\n", ["larger than the limit"], id="huge"),
        pytest.param("a = " + "[" * 9999, ["not valid TOML"], id="deep"),
    ],
)
def test_a_bad_scenario_names_the_file_the_key_and_what_is_allowed(tmp_path, text, parts):
    path = tmp_path / "bad.toml"
    path.write_text(text)
    with pytest.raises(InputError) as caught:
        Bench(load_scenario(path), "cpython")
    for part in ["bad.toml", *parts]:
        assert part in str(caught.value)


def test_a_misspelt_bundled_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'demo'"):
        load_scenario("dmeo")
