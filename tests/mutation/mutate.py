"""`make mutate`: runs mutmut over the firmware's protection, and holds the survivors against survivors.toml.

It fails if under 95 % of the mutants die, or if one survives that the file does not show to be harmless.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import libcst

ROOT = Path(__file__).parents[2]
WORK = ROOT / "build" / "mutation"
TESTS = "tests/firmware/protection"
MODULES = "protection threshold faults release recovery supervision frozen sequencer".split()  # noqa: SIM905
LEAST_KILLED = 0.95

_SETTINGS = f"""
[tool.mutmut]
source_paths = ["evencell_fw"]
only_mutate = {[f"evencell_fw/{module}.py" for module in MODULES]}
pytest_add_cli_args = ["--import-mode=importlib", "-p", "no:cacheprovider"]
pytest_add_cli_args_test_selection = ["{TESTS}"]
"""


def prepare():
    shutil.rmtree(WORK, ignore_errors=True)
    shutil.copytree(ROOT / "firmware" / "evencell_fw", WORK / "evencell_fw")
    shutil.copytree(ROOT / TESTS, WORK / TESTS)
    (WORK / "pyproject.toml").write_text(_SETTINGS)
    for module in MODULES:
        path = WORK / "evencell_fw" / f"{module}.py"
        path.write_text(expose(path.read_text()))


def expose(source):
    """mutmut skips decorated functions and module-level constants, so bring both within its reach."""
    source = source.replace("@micropython.viper\n", "")
    for name, number in re.findall(r"^(_[A-Z_]+) = (-?[\d_]+)(?:$|  #)", source, re.MULTILINE):
        source = re.sub(rf"(?<!^)\b{name}\b", f"({number})", source, flags=re.MULTILINE)
    return source


def run_mutmut():
    # Without the installed plugins and the project's own packages, a mutant's run takes milliseconds.
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTHONPATH": "."}
    command = [sys.executable, "-m", "mutmut", "run", *sys.argv[1:]]
    result = subprocess.run(command, cwd=WORK, env=environment, capture_output=True, text=True)
    if result.returncode:
        sys.exit(f"mutmut failed:\n{result.stdout[-4000:]}{result.stderr}")


def outcomes(module):
    """For each mutant: its function and changed line, and whether it survived."""
    path = WORK / "mutants" / "evencell_fw" / f"{module}.py"
    tree = libcst.parse_module(path.read_text())
    bodies = {
        function.name.value: [
            line.strip() for line in tree.code_for_node(function).splitlines() if "__mutmut_" not in line
        ]
        for node in tree.body
        for function in (node.body.body if isinstance(node, libcst.ClassDef) else [node])
        if isinstance(function, libcst.FunctionDef)
    }
    for key, exit_code in json.loads(Path(f"{path}.meta").read_text())["exit_code_by_key"].items():
        name = key.rpartition(".")[2]
        function = name.rpartition("__mutmut_")[0]
        changed = [line for line in bodies[name] if line not in bodies[f"{function}__mutmut_orig"]]
        place = f"{module}.{function.removeprefix('x_').rpartition('ǁ')[2]}"
        # 33 is mutmut's code for a function that no test reaches. A mutant that hangs counts as dead.
        yield f"{place}: {' '.join(changed).partition('  #')[0] or name}", exit_code in (0, 33, None)


def main():
    prepare()
    run_mutmut()
    results = [result for module in MODULES for result in outcomes(module)]
    survivors = [mutant for mutant, survived in results if survived]
    reasons = tomllib.loads(Path(__file__).with_name("survivors.toml").read_text())["harmless"]
    harmless = {mutant for reason in reasons for mutant in reason["mutants"]}
    unexplained = [mutant for mutant in survivors if mutant not in harmless]
    for mutant in unexplained:
        print("survived:", mutant)
    for mutant in sorted(harmless - set(survivors)):
        print("no longer survives:", mutant)
    killed = 1 - len(survivors) / len(results)
    print(f"{killed:.1%} of {len(results)} mutants die; {len(unexplained)} survivors are unexplained")
    return bool(unexplained) or killed < LEAST_KILLED


if __name__ == "__main__":
    sys.exit(main())
