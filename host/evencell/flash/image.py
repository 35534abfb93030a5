"""Chooses and compiles the files that one board needs."""

import ast
import json
import re
import subprocess
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from importlib.util import resolve_name
from pathlib import Path, PurePosixPath
from typing import Any, get_args

import mpy_cross  # type: ignore[import-untyped]

from evencell.boards.features import FEATURES, installed, with_dependants
from evencell.boards.mcus import MCUS, PYBOARD
from evencell.boards.schema import TopologyName
from evencell.errors import InputError
from evencell.flash import heap, layout
from evencell.flash.in_place import CodeStore, as_one_function
from evencell.flash.linker import Linked, Source
from evencell.resources import FIRMWARE_MAIN, FIRMWARE_PACKAGE
from evencell.shape import Shape

PACKAGE = FIRMWARE_PACKAGE.name
MAIN = "main.py"
CODE = f"{PACKAGE}.code"
CODE_START = 0x080A0000
_CODE_BYTES = 128 * 1024
_MOST_PLAIN_CELLS = 24  # on a Pico; more would leave so little heap that a collection could delay a sample
_OPTIONAL_DRIVERS = (
    "pico_legs",
    "pico_pulser",
    "pico_enable_legs",
    "stm32_legs",
    "shift_register",
    "mcp2515",
)
_PYBOARD_BOOT = FIRMWARE_MAIN.with_name("pyboard_boot.py")
_WINDOW_BITS = 10  # as in pyboard_boot.py


def links_by_default(config: Mapping[str, Any]) -> bool:
    """Whether the plain modules would leave the board too little heap."""
    cells = Shape.from_keys(config).count if "modules" in config else 0
    return MCUS[config["board"]["mcu"]] is PYBOARD or cells > _MOST_PLAIN_CELLS


def firmware_files(config: Mapping[str, Any], link: bool = True) -> dict[str, bytes]:
    """The content of every file that a board with this configuration needs, by its path on the board.

    Among a pyboard's is CODE, which belongs at CODE_START in its flash rather than in its filesystem.
    """
    is_pyboard = MCUS[config["board"]["mcu"]] is PYBOARD
    if is_pyboard and link:
        _check_fit(config)
        files = hollow_modules(config)
    else:
        files = compiled_modules(config, link)
    if is_pyboard:
        code = {CODE: files.pop(CODE)} if link else {}
        files = {f"{PACKAGE}.pack": archive(files), "boot.py": _PYBOARD_BOOT.read_bytes(), **code}
    files["config.json"] = json.dumps(config, separators=(",", ":")).encode()
    files[MAIN] = FIRMWARE_MAIN.read_bytes()
    if link:
        files[MAIN] = files[MAIN].replace(f"{PACKAGE}.drivers.board ".encode(), f"{PACKAGE} ".encode())
    return files


def compiled_modules(config: Mapping[str, Any], link: bool = True) -> dict[str, bytes]:
    """Without link, a module for each source file, with the sources' names and line numbers."""
    architecture = MCUS[config["board"]["mcu"]].architecture
    if link:
        return compile_units(linked_firmware(config), architecture)
    return {
        _board_path(source.with_suffix(".mpy")): compile_module(source, architecture)
        for source in needed_sources(config)
    }


def hollow_modules(config: Mapping[str, Any]) -> dict[str, bytes]:
    """A pyboard's linked modules without their bytecode, and that as CODE."""
    store = CodeStore(CODE_START)
    modules = {}
    for unit, text in linked_firmware(config).units.items():
        compiled = _compile(as_one_function(store.take_messages(text)), unit, PYBOARD.architecture, "-O3")
        modules[f"{PACKAGE}/{unit}.mpy"] = store.hollow_out(compiled)
    if len(store.content) > _CODE_BYTES:
        raise InputError(f"the bytecode takes {len(store.content)} bytes, and its sector has {_CODE_BYTES}")
    return modules | {CODE: bytes(store.content)}


def estimated_heap(config: Mapping[str, Any]) -> int:
    """The most bytes that a pyboard's firmware keeps in the heap."""
    sizes = [len(content) for path, content in hollow_modules(config).items() if path != CODE]
    return heap.estimate(config, sum(sizes))


def _check_fit(config: Mapping[str, Any]) -> None:
    needed, room = estimated_heap(config), heap.HEAP_BYTES - heap.LEAST_FREE_BYTES
    if needed > room:
        without = config.get("without", [])
        savings = {
            name: needed - estimated_heap({**config, "without": [*without, *with_dependants(name)]})
            for name in installed(config)
        }
        choices = [f"{name} ({savings[name]})" for name in sorted(savings, key=lambda name: -savings[name])]
        advice = f"leave out one or more features: {', '.join(choices)}" if choices else "use fewer cells"
        raise InputError(
            f"{config['board']['name']} needs about {needed} bytes of heap, and a pyboard has {room} for it; "
            f"{advice}, or use a Pico"
        )


def linked_firmware(config: Mapping[str, Any]) -> Linked:
    keywords = config["board"]["legs"]["arguments"]
    return _link(tuple(needed_sources(config)), config["topology"], tuple(keywords))


@cache
def _link(paths: tuple[Path, ...], topology: str, keywords: tuple[str, ...]) -> Linked:
    return layout.link(read_sources(paths), topology, keywords=keywords)


def read_sources(paths: Iterable[Path]) -> dict[str, Source]:
    return {_module_name(path): Source(path.read_text("utf-8"), path.stem == "__init__") for path in paths}


def compile_units(linked: Linked, architecture: str) -> dict[str, bytes]:
    # -O3 leaves the line numbers out, which would take some 4 KB of the board's heap.
    return {
        f"{PACKAGE}/{unit}.mpy": _compile(text, unit, architecture, "-O3")
        for unit, text in linked.units.items()
    }


def archive(modules: Mapping[str, bytes]) -> bytes:
    """Modules in the format that pyboard_boot.py imports from."""
    offsets = {folder.rstrip("/"): "" for folder in sorted(folders(modules))}
    streams = b""
    for path, content in modules.items():
        offsets[path] = str(len(streams))
        streams += zlib.compress(content, level=9, wbits=-_WINDOW_BITS)
    index = {zlib.crc32(f"/{path}".encode()): offset for path, offset in offsets.items()}
    if len(index) < len(offsets):
        raise InputError("two of the firmware's paths have the same checksum; rename a module")
    return "".join(f"|{key:x}:{offset}" for key, offset in index.items()).encode() + b"|\n" + streams


def folders(paths: Iterable[str]) -> set[str]:
    """Every folder on the way to these files, with a closing slash."""
    return {f"{folder}/" for path in paths for folder in PurePosixPath(path).parents[:-1]}


def needed_sources(config: Mapping[str, Any]) -> list[Path]:
    """What main.py and the topology import, directly or not, short of what this board has no use for."""
    own_mcu = MCUS[config["board"]["mcu"]]
    topology = config["topology"]
    foreign = [name for name in get_args(TopologyName) if name != topology]
    foreign += [word for mcu in MCUS.values() if mcu is not own_mcu for word in mcu.module_words]
    drivers = {config["board"]["legs"]["driver"], *(["shift_register"] * ("switches" in config["board"]))}
    drivers |= {"mcp2515"} if "cs" in config["board"].get("can", ()) else set()
    foreign += [driver for driver in _OPTIONAL_DRIVERS if driver not in drivers]
    sources = {_module_name(path): path for path in FIRMWARE_PACKAGE.rglob("*.py")}
    absent = tuple(
        f"{PACKAGE}.{part}." for name in config.get("without", ()) for part in FEATURES[name].modules
    )
    usable = {name for name in sources if not any(_has_word(name, word) for word in foreign)}
    usable -= {name for name in usable if f"{name}.".startswith(absent)}

    waiting = [*_imports(FIRMWARE_MAIN, ""), f"{PACKAGE}.topologies.{topology.replace('-', '_')}"]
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


def compile_module(source: Path, architecture: str) -> bytes:
    name = source.relative_to(FIRMWARE_PACKAGE).as_posix()
    return _compile(source.read_text("utf-8"), name, architecture, "-O0")


@cache
def _compile(text: str, name: str, architecture: str, level: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder) / "module.py", Path(folder) / "module.mpy"
        source.write_text(text, "utf-8")
        _run_mpy_cross(level, f"-march={architecture}", "-s", name, "-o", output, source, subject=name)
        return output.read_bytes()


@cache
def mpy_version() -> str:
    """The version of the .mpy format that the installed mpy-cross writes, such as 6.3."""
    return _run_mpy_cross("--version").rpartition("mpy v")[2]


def _run_mpy_cross(*arguments: str | Path, subject: str = "") -> str:
    process = mpy_cross.run(*arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    messages: str = process.communicate()[0].strip()
    if process.returncode:
        raise InputError(f"mpy-cross failed on {subject or arguments[-1]}:\n{messages}")
    return messages
