"""Gives the firmware's own identifiers names that MicroPython has in ROM, and that so cost no heap."""

import ast
import itertools
import pickle
import string
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from pathlib import Path

from evencell.flash.linker.reach import member_names
from evencell.flash.linker.scopes import Comprehension, Function, ScopedTransformer
from evencell.flash.linker.strip import parameters

# Spellings that the compiler acts on, whatever they stand for.
_SPECIAL = {"const", "errno", "uctypes", "micropython", "super", "range", "int", "uint", "ptr", "ptr8"}
_SPECIAL |= {"ptr16", "ptr32", "AssertionError"}
# An error message may name these, and must not be mistaken for one about a class of the firmware.
_TYPES = {"NoneType", "bool", "float", "str", "bytes", "bytearray", "tuple", "list", "dict", "set", "array"}
_TYPES |= {"function", "closure", "bound_method", "generator", "iterator", "module", "Pin", "SPI", "ADC"}


@cache
def rom_names() -> tuple[list[str], list[str]]:
    """The identifiers in the ROM of both boards, and those in the ROM of only one."""
    text = Path(__file__).with_name("rom_names.txt").read_text()
    _, both, either = text.split("\n\n")
    return both.split(), either.split()


class Public:
    """The names that must keep their spelling, since something other than the linked code knows them."""

    def __init__(self, statements: Iterable[ast.stmt]) -> None:
        nodes = [node for statement in statements for node in ast.walk(statement)]
        self._strings = {node.value for node in nodes if isinstance(node, ast.Constant)}
        self._prefixes = tuple(
            prefix.value
            for node in nodes
            if isinstance(node, ast.Call)
            and getattr(node.func, "id", "") in ("getattr", "setattr", "hasattr")
            for prefix in ast.walk(node.args[1])
            if isinstance(prefix, ast.Constant) and isinstance(prefix.value, str)
        )

    def __call__(self, name: str) -> bool:
        return name.startswith(("__", *self._prefixes)) or name in self._strings


class Renamer(ScopedTransformer):
    """`names` gives the symbols and the members of classes their new names, and `fields` other attributes.

    `spelled` are symbols that keep the name they have, and `keywords` the parameters that do.
    """

    def __init__(
        self, statements: list[ast.stmt], is_public: Public, spelled: Collection[str], keywords: Iterable[str]
    ) -> None:
        super().__init__()
        nodes = [node for statement in statements for node in ast.walk(statement)]
        self._keywords = set(keywords)
        uses = Counter(name for node in nodes for name in identifiers(node))
        classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
        members = {name for node in classes for member in node.body for name in member_names(member)}
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = members | {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        own -= {
            *rom_names()[0],
            *rom_names()[1],
            *(node.attr for node in attributes if _is_foreign(node.value)),
        }
        own = {name for name in own if not is_public(name)}

        errors = [node.name for node in classes if _is_exception(node)]
        self.names = {symbol: symbol.partition(":")[2] for symbol in [*spelled, *errors]}
        taken = {*uses, *self._keywords, *self.names.values()}
        by_use = [name for name, _ in uses.most_common() if name not in self.names]
        symbols = [name for name in by_use if ":" in name]
        fields = [name for name in by_use if name in own and name not in members]
        methods = [name for name in by_use if name in own and name in members]
        # A traceback names functions, so each has a name of its own. Fields can reuse the symbols'.
        free = (name for name in _candidates() if name not in taken and not is_public(name))
        self.names |= zip([*methods, *symbols], free, strict=False)
        reused = [self.names[symbol] for symbol in symbols]
        self.fields = dict(zip(fields, itertools.chain(reused, free), strict=False))
        # A parameter's name is stored too, and cannot be mistaken for a method's.
        self._for_parameters = [self.names[name] for name in methods]

    def rename(self, statements: list[ast.stmt]) -> ast.Module:
        # Units may share a statement, so work on a copy; pickle makes one several times faster than deepcopy.
        module: ast.Module = self.visit(pickle.loads(pickle.dumps(ast.Module(statements, []))))
        return module

    def spell(self, scope: Function | Comprehension, variables: list[str]) -> dict[str, str]:
        spelling = {variable: f"{variable}_{len(self.scopes)}_" for variable in variables}
        if isinstance(scope, Function):
            outer = {name for names in self.scopes for name in names.values()}
            free = (name for name in self._for_parameters if name not in outer)
            for old in (parameter.arg for parameter in parameters(scope)):
                spelling[old] = old if old in self._keywords else next(free, spelling[old])
        return spelling

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:  # type: ignore[override]
        node.name = self.local(node.name) or self.names.get(node.name, node.name)
        super().visit_FunctionDef(node)
        return node

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        node.name = self.names[node.name]
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        # A plain name that is neither a variable nor assigned to, in a class, is one of the built-ins.
        is_own = ":" in node.id or isinstance(node.ctx, ast.Store)
        node.id = self.local(node.id) or (self.names.get(node.id, node.id) if is_own else node.id)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        node.attr = self.fields.get(node.attr) or self.names.get(node.attr, node.attr)
        return self.generic_visit(node)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        is_symbol = isinstance(node.value, str) and ":" in node.value and node.value in self.names
        return ast.Constant(self.names[str(node.value)]) if is_symbol else node

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> ast.AST:
        node.name = node.name and self.local(node.name)
        return self.generic_visit(node)

    def visit_alias(self, node: ast.alias) -> ast.AST:
        if node.asname:
            return ast.alias(node.name, self.names.get(node.asname, node.asname))
        return ast.alias(self.names.get(node.name, node.name))


def keywords_in(statements: Iterable[ast.stmt]) -> set[str]:
    """The parameters that some call passes by name."""
    nodes = (node for statement in statements for node in ast.walk(statement))
    return {node.arg for node in nodes if isinstance(node, ast.keyword) and node.arg}


def identifiers(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Name):
        return [node.id]
    if isinstance(node, ast.Attribute):
        return [node.attr]
    if isinstance(node, ast.alias):
        return [node.asname or node.name]
    if isinstance(node, ast.arg):
        return [node.arg]
    return [node.name] if isinstance(node, ast.FunctionDef | ast.ClassDef) else []


def _is_foreign(node: ast.expr) -> bool:
    """Whether this is one of MicroPython's modules."""
    return isinstance(node, ast.Name) and node.id.startswith(":")


def _is_exception(node: ast.ClassDef) -> bool:
    """Its name is printed."""
    return any(ast.unparse(base).endswith(("Error", "Exception")) for base in node.bases)


def _candidates() -> Iterator[str]:
    yield from (name for name in rom_names()[0] if name not in _SPECIAL and name not in _TYPES)
    yield from Path(__file__).with_name("pyboard_names.txt").read_text().split("\n\n")[1].split()
    for number in itertools.count():
        yield from (f"{letter}{number}" for letter in string.ascii_lowercase)
