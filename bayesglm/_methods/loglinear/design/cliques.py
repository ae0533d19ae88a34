"""The formula of a graphical or decomposable space: its edges, and the terms that those bring."""

import math
from dataclasses import replace

import numpy as np

from bayesglm import _limits
from bayesglm._core.contingency.factors import Factors
from bayesglm._core.formula.parser import Formula, Term
from bayesglm._core.space.graphs import cliques
from bayesglm._errors import DataWarning, FormulaError, Notes


def with_cliques(formula: Formula, factors: Factors, space: str, notes: Notes) -> Formula:
    """With a term for every clique of its graph, up to the size that the limits allow."""
    if factors.derived:
        raise FormulaError(
            f"A {space} model has only factors and their interactions, and the others determine "
            f"{factors.derived[0].label}. Leave it out, or use space='hierarchical'."
        )
    variables = [term.variables[0] for term in formula.terms if len(term.variables) == 1]
    members = np.array([[own in term.key for own in variables] for term in formula.terms])
    sizes = {
        d.variable: size for d, size in zip(factors.dimensions, factors.sizes.tolist(), strict=True)
    }
    most = min(_limits.CLIQUE_COLUMNS, _limits.TABLE_VALUES // len(factors.grid))
    terms, columns = {term.key: term for term in formula.terms}, 1
    for order, found in enumerate(cliques(members.T @ members), 1):
        new = [Term(tuple(variables[at] for at in own)) for own in found]
        columns += sum(max(math.prod(sizes[v] - 1 for v in term.variables), 1) for term in new)
        if columns > most and order > len(formula.terms[-1].variables):
            notes.warn(
                DataWarning,
                f"With its interactions of {order} factors, the formula would have {columns:,} "
                f"coefficients, so graphs in which {order} factors are all joined are excluded. To "
                f"admit them at more cost, write such a term in the formula, as in '~ .^{order}'.",
            )
            break
        terms |= {term.key: term for term in new if term.key not in terms}
    return replace(formula, terms=tuple(sorted(terms.values(), key=lambda t: len(t.variables))))
