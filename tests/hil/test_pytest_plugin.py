import subprocess
import sys

USERS_TESTS = """
import pytest

@pytest.mark.scenario("mine.toml", pack={"capacity_ah": 1})
def test_passes(bench):
    bench.client.start()
    bench.run_for(2)
    assert bench.summary()["target"] == "cpython"
    assert (bench.plant.cell.capacity_ah, bench.plant.connected) == (1, ((1, 1), (4, 4)))

@pytest.mark.scenario("mine.toml", circuit={"switch_on_us": 30000})
def test_asserts_nothing_but_violates(bench):
    bench.client.start()
    bench.run_for(2)
"""


def test_a_users_tests_get_a_bench_and_fail_on_a_violation(tmp_path):
    (tmp_path / "mine.toml").write_text("policy = 'published'\n[pack]\ninitial_ocv_v = [3.9, 3.7, 3.7, 3.5]")
    (tmp_path / "test_mine.py").write_text(USERS_TESTS)
    command = [sys.executable, "-m", "pytest", "--evencell-target=cpython", "--evencell-out=kept"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert "1 failed, 1 passed" in result.stdout
    assert "safety violation: legs-before-settling" in result.stdout
    assert (tmp_path / "kept/test_mine.py-test_passes/report.html").exists()
