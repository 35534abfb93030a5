"""One run of a sweep. It needs no file of the machine that it came from."""

import shlex
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit

from evencell.errors import LinkError
from evencell.safe_write import write_text
from evencell_hil.bench import run_scenario
from evencell_hil.parallel import explain
from evencell_hil.scenario import load_scenario

Record = dict[str, Any]

# The figures of a run's summary that a sweep keeps, with their titles.
FIGURES = {
    "time_s": "Time, s",
    "true_spread_mv": "True spread, mV",
    "true_sd_mv": "True SD, mV",
    "soc_spread_pct": "SOC spread, %",
    "charge_moved_ah": "Charge moved, Ah",
    "energy_lost_wh": "Energy lost, Wh",
    "reselections": "Reselections",
}
BROKEN = ("error", "link lost")  # the outcomes of runs that have no figures


@dataclass(frozen=True)
class Case:
    run: int
    keys: dict[str, Any]  # of its scenario
    files: dict[str, str]
    target: str

    def save(self, folder: Path) -> Path:
        for name, text in self.files.items():
            write_text(folder / name, text)
        path = folder / f"run-{self.run}.toml"
        write_text(path, tomlkit.dumps(self.keys))
        return path

    def replay_command(self, saved: Path) -> str:
        options = ["--target", self.target, "--seed", str(self.keys["seed"])]
        return shlex.join(["evencell-hil", "run", str(saved), *options, "--out", str(saved.with_suffix(""))])


def run_case(case: Case) -> Record:
    """From the very files that a replay reads."""
    with tempfile.TemporaryDirectory() as folder:
        summary = run_scenario(load_scenario(case.save(Path(folder))), case.target)
    problems = [f"violation {item['name']}: {item['detail']}" for item in summary["violations"][:1]] + [
        f"expected {item['name']} = {item['expected']}, but got {item['actual']}"
        for item in summary["expectations"]
        if not item["met"]
    ]
    return {
        "run": case.run,
        **{key: summary[key] for key in ("passed", "outcome", *FIGURES)},
        "violations": len(summary["violations"]),
        "faults": " ".join(dict.fromkeys(fault["name"] for fault in summary["faults"])),
        "problem": "; ".join(problems),
    }


def broken_record(run: int, error: BaseException) -> Record:
    return {
        "run": run,
        "passed": False,
        "outcome": "link lost" if isinstance(error, LinkError) else "error",
        **dict.fromkeys((*FIGURES, "violations", "faults")),
        "problem": explain(error),
    }
