"""Workers, and sweeps, that end before their time."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from evencell_hil.parallel import explain, run_on_cores

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

COMMAND = [sys.executable, "-c", "from evencell_hil.cli import main; main()"]
# The second run outlasts any test.
SCENARIO = "stop_when_balanced = false\n[pack]\ncells_per_module = 4\n"
SWEEP = ["sweep", "case.toml", "--target", "cpython", "--set", "duration_s=1,30000000", "--jobs", "2"]


def test_a_worker_that_dies_does_not_end_the_others_tasks():
    tasks = ["__import__('os')._exit(1)"] * 2 + ["1 / 0", "6 * 7"]
    results = dict(run_on_cores(eval, tasks, jobs=2))
    assert explain(results[tasks[0]]) == "a worker process died"
    assert isinstance(results["1 / 0"], ZeroDivisionError)
    assert results["6 * 7"] == 42


@pytest.mark.parametrize("ending", ["ctrl-c", "kill"])
def test_a_stopped_sweep_leaves_no_workers_and_resumes(hil, monkeypatch, ending):
    Path("case.toml").write_text(SCENARIO)
    journal = Path("out/case-sweep/journal.jsonl")
    with subprocess.Popen([*COMMAND, *SWEEP], stderr=subprocess.PIPE, text=True, process_group=0) as process:
        try:
            while not (journal.exists() and journal.read_text().count("\n") == 2):
                assert process.poll() is None
                time.sleep(0.05)
            if ending == "kill":
                process.kill()
            else:
                os.killpg(process.pid, signal.SIGINT)
            # The pipe closes only when the workers, which share it, have gone too.
            _, err = process.communicate(timeout=120)
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    if ending == "ctrl-c":
        assert process.returncode == 130
        assert "stopped: 1 of 2 runs" in err
    assert "Traceback" not in err

    monkeypatch.setattr("evencell_hil.sweep.runner.run_case", lambda case: 1 / 0)
    _, out, err = hil(*SWEEP, "--jobs", "1")
    assert "resuming: 1 of 2" in err
    assert "1 of 2 runs passed" in out
