"""Finds what a program can reach. Methods go by name alone: `x.stop` reaches every class's `stop`."""

import ast
from collections.abc import Callable, Iterable, Mapping

from evencell.flash.linker.program import assigned

Definitions = Mapping[str, ast.stmt]

_LITERAL = ast.Constant | ast.Tuple | ast.Load


def symbols_in(node: ast.AST) -> list[str]:
    return [name.id for name in ast.walk(node) if isinstance(name, ast.Name) and ":" in name.id]


def closure(definitions: Definitions, roots: Iterable[str], known: Iterable[str] = ()) -> set[str]:
    """The roots and all that they refer to, without looking into what is known already."""
    found, waiting = set(known), list(roots)
    while waiting:
        if (symbol := waiting.pop()) not in found:
            found.add(symbol)
            waiting += symbols_in(definitions[symbol])
    return found - set(known)


def member_names(member: ast.stmt) -> list[str]:
    return [member.name] if isinstance(member, ast.FunctionDef) else [name.id for name in assigned(member)]


def by_path(definitions: Definitions) -> dict[str, ast.stmt]:
    """The definitions, and each member of their classes as `symbol.member`."""
    return dict(definitions) | {
        f"{symbol}.{name}": member
        for symbol, definition in definitions.items()
        if isinstance(definition, ast.ClassDef)
        for member in definition.body
        for name in member_names(member)
    }


def unchanging_tables(definitions: Definitions) -> set[str]:
    """The dictionaries that hold only literals and tuples, and in which code only ever looks things up."""
    tables = {
        symbol
        for symbol, definition in definitions.items()
        if isinstance(definition, ast.Assign)
        and isinstance(table := definition.value, ast.Dict)
        and all(isinstance(node, _LITERAL) for value in table.values for node in ast.walk(value))
    }
    looked_up: set[ast.AST] = set()
    for node in (node for definition in definitions.values() for node in ast.walk(definition)):
        match node:
            case ast.Subscript(table, _, ast.Load()) | ast.Attribute(table, "get"):
                looked_up.add(table)
            case ast.Compare(_, [ast.In() | ast.NotIn()], [table]):
                looked_up.add(table)
            case ast.Name(symbol, ast.Load()) if node not in looked_up:
                tables.discard(symbol)
    return tables


def remove_unreached(
    definitions: Definitions, roots: Iterable[str], is_public: Callable[[str], bool]
) -> dict[str, ast.stmt]:
    """The definitions in use, their classes cut down to the members that are used or public."""
    reached: set[str] = set()
    attributes: set[str] = set()
    unused_members: list[ast.stmt] = []
    waiting: list[ast.AST] = [ast.Name(root, ast.Load()) for root in roots]
    while waiting:
        for node in ast.walk(waiting.pop()):
            if isinstance(node, ast.Attribute):
                attributes.add(node.attr)
            elif isinstance(node, ast.Name) and node.id in definitions and node.id not in reached:
                reached.add(node.id)
                definition = definitions[node.id]
                if isinstance(definition, ast.ClassDef):
                    waiting += definition.bases
                    unused_members += definition.body
                else:
                    waiting.append(definition)
        if not waiting:
            waiting += [
                member
                for member in unused_members
                if any(name in attributes or is_public(name) for name in member_names(member))
            ]
            unused_members = [member for member in unused_members if member not in waiting]

    live = {symbol: definition for symbol, definition in definitions.items() if symbol in reached}
    classes = [definition for definition in live.values() if isinstance(definition, ast.ClassDef)]
    for definition in classes:
        definition.body = [member for member in definition.body if member not in unused_members]
    _forget_empty_bases(live, classes)
    return live


def _forget_empty_bases(definitions: Definitions, classes: list[ast.ClassDef]) -> None:
    """Nothing is left of a pure interface, and unless isinstance asks for it, nobody can tell."""
    bases = {base for definition in classes for base in definition.bases}
    asked_for = {
        node.id
        for definition in definitions.values()
        for node in ast.walk(definition)
        if isinstance(node, ast.Name) and node not in bases
    }
    empty = {definition.name for definition in classes if not definition.body and not definition.bases}
    for definition in classes:
        definition.bases = [base for base in definition.bases if ast.unparse(base) not in empty - asked_for]
