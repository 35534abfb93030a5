"""Turns methods into plain functions, which a class in the core then need not hold a place for."""

import ast
from collections import defaultdict
from collections.abc import Callable, Sequence

from evencell.flash.linker.layout import matching
from evencell.flash.linker.names import rom_names
from evencell.flash.linker.reach import by_path


def lift_methods(
    definitions: dict[str, ast.stmt], patterns: Sequence[str], is_public: Callable[[str], bool]
) -> None:
    """Lift each matching method that is only ever called, by a name that can mean nothing else."""
    nodes = [node for definition in set(definitions.values()) for node in ast.walk(definition)]
    calls: dict[str, list[ast.Call]] = defaultdict(list)
    mentions: dict[str, int] = defaultdict(int)
    for node in nodes:
        if isinstance(node, ast.Attribute):
            mentions[node.attr] += 1
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            # Through a class or super(), the first argument is not what stands before the dot.
            receiver = node.func.value
            if not _is_super(receiver) and getattr(receiver, "id", "") not in definitions:
                calls[node.func.attr].append(node)

    members = {path: member for path, member in by_path(definitions).items() if path not in definitions}
    names = [path.rpartition(".")[2] for path in members]
    for path in matching(members, patterns):
        method, (owner, _, name) = members[path], path.rpartition(".")
        is_sole = (
            names.count(name) == 1 and not is_public(name) and all(name not in rom for rom in rom_names())
        )
        if not (is_sole and mentions[name] == len(calls[name]) and isinstance(method, ast.FunctionDef)):
            continue
        if method.decorator_list or any(map(_is_super, ast.walk(method))):
            continue
        holder = definitions[owner]
        assert isinstance(holder, ast.ClassDef)
        holder.body.remove(method)
        method.name, definitions[path] = path, method
        for call in calls[name]:
            assert isinstance(call.func, ast.Attribute)
            call.args.insert(0, call.func.value)
            call.func = ast.Name(path, ast.Load())


def _is_super(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") == "super"
