"""Takes out of a module what only readers and type checkers need."""

import ast


def strip(module: ast.Module) -> ast.Module:
    """Without docstrings, annotations, TYPE_CHECKING blocks, and methods that only state an interface."""
    _Stripper().visit(module)
    return module


class _Stripper(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        self.generic_visit(node)
        return node.orelse if getattr(node.test, "id", "") == "TYPE_CHECKING" else node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        if node.value is None:
            return None
        return self.generic_visit(ast.copy_location(ast.Assign([node.target], node.value), node))

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.AST:
        """As MicroPython would, which cannot read all the quoting that ast.unparse gives an f-string."""
        values: list[ast.expr] = []
        template = ast.Constant(_template(node, values))
        return self.generic_visit(ast.Call(ast.Attribute(template, "format", ast.Load()), values, []))

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        self.generic_visit(node)
        # In a subclass, such a method may hide one that it inherits.
        node.body = [member for member in node.body if node.bases or not _is_abstract(member)]
        node.body = [member for member in node.body if not isinstance(member, ast.Pass)]
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        self.generic_visit(node)
        if not is_viper(node):
            node.returns = None
            for parameter in parameters(node):
                parameter.annotation = None
        return node


def is_viper(function: ast.FunctionDef) -> bool:
    return "micropython.viper" in map(ast.unparse, function.decorator_list)


def parameters(function: ast.FunctionDef | ast.Lambda) -> list[ast.arg]:
    given = function.args
    every = (*given.posonlyargs, *given.args, given.vararg, *given.kwonlyargs, given.kwarg)
    return [parameter for parameter in every if parameter]


def _is_abstract(member: ast.stmt) -> bool:
    match member:
        case ast.FunctionDef(body=[ast.Raise(exc=ast.Name("NotImplementedError"))]):
            return True
    return False


def _template(string: ast.JoinedStr, values: list[ast.expr]) -> str:
    template = ""
    for part in string.values:
        if isinstance(part, ast.FormattedValue):
            values.append(part.value)
            conversion = f"!{chr(part.conversion)}" if part.conversion > 0 else ""
            form = (
                f":{_template(part.format_spec, values)}"
                if isinstance(part.format_spec, ast.JoinedStr)
                else ""
            )
            template += f"{{{conversion}{form}}}"
        else:
            template += ast.literal_eval(part).replace("{", "{{").replace("}", "}}")
    return template
