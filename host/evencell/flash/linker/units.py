"""Divides a program into a core that is always loaded, and units that stay on flash until they are needed."""

import ast
import copy
from collections.abc import Iterable, Mapping

from evencell.errors import InputError
from evencell.flash.linker.layout import Layout, matching
from evencell.flash.linker.program import LOADER, Program
from evencell.flash.linker.reach import by_path, closure, symbols_in, unchanging_tables
from evencell.flash.linker.strip import is_viper, parameters

CORE = "__init__"

LOADER_SOURCE = """
import sys

def load(unit):
    name = __name__ + "." + unit
    if name not in sys.modules:
        __import__(name)
    return sys.modules[name]

def borrow(unit, function, arguments, keywords):
    outermost = unit not in globals()
    function = getattr(load(unit), function)
    try:
        return function(*arguments, **keywords)
    finally:
        if outermost:
            del sys.modules[__name__ + "." + unit], globals()[unit]
"""


def divide(program: Program, live: Mapping[str, ast.stmt], layout: Layout) -> dict[str, list[ast.stmt]]:
    """The statements of each unit."""
    definitions = dict(live)
    loader = f"{program.package}.{LOADER}"
    entry = f"{program.package}.{layout.entry}"
    roots = {unit: matching(definitions, patterns) for unit, patterns in layout.deferred.items()}
    deferrer = _Deferrer({symbol: unit for unit in roots for symbol in roots[unit]}, loader)
    for definition in _statements(definitions, definitions):
        deferrer.visit(definition)

    resident = closure(definitions, [entry])
    functions = {
        path: function
        for path, function in by_path(
            {key: definitions[key] for key in definitions if key in resident}
        ).items()
        if isinstance(function, ast.FunctionDef) and not is_viper(function)
    }
    for unit, patterns in layout.borrowed.items():
        roots[unit] = []
        for path in matching(functions, patterns):
            roots[unit].append(moved := f"{path}()")
            definitions[moved] = _move_out(functions.pop(path), path, moved, unit, loader)

    # A unit that is let go may hold only what can be made again unnoticed.
    constants = {*program.constants, *unchanging_tables(definitions)}
    lasting = [symbol for symbol in resident if not _is_disposable(definitions[symbol], constants)]
    core = closure(definitions, [entry, f"{loader}:load", *lasting])
    units = {CORE: _statements(definitions, core)}
    taken: set[str] = set()
    for unit in filter(roots.get, roots):
        own = closure(definitions, roots[unit], known=core)
        if twice := [symbol for symbol in own & taken if not _is_disposable(definitions[symbol], constants)]:
            raise InputError(f"cannot link {min(twice)}: two deferred units would each have their own")
        taken |= own
        statements = _statements(definitions, own)
        needed = sorted({symbol for statement in statements for symbol in symbols_in(statement)} & core)
        imports = [ast.ImportFrom(program.package, [ast.alias(symbol) for symbol in needed], 0)]
        units[unit] = [*imports[: len(needed)], *statements]
    return units


def _statements(definitions: Mapping[str, ast.stmt], symbols: Iterable[str]) -> list[ast.stmt]:
    wanted = set(symbols)
    chosen = dict.fromkeys(statement for symbol, statement in definitions.items() if symbol in wanted)
    return sorted(chosen, key=lambda statement: not isinstance(statement, ast.Import | ast.ImportFrom))


def _is_disposable(definition: ast.stmt, constants: set[str]) -> bool:
    if isinstance(definition, ast.FunctionDef):
        return not is_viper(definition)  # MicroPython never frees machine code
    if isinstance(definition, ast.Assign):
        return all(symbol in constants for symbol in symbols_in(definition))
    return not isinstance(definition, ast.ClassDef)


def _move_out(function: ast.FunctionDef, path: str, symbol: str, unit: str, loader: str) -> ast.FunctionDef:
    """Return the function under a new name, and make the original a stub that borrows it."""
    moved = copy.copy(function)
    moved.name, moved.decorator_list = symbol, []
    for node in ast.walk(moved):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "super" and not node.args:
            node.args = [
                ast.Name(path.rpartition(".")[0], ast.Load()),
                ast.Name(parameters(moved)[0].arg, ast.Load()),
            ]
    function.args = ast.arguments([], [], ast.arg("arguments"), [], [], ast.arg("keywords"), [])
    given = [
        ast.Constant(unit),
        ast.Constant(symbol),
        ast.Name("arguments", ast.Load()),
        ast.Name("keywords", ast.Load()),
    ]
    function.body = [ast.Return(ast.Call(ast.Name(f"{loader}:borrow", ast.Load()), given, []))]
    return moved


class _Deferrer(ast.NodeTransformer):
    def __init__(self, units: Mapping[str, str], loader: str) -> None:
        self._units = units
        self._loader = loader

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id not in self._units or not isinstance(node.ctx, ast.Load):
            return node
        unit = ast.Call(
            ast.Name(f"{self._loader}:load", ast.Load()), [ast.Constant(self._units[node.id])], []
        )
        return ast.Attribute(unit, node.id, ast.Load())
