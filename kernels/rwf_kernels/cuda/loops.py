"""Turns the `range` loops of this package into `while` loops before they compile.

For a `range`, both compilers emit an iterator, test each index for Python's wrap-around, and unroll it all four
times. In a kernel of a hundred loops that spills registers. A counter that is masked to 31 bits is plainly not
negative, and has no trip count to unroll by. So a kernel's ranges must rise, and lie between 0 and 2³¹.
"""

import ast
import inspect
from functools import cache
from types import CodeType, FunctionType

_LOOP = """
{next}, {stop} = ({start}) & 0x7FFFFFFF, {end}
while {next} < {stop}:
    {variable} = {next}
    {next} = ({next} + ({step})) & 0x7FFFFFFF
"""


class _PlainLoops(ast.NodeTransformer):
    def visit_For(self, loop: ast.For) -> ast.AST | list[ast.stmt]:
        self.generic_visit(loop)
        match loop:
            case ast.For(target=ast.Name(variable), iter=ast.Call(ast.Name("range"), arguments), orelse=[]):
                given = [ast.unparse(argument) for argument in arguments]
                start, end, step = ("0", *given, "1") if len(given) == 1 else (*given, "1")[:3]
                names = {"next": f"_next_{loop.lineno}", "stop": f"_stop_{loop.lineno}", "variable": variable}
                setup, plain = ast.parse(_LOOP.format(start=start, end=end, step=step, **names)).body
                for node in (*ast.walk(setup), *ast.walk(plain)):
                    ast.copy_location(node, loop)
                assert isinstance(plain, ast.While)
                plain.body += loop.body
                return [setup, plain]
        return loop


@cache
def with_plain_loops(function: FunctionType) -> CodeType:
    """The code of a function at the top level of its module."""
    lines, first = inspect.getsourcelines(function)
    tree = _PlainLoops().visit(ast.increment_lineno(ast.parse("".join(lines)), first - 1))
    module = compile(tree, function.__code__.co_filename, "exec")
    return next(code for code in module.co_consts if isinstance(code, CodeType) and code.co_name == function.__name__)
