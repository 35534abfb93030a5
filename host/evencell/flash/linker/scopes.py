"""Tells a function's own variables from those of its module."""

import ast
from collections.abc import Iterator
from typing import Any

from evencell.flash.linker.strip import parameters

Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
Function = ast.FunctionDef | ast.Lambda


class ScopedTransformer(ast.NodeTransformer):
    """While a node is visited, `scopes` holds the variables of each function around it, outermost first."""

    def __init__(self) -> None:
        self.scopes: list[dict[str, str]] = []

    def spell(self, scope: Function | Comprehension, variables: list[str]) -> dict[str, str]:
        """The name that each of a new scope's variables is to have."""
        return {variable: variable for variable in variables}

    def local(self, name: str) -> str | None:
        return next((scope[name] for scope in reversed(self.scopes) if name in scope), None)

    def visit_FunctionDef(self, node: Function) -> Any:
        # Defaults are evaluated outside the function. Decorators are the compiler's, and stay as they are.
        node.args.defaults = [self.visit(default) for default in node.args.defaults]
        node.args.kw_defaults = [default and self.visit(default) for default in node.args.kw_defaults]
        body = node.body if isinstance(node.body, list) else [node.body]
        variables = [parameter.arg for parameter in parameters(node)]
        self.scopes.append(self.spell(node, [*variables, *(name for part in body for name in _bound(part))]))
        for parameter in parameters(node):
            parameter.arg = self.scopes[-1][parameter.arg]
        if isinstance(node, ast.Lambda):
            node.body = self.visit(node.body)
        else:
            holder = ast.Module(node.body, [])
            self.generic_visit(holder)
            node.body = holder.body
        self.scopes.pop()
        return node

    def visit_Lambda(self, node: ast.Lambda) -> Any:
        return ScopedTransformer.visit_FunctionDef(self, node)

    def _visit_comprehension(self, node: Comprehension) -> Any:
        first = node.generators[0]
        outside, first.iter = self.visit(first.iter), ast.Constant(None)
        self.scopes.append(
            self.spell(node, [name for loop in node.generators for name in _bound(loop.target)])
        )
        self.generic_visit(node)
        self.scopes.pop()
        first.iter = outside
        return node

    visit_ListComp = visit_SetComp = visit_DictComp = visit_GeneratorExp = _visit_comprehension


def _bound(node: ast.AST) -> Iterator[str]:
    """The variables that a piece of a function's body assigns to. Imports are left to the linker."""
    if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
        yield node.id
    elif isinstance(node, ast.FunctionDef):
        yield node.name
    elif isinstance(node, Comprehension):
        yield from (inner.target.id for inner in ast.walk(node) if isinstance(inner, ast.NamedExpr))
    elif not isinstance(node, ast.Lambda):
        if isinstance(node, ast.ExceptHandler) and node.name:
            yield node.name
        for child in ast.iter_child_nodes(node):
            yield from _bound(child)
