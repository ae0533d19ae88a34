"""What an expression's calls imply for its rows and its blanks."""

import ast
from dataclasses import dataclass
from typing import Self

from bayesglm._core.formula.expressions import Variable, function_named, is_python_call, names_in
from bayesglm._core.formula.functions import BLANKS, ROW_WISE, built_in
from bayesglm._core.formula.semantics.calls import Trait, traits_of

# With one of these arguments, a function that would pass a blank on may not.
_ABOUT_BLANKS = ("na_rm", "exclude")
_ACROSS_ROWS = (ast.Subscript, ast.Attribute, ast.MatMult, ast.In, ast.NotIn, ast.Starred)


@dataclass(frozen=True)
class Outline:
    """Without a function of Python's, which may take a blank for a value, it `follows_r`.

    It may have a value where one of its `optional` columns is blank. If it is `in_row_order` it
    must see every row, complete or not. Text that it `makes_labels` of is meant as a factor. If it
    is not known to be `row_wise`, a row's value may depend on the other rows.
    """

    follows_r: bool = True
    optional: frozenset[str] = frozenset()
    in_row_order: bool = False
    writes_blank: bool = False
    makes_labels: bool = False
    row_wise: bool = True

    @classmethod
    def of(cls, variable: Variable, callers: frozenset[str]) -> Self:
        if variable.column is not None:
            return cls()

        def traits(node: ast.AST) -> Trait:
            name = function_named(node.func) if isinstance(node, ast.Call) else None
            return traits_of(None if name is None or name in callers else built_in(name))

        tree = ast.parse(variable.code, mode="eval").body
        nodes = list(ast.walk(tree))
        follows_r = not any(is_python_call(node, callers) for node in nodes)
        optional = {n for own in nodes if Trait.READS_BLANKS in traits(own) for n in names_in(own)}
        in_row_order = any(Trait.IN_ROW_ORDER in traits(node) for node in nodes)
        may_pass = in_row_order or any(
            isinstance(node, ast.BoolOp)
            or Trait.MAY_PASS_BLANKS in traits(node)
            or (isinstance(node, ast.keyword) and node.arg in _ABOUT_BLANKS)
            for node in nodes
        )
        # R's %in% takes a blank for a value that is not listed, which few users mean.
        guesses = any(isinstance(node, ast.In | ast.NotIn) for node in nodes)
        if follows_r and not guesses and (optional or may_pass):
            optional = set(variable.names())
        writes_blank = not set(variable.functions()).isdisjoint(BLANKS)
        makes_labels = Trait.MAKES_LABELS in traits(tree)
        row_wise = (
            follows_r
            and ROW_WISE.issuperset(variable.functions())
            and not any(isinstance(node, _ACROSS_ROWS) for node in nodes)
        )
        return cls(
            follows_r, frozenset(optional), in_row_order, writes_blank, makes_labels, row_wise
        )
