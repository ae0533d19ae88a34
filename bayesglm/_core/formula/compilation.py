"""From a variable's code to a program whose operators and calls mean what they do in R."""

import ast
import functools
import itertools
from types import CodeType
from typing import Any

from bayesglm._core.formula.expressions import is_python_call
from bayesglm._core.formula.names import revealed
from bayesglm._core.formula.semantics import arithmetic, calls, comparison
from bayesglm._core.formula.syntax import EVERY, FROM_ONE
from bayesglm._core.formula.vocabulary import vectors

_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_ARITHMETIC |= {ast.Mod: "%%", ast.FloorDiv: "%/%", ast.MatMult: "%*%", ast.LShift: "<<"}
_RELATIONS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
# What a program needs besides its variable's names and `_state`, which gives each call's own.
HELPERS: dict[str, Any] = {
    helper.__name__: helper
    for helper in (
        *(arithmetic.calculate, comparison.compare, comparison.among),
        *(comparison.both, comparison.either, comparison.negation),
        *(calls.call_as_r, calls.call_as_python, calls.call_method, calls.by_name),
        calls.sites_of,
        *(vectors.subscript, vectors.python_item),
    )
} | {EVERY: None}


def comparisons(chain: ast.Compare) -> list[ast.expr]:
    """`a < b < c` as `a < b` and `b < c`."""
    pairs = itertools.pairwise([chain.left, *chain.comparators])
    return [ast.Compare(a, [op], [b]) for op, (a, b) in zip(chain.ops, pairs, strict=True)]


@functools.lru_cache(256)
def compiled(code: str, callers: frozenset[str]) -> CodeType:
    """`callers` are the names of the functions that are the caller's own."""
    tree = _Compiler(callers).visit(ast.parse(code, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _call(helper: str, *arguments: ast.expr, keywords: Any = ()) -> ast.expr:
    return ast.Call(ast.Name(helper, ast.Load()), list(arguments), list(keywords))


class _Compiler(ast.NodeTransformer):
    def __init__(self, callers: frozenset[str]) -> None:
        self.callers, self.sites = callers, itertools.count()

    def state(self) -> ast.expr:
        return _call("_state", ast.Constant(next(self.sites)))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        return _call("both" if isinstance(node.op, ast.And) else "either", *node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub) and not isinstance(node.operand, ast.Constant):
            return _call("calculate", ast.Constant("-"), ast.Constant(0), node.operand)
        return _call("negation", node.operand) if isinstance(node.op, ast.Not) else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if symbol := _ARITHMETIC.get(type(node.op)):
            return _call("calculate", ast.Constant(symbol), node.left, node.right)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        if len(node.ops) > 1:
            parts = ast.unparse(ast.BoolOp(ast.And(), comparisons(node)))
            return self.visit(ast.parse(parts, mode="eval").body)
        # Python's functions, such as x.shift(), make blanks that are meant to compare as false.
        blanks = not any(is_python_call(part, self.callers) for part in ast.walk(node))
        self.generic_visit(node)
        kind, sides = type(node.ops[0]), (node.left, node.comparators[0])
        if kind is ast.Is:
            return ast.Tuple(list(sides), ast.Load())
        if kind in _RELATIONS:
            symbol = ast.Constant(_RELATIONS[kind])
            return _call("compare", symbol, *sides, ast.Constant(blanks), self.state())
        found = _call("among", *sides, self.state())
        return found if kind is ast.In else _call("negation", found)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        in_python = is_python_call(node, self.callers)
        self.generic_visit(node)
        rest, keywords = (self.state(), *node.args), [k for k in node.keywords if not k.arg]
        if named := [(ast.Constant(revealed(k.arg)), k.value) for k in node.keywords if k.arg]:
            pairs = (ast.Tuple(list(pair), ast.Load()) for pair in named)
            keywords.append(ast.keyword(None, _call("by_name", *pairs)))
        if in_python and isinstance(node.func, ast.Attribute):
            name = ast.Constant(node.func.attr)
            return _call("call_method", node.func.value, name, *rest, keywords=keywords)
        helper = "call_as_python" if in_python else "call_as_r"
        return _call(helper, node.func, *rest, keywords=keywords)

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        state, index = [ast.keyword("_state", self.state())], node.slice
        if isinstance(index, ast.Tuple) and getattr(index.elts[0], "id", None) == FROM_ONE:
            return _call("subscript", node.value, *index.elts[1:], keywords=state)
        if isinstance(index, ast.Constant) and type(index.value) is int and index.value > 0:
            return _call("python_item", node.value, index, keywords=state)
        return node

    def visit_Lambda(self, node: ast.Lambda) -> ast.expr:
        """It takes a state, as our functions do, from which the calls in it get theirs."""
        self.generic_visit(node)
        state = ast.Name("_state", ast.Load())
        arguments = ast.arguments([], [ast.arg("_state")], None, [], [], None, [])
        node.body = ast.Call(ast.Lambda(arguments, node.body), [_call("sites_of", state)], [])
        node.args.kwonlyargs, node.args.kw_defaults = [ast.arg("_state")], [None]
        return node
