"""Divides a program into a core that is always loaded, and units that stay on flash until they are needed."""

import ast
import copy
from collections.abc import Iterable, Mapping, Set

from evencell.errors import InputError
from evencell.flash.linker.layout import Layout, matching
from evencell.flash.linker.program import LOADER, Program
from evencell.flash.linker.reach import by_path, closure, symbols_in, unchanging_tables
from evencell.flash.linker.strip import is_viper, parameters

CORE = "__init__"

# A borrowed function goes by a number, which keeps its stub within one block of the heap.
LOADER_SOURCE = """
import sys

def load(unit):
    name = __name__ + "." + unit
    if name not in sys.modules:
        __import__(name)
    return sys.modules[name]

def take(unit):
    module = load(unit)
    del sys.modules[__name__ + "." + unit], globals()[unit]
    return module

def borrow(number, arguments, keywords=None):
    units = {units}
    unit, place = units[number % len(units)], number // len(units)
    outermost = unit not in globals()
    function = load(unit).values[place]
    try:
        return function(*arguments, **(keywords or {{}}))
    finally:
        if outermost:
            take(unit)
"""


def divide(
    program: Program, live: Mapping[str, ast.stmt], layout: Layout, keywords: Set[str]
) -> dict[str, list[ast.stmt]]:
    """The statements of each unit. `keywords` are the parameters that may be passed by name."""
    definitions = dict(live)
    loader = f"{program.package}.{LOADER}"
    entry = f"{program.package}.{layout.entry}"
    on_demand = {**layout.deferred, **layout.fleeting}
    roots = {unit: matching(definitions, patterns) for unit, patterns in on_demand.items()}
    loads = {unit: f"{loader}:{'take' if unit in layout.fleeting else 'load'}" for unit in roots}
    deferrer = _Deferrer({symbol: unit for unit in roots for symbol in roots[unit]}, loads)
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
    for index, (unit, patterns) in enumerate(layout.borrowed.items()):
        roots[unit] = []
        for place, path in enumerate(matching(functions, patterns)):
            roots[unit].append(moved := f"{path}()")
            function = functions.pop(path)
            definitions[moved] = _free_copy(function, path, moved)
            _make_stub(function, place * len(layout.borrowed) + index, loader, keywords)
        # Within a unit, a call that passes no stub saves two frames of the stack.
        for node in (node for moved in roots[unit] for node in ast.walk(definitions[moved])):
            if isinstance(node, ast.Name) and f"{node.id}()" in roots[unit]:
                node.id += "()"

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
        if unit in layout.fleeting and (native := [each for each in own if _has_viper(definitions[each])]):
            raise InputError(f"cannot link {min(native)}: machine code is never freed, so {unit} would leak")
        taken |= own
        statements = _statements(definitions, own)
        needed = sorted({symbol for statement in statements for symbol in symbols_in(statement)} & core)
        imports = [ast.ImportFrom(program.package, [ast.alias(symbol) for symbol in needed], 0)]
        units[unit] = [*imports[: len(needed)], *statements]
        if unit in layout.borrowed:
            lent = ast.Tuple([ast.Name(symbol, ast.Load()) for symbol in roots[unit]], ast.Load())
            units[unit].append(ast.Assign([ast.Name("values", ast.Store())], lent))
    return units


def _statements(definitions: Mapping[str, ast.stmt], symbols: Iterable[str]) -> list[ast.stmt]:
    wanted = set(symbols)
    chosen = dict.fromkeys(statement for symbol, statement in definitions.items() if symbol in wanted)
    return sorted(chosen, key=lambda statement: not isinstance(statement, ast.Import | ast.ImportFrom))


def _is_disposable(definition: ast.stmt, constants: set[str]) -> bool:
    if isinstance(definition, ast.FunctionDef):
        return not _has_viper(definition)  # MicroPython never frees machine code
    if isinstance(definition, ast.Assign):
        return all(symbol in constants for symbol in symbols_in(definition))
    return not isinstance(definition, ast.ClassDef)


def _has_viper(definition: ast.stmt) -> bool:
    return any(isinstance(node, ast.FunctionDef) and is_viper(node) for node in ast.walk(definition))


def _free_copy(function: ast.FunctionDef, path: str, symbol: str) -> ast.FunctionDef:
    """The function under a new name, and able to run outside its class."""
    moved = copy.copy(function)
    moved.name, moved.decorator_list = symbol, []
    for node in ast.walk(moved):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "super" and not node.args:
            node.args = [
                ast.Name(path.rpartition(".")[0], ast.Load()),
                ast.Name(parameters(moved)[0].arg, ast.Load()),
            ]
    return moved


def _make_stub(function: ast.FunctionDef, number: int, loader: str, keywords: Set[str]) -> None:
    by_name = function.args.kwarg or any(parameter.arg in keywords for parameter in parameters(function))
    function.args = ast.arguments([], [], ast.arg("given"), [], [], ast.arg("named") if by_name else None, [])
    given = [ast.Constant(number), *(ast.Name(each.arg, ast.Load()) for each in parameters(function))]
    function.body = [ast.Return(ast.Call(ast.Name(f"{loader}:borrow", ast.Load()), given, []))]


class _Deferrer(ast.NodeTransformer):
    def __init__(self, units: Mapping[str, str], loads: Mapping[str, str]) -> None:
        self._units = units
        self._loads = loads

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id not in self._units or not isinstance(node.ctx, ast.Load):
            return node
        unit = self._units[node.id]
        module = ast.Call(ast.Name(self._loads[unit], ast.Load()), [ast.Constant(unit)], [])
        return ast.Attribute(module, node.id, ast.Load())
