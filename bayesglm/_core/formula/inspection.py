"""What an expression's calls imply for its rows and its blanks."""

import ast
from dataclasses import dataclass
from typing import Self

from bayesglm._core.formula.expressions import Variable, is_python_call, names_in
from bayesglm._core.formula.functions import BLANKS, ROW_WISE, built_in
from bayesglm._core.formula.names import function_named
from bayesglm._core.formula.semantics.calls import Trait, traits_of

# With one of these arguments, a function that would pass a blank on may not.
_ABOUT_BLANKS = ("na_rm", "exclude")
_ACROSS_ROWS = (ast.Subscript, ast.Attribute, ast.MatMult, ast.In, ast.NotIn, ast.Starred)


@dataclass(frozen=True)
class Outline:
    """What can be told of an expression without evaluating it."""

    follows_r: bool = True  # It calls no function of Python's, which may take a blank for a value.
    optional: frozenset[str] = frozenset()  # The columns that may be blank where it has a value.
    in_row_order: bool = False  # It must see every row, complete or not.
    writes_blank: bool = False  # It names NA or the like.
    makes_labels: bool = False  # Any text that it gives is meant as a factor.
    row_wise: bool = True  # A row's value is known not to depend on the other rows.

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
        across_rows = any(isinstance(node, _ACROSS_ROWS) for node in nodes)
        return cls(
            follows_r=follows_r,
            optional=frozenset(optional),
            in_row_order=in_row_order,
            writes_blank=not set(variable.functions()).isdisjoint(BLANKS),
            makes_labels=Trait.MAKES_LABELS in traits(tree),
            row_wise=follows_r and not across_rows and ROW_WISE.issuperset(variable.functions()),
        )
