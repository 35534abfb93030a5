"""Chooses and compiles the files that one board needs."""

import ast
import json
import re
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, get_args

import mpy_cross  # type: ignore[import-untyped]

from evencell.boards.mcus import MCUS, PYBOARD
from evencell.boards.schema import TopologyName
from evencell.errors import InputError
from evencell.resources import FIRMWARE_MAIN, FIRMWARE_PACKAGE

PACKAGE = FIRMWARE_PACKAGE.name
MAIN = "main.py"
_OPTIONAL_DRIVERS = ("pico_legs", "pico_pulser", "pico_enable_legs", "stm32_legs", "shift_register")

_PYBOARD_BOOT = b"""\
# Evencell: no USB drive. A write from the host would stall the CPU while the converter runs.
import pyb

pyb.usb_mode("VCP")
"""


def firmware_files(config: Mapping[str, Any]) -> dict[str, bytes]:
    """The content of every file that a board with this configuration needs, by its path on the board."""
    mcu = MCUS[config["board"]["mcu"]]
    files = {
        _board_path(source.with_suffix(".mpy")): compile_module(source, mcu.architecture)
        for source in _needed_sources(config)
    }
    if mcu is PYBOARD:
        files["boot.py"] = _PYBOARD_BOOT
    files[MAIN] = FIRMWARE_MAIN.read_bytes()
    files["config.json"] = json.dumps(config, separators=(",", ":")).encode()
    return files


def _needed_sources(config: Mapping[str, Any]) -> list[Path]:
    """What main.py and the topology import, directly or not, short of other topologies and drivers."""
    own_mcu = MCUS[config["board"]["mcu"]]
    topology = config["topology"]
    foreign = [name for name in get_args(TopologyName) if name != topology]
    foreign += [word for mcu in MCUS.values() if mcu is not own_mcu for word in mcu.module_words]
    drivers = {config["board"]["legs"]["driver"], *(["shift_register"] * ("switches" in config["board"]))}
    foreign += [driver for driver in _OPTIONAL_DRIVERS if driver not in drivers]
    sources = {_module_name(path): path for path in FIRMWARE_PACKAGE.rglob("*.py")}
    usable = {name for name in sources if not any(_has_word(name, word) for word in foreign)}

    waiting = [*_imports(FIRMWARE_MAIN, ""), *(name for name in usable if _has_word(name, topology))]
    needed: set[str] = set()
    while waiting:
        name = waiting.pop()
        if name in usable and name not in needed:
            needed.add(name)
            package = _module_name(sources[name].parent)
            waiting += [name.rpartition(".")[0], *_imports(sources[name], package)]
    return sorted(sources[name] for name in needed)


def _has_word(module: str, word: str) -> bool:
    return re.search(rf"[._]{word.replace('-', '_')}([._]|$)", module) is not None


def _board_path(path: Path) -> str:
    return path.relative_to(FIRMWARE_PACKAGE.parent).as_posix()


def _module_name(path: Path) -> str:
    return _board_path(path).removesuffix(".py").removesuffix("/__init__").replace("/", ".")


@cache
def _imports(source: Path, package: str) -> tuple[str, ...]:
    return tuple(_imported_names(ast.parse(source.read_bytes(), source), package))


def _imported_names(node: ast.AST, package: str) -> Iterator[str]:
    """Every dotted name that may be a module imported at run time."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield module
        yield from (f"{module}.{alias.name}" for alias in node.names)
    else:
        for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        for child in node.orelse if isinstance(node, ast.If) and for_types else ast.iter_child_nodes(node):
            yield from _imported_names(child, package)


@cache
def compile_module(source: Path, architecture: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "module.mpy"
        name = source.relative_to(FIRMWARE_PACKAGE).as_posix()
        arguments = [f"-march={architecture}", "-s", name, "-o", output, source]
        compiler = mpy_cross.run(*arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        messages, _ = compiler.communicate()
        if compiler.returncode:
            raise InputError(f"mpy-cross cannot compile {source}:\n{messages.strip()}")
        return output.read_bytes()
