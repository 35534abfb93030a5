"""Merges modules into one namespace, in which each module-level name is a symbol: `package.module:name`.

Imports within the package vanish, and constants are replaced by their values.
"""

import ast
from collections.abc import Iterator, Mapping
from importlib.util import resolve_name
from typing import Any, NamedTuple, NoReturn

from evencell.errors import InputError
from evencell.flash.linker.scopes import ScopedTransformer
from evencell.flash.linker.strip import strip

LOADER = "loader"
"""The module that loads the other units, and the only one that may look names up as it runs."""

# The compiler acts on these by their spelling, whichever module they are said to come from.
_COMPILER_WORDS = ("ptr8", "ptr16", "ptr32", "const")
_DECORATORS = ("micropython.viper", "micropython.native", "staticmethod", "classmethod", "property")
_INTROSPECTION = ("__import__", "__name__", "__file__", "globals", "locals", "vars", "dir", "eval", "exec")
_UNREACHABLE = "?"  # what an import that is bound to fail binds
_PURE_FUNCTIONS = {"const": lambda value: value, "len": len, "ord": ord, "range": range}


class Source(NamedTuple):
    text: str
    is_package: bool = False


class Program:
    """`definitions` holds each symbol's statement, in an order in which they can be executed."""

    def __init__(self, package: str, sources: Mapping[str, Source]) -> None:
        self.package = package
        self.sources = sources
        self.definitions: dict[str, ast.stmt] = {}
        self.constants: dict[str, object] = {}
        self._namespaces: dict[str, dict[str, str]] = {}
        self._statements: list[tuple[Resolver, ast.stmt, list[str]]] = []
        for module in sorted(sources):
            self.namespace(module)
        # Assignments go first, so that functions find every constant.
        for resolver, statement, symbols in self._statements:
            if isinstance(statement, ast.Assign):
                self.constants |= self._evaluate(resolver.visit(statement))
            elif isinstance(statement, ast.FunctionDef | ast.ClassDef):
                statement.name = symbols[0]
            else:
                resolver.refuse(statement, "a module may only import, assign and define")
        for resolver, statement, _ in self._statements:
            if not isinstance(statement, ast.Assign):
                resolver.visit(statement)

    def namespace(self, module: str) -> dict[str, str]:
        """For each of a module's names, the symbol or the module of the package that it stands for."""
        if module not in self._namespaces:
            namespace = self._namespaces.setdefault(module, {})
            resolver = Resolver(self, module, namespace)
            for statement in strip(ast.parse(self.sources[module].text, module)).body:
                bindings = resolver.bindings(statement)
                if namespace.keys() & bindings.keys():
                    resolver.refuse(statement, "a module-level name is assigned twice")
                namespace |= bindings
                if not isinstance(statement, ast.Import | ast.ImportFrom):
                    self.definitions |= dict.fromkeys(bindings.values(), statement)
                    self._statements.append((resolver, statement, list(bindings.values())))
        return self._namespaces[module]

    def _evaluate(self, assignment: ast.Assign) -> dict[str, object]:
        """The values assigned, if they follow from constants alone."""
        known = _PURE_FUNCTIONS | self.constants
        for node in ast.walk(assignment.value):
            if isinstance(node, ast.Attribute) or (isinstance(node, ast.Name) and node.id not in known):
                return {}
        values: dict[str, object] = {}
        module = ast.fix_missing_locations(ast.Module([assignment], []))
        exec(compile(module, "<constant>", "exec"), dict(known), values)
        return {
            symbol: value for symbol, value in values.items() if isinstance(value, int | str | bytes | tuple)
        }


class Resolver(ScopedTransformer):
    """Rewrites a module's code in terms of symbols."""

    def __init__(self, program: Program, module: str, namespace: dict[str, str]) -> None:
        super().__init__()
        self._program = program
        self._module = module
        self._namespace = namespace

    def refuse(self, node: ast.stmt | ast.expr, reason: str) -> NoReturn:
        raise InputError(f"cannot link {self._module}, line {node.lineno}: {reason}")

    def bindings(self, statement: ast.stmt) -> dict[str, str]:
        if isinstance(statement, ast.Import | ast.ImportFrom):
            return dict(self._imported(statement))
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            return {statement.name: f"{self._module}:{statement.name}"}
        return {name.id: f"{self._module}:{name.id}" for name in assigned(statement)}

    def visit_Import(self, node: ast.Import | ast.ImportFrom) -> Any:
        """An import within a function. What this board lacks stays an error at this very place."""
        self._namespace = self._namespace | self.bindings(node)
        if isinstance(node, ast.ImportFrom) and self._is_absent(origin := self._origin(node)):
            return ast.parse(f"raise ImportError({origin.rpartition('.')[2]!r})").body
        return None

    visit_ImportFrom = visit_Import

    def visit_FunctionDef(self, node: Any) -> Any:
        for decorator in node.decorator_list:
            if ast.unparse(decorator) not in _DECORATORS:
                self.refuse(decorator, f"the decorator {ast.unparse(decorator)} is not supported")
        outside = self._namespace
        super().visit_FunctionDef(node)
        self._namespace = outside
        return node

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        if self.scopes or node.decorator_list:
            self.refuse(node, "a class must be undecorated, and not inside a function")
        node.bases = [self.visit(base) for base in node.bases]
        members: set[str] = set()
        for member in node.body:
            if not isinstance(member, ast.Assign | ast.FunctionDef):
                self.refuse(member, "a class may only assign and define methods")
            evaluated = member.value if isinstance(member, ast.Assign) else member.args
            if any(isinstance(name, ast.Name) and name.id in members for name in ast.walk(evaluated)):
                self.refuse(member, "a member of a class may not be computed from another")
            members |= set(self.bindings(member))
            if isinstance(member, ast.Assign):
                member.value = self.visit(member.value)
            else:
                self.visit(member)
        return node

    def visit_Global(self, node: ast.Global | ast.Nonlocal) -> None:
        self.refuse(node, "global and nonlocal are not supported")

    visit_Nonlocal = visit_Global

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if self.local(node.id):
            return node
        if node.id in _INTROSPECTION and self._module != f"{self._program.package}.{LOADER}":
            self.refuse(node, f"{node.id} would see other names once linked")
        symbol = self._namespace.get(node.id, node.id)
        if symbol in self._program.sources:
            self.refuse(node, f"the module {node.id} is used as a value")
        return self._reference(symbol, node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and not self.local(node.value.id):
            module = self._namespace.get(node.value.id, "")
            if module in self._program.sources:
                if not isinstance(node.ctx, ast.Load) or node.attr not in self._program.namespace(module):
                    self.refuse(node, f"{ast.unparse(node)} is assigned to, or does not exist")
                return self._reference(self._program.namespace(module)[node.attr], node)
        return self.generic_visit(node)

    def _reference(self, symbol: str, node: ast.Name | ast.Attribute) -> ast.expr:
        if symbol == _UNREACHABLE:
            return ast.Constant(None)
        value = self._program.constants.get(symbol)
        if isinstance(value, int) and value < 0 and isinstance(node.ctx, ast.Load):
            return ast.UnaryOp(ast.USub(), ast.Constant(-value))  # so that it is bracketed where need be
        if isinstance(value, int | str | bytes) and isinstance(node.ctx, ast.Load):
            return ast.Constant(value)
        return ast.copy_location(ast.Name(symbol, node.ctx), node)

    def _imported(self, node: ast.Import | ast.ImportFrom) -> Iterator[tuple[str, str]]:
        program = self._program
        for alias in node.names:
            name = alias.asname or alias.name
            origin = self._origin(node) if isinstance(node, ast.ImportFrom) else ""
            if alias.name in _COMPILER_WORDS:
                continue
            if alias.name == "*" or "." in alias.name or alias.name == program.package:
                self.refuse(node, "import by name, and within the package with `from`")
            if alias.name == "micropython" or origin.partition(".")[0] != program.package:
                yield name, self._foreign("" if alias.name == "micropython" else origin, alias.name)
            elif (module := f"{origin}.{alias.name}") in program.sources:
                program.namespace(module)
                yield name, module
            elif origin in program.sources and alias.name in program.namespace(origin):
                yield name, program.namespace(origin)[alias.name]
            elif self.scopes and self._is_absent(origin):
                yield name, _UNREACHABLE
            else:
                self.refuse(node, f"{origin} is not part of this firmware, or has no {alias.name}")

    def _foreign(self, origin: str, name: str) -> str:
        """One of MicroPython's modules, or a name in one."""
        symbol = f"{origin}:{name}"
        aliases = [ast.alias(name, symbol)]
        statement = ast.ImportFrom(origin, aliases, 0) if origin else ast.Import(aliases)
        self._program.definitions.setdefault(symbol, statement)
        return symbol

    def _origin(self, node: ast.ImportFrom) -> str:
        source = self._program.sources.get(self._module)
        package = self._module if source and source.is_package else self._module.rpartition(".")[0]
        return resolve_name("." * node.level + (node.module or ""), package)

    def _is_absent(self, module: str) -> bool:
        return module.startswith(f"{self._program.package}.") and module not in self._program.sources


def assigned(statement: ast.stmt) -> list[ast.Name]:
    targets = statement.targets if isinstance(statement, ast.Assign) else []
    return [node for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)]
