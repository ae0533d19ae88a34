"""Terms with a derived variable: which terms hold which, and the columns that each adds."""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from bayesglm._core.formula.coding import Matrix
from bayesglm._core.formula.lookup import TermLookup
from bayesglm._core.formula.parser import Formula
from bayesglm._core.space.basis import Basis, build_basis
from bayesglm._core.space.space import Selection
from bayesglm._methods.loglinear.design.contrasts import cell_design, recoding
from bayesglm._methods.loglinear.design.table import ObservedTable

# A column lies in a span if less than this share of its mean square is left outside.
_LEFT_OUTSIDE = 1e-10


@dataclass(frozen=True)
class TermSpans:
    """A formula's columns, and what each term adds to the main effects and to its own margins."""

    formula: Formula
    table: ObservedTable

    @cached_property
    def plain(self) -> list[bool]:
        """Which terms have no derived variable."""
        return list(map(bool, self.table.factors.crossed_places(self.formula)))

    @cached_property
    def margins(self) -> Selection:
        """The hierarchy as written: main effects are kept, and each term contains its margins."""
        terms, written = self.formula.terms, Selection.read(self.formula, None, True, None)
        mains = [at for at, term in enumerate(terms) if self.plain[at] and len(term.variables) == 1]
        return replace(written, kept=mains, hierarchical=True)

    @cached_property
    def matrices(self) -> tuple[Matrix, sparse.csr_array]:
        """The columns over all cells, and what turns their coefficients into the reported ones.

        Those of the factors' own terms are orthogonal contrasts, and the others are as reported.
        """
        factors, terms = self.table.factors, itertools.compress(self.formula.terms, self.plain)
        plain_formula = replace(self.formula, terms=tuple(terms))
        matrix = cell_design(self.formula, factors, orthogonal=False)
        orthogonal = cell_design(plain_formula, factors, orthogonal=True)
        own_columns = [0, *itertools.chain(*itertools.compress(matrix.blocks, self.plain))]
        matrix.values[:, own_columns] = orthogonal.values
        identity = sparse.eye_array(len(matrix.names), format="csr")
        pick = identity[:, own_columns]
        recoded = pick @ recoding(plain_formula, factors, orthogonal) @ pick.T
        return matrix, sparse.csr_array(identity - pick @ pick.T + recoded)

    @cached_property
    def added(self) -> tuple[Basis, np.ndarray]:
        """Each term's orthonormal columns over the possible cells, as rows."""
        matrix, possible = self.matrices[0], self.table.possible
        weight = np.ones(possible.sum())
        return build_basis(matrix, matrix.values[possible].T, weight, self.margins, True, True)

    @cached_property
    def products(self) -> np.ndarray:
        columns = self.added[1]
        return columns @ columns.T / columns.shape[1]

    @cached_property
    def rows(self) -> list[np.ndarray]:
        """Each term's rows of `added`."""
        source = self.added[0].source
        return [np.flatnonzero(np.isin(source, block)) for block in self.matrices[0].blocks]

    def rows_of(self, terms: Collection[int]) -> np.ndarray:
        return np.concatenate([np.zeros(0, int), *(self.rows[term] for term in terms)])

    @cached_property
    def contained(self) -> list[list[int]]:
        """The terms that come with each: its margins, and any whose columns it can make.

        So `a:b` holds `I(a == b)`, and no model is counted twice. Of two terms that make the same
        columns, the later or the derived one holds the other, and is left with none of its own.
        """
        kept = set(self.margins.kept)
        wholes = [
            self.rows_of([*(inner for inner in own if inner not in kept), term])
            for term, own in enumerate(self.margins.contained)
        ]
        live = [t for t, rows in enumerate(self.rows) if len(rows) and t not in kept]
        inside, order = {}, {}
        for term in live:
            values, vectors = np.linalg.eigh(self.products[np.ix_(wholes[term], wholes[term])])
            used = values > _LEFT_OUTSIDE
            parts = (vectors[:, used] / np.sqrt(values[used])).T @ self.products[wholes[term]]
            inside[term] = (parts**2).sum(axis=0) > 1 - _LEFT_OUTSIDE
            order[term] = used.sum(), not self.plain[term], term
        held = [set(own) for own in self.margins.contained]
        for term in live:
            held[term] |= {
                other
                for other in live
                if not (self.plain[term] and self.plain[other])
                and order[other] < order[term]
                and inside[term][wholes[other]].all()
            }
        for middle in range(len(held)):
            for own in held:
                own |= held[middle] if middle in own else set()
        return [sorted(own) for own in held]


def select_terms(
    formula: Formula, table: ObservedTable, keep: Any, select: Any, models: Any
) -> Selection:
    """The factors' main effects are kept, and come first. Each term follows those that it holds."""
    if not table.factors.derived:
        return Selection.read(formula, keep, select, models, hierarchical=True)
    spans = TermSpans(formula, table)
    order = dict.fromkeys(spans.margins.kept)
    for term, inner in enumerate(spans.contained):
        order |= dict.fromkeys([*sorted(inner, key=lambda t: len(spans.contained[t])), term])
    position = {term: at for at, term in enumerate(order)}
    lookup = TermLookup(replace(formula, terms=tuple(formula.terms[term] for term in order)))
    contained = [sorted(position[inner] for inner in spans.contained[term]) for term in order]
    mains = [formula.terms[term].label for term in spans.margins.kept]
    kept = mains if keep is None else [mains, keep]
    chosen = Selection.among(lookup, contained, kept, select, models, hierarchical=False)
    return replace(chosen, hierarchical=True)


def derived_design(
    selection: Selection, table: ObservedTable, tied: Collection[int]
) -> tuple[Matrix, sparse.csr_array, Matrix]:
    """The columns that priors apply to, the way to the reported coefficients, and their columns.

    A derived term's columns have mean square one, and are orthogonal to the main effects and to the
    terms that it holds, so a score's units and origin change nothing. A term of the factors alone
    keeps its contrasts, less any that a derived term inside it takes over. With a `tied` factor it
    keeps them all, since its prior needs them.
    """
    spans = TermSpans(selection.lookup.formula, table)
    (matrix, recoded), (basis, columns) = spans.matrices, spans.added
    places, possible = table.factors.term_places(spans.formula), table.possible
    values, recipes = [matrix.values[:, :1]], [recoded[:, :1]]
    for term, block in enumerate(matrix.blocks):
        nested = set(selection.contained[term]) - set(spans.margins.contained[term])
        own = spans.rows[term]
        overlap = spans.products[np.ix_(spans.rows_of(sorted(nested)), own)]
        taken = np.abs(overlap).max(initial=0) > math.sqrt(_LEFT_OUTSIDE)
        if spans.plain[term] and (not taken or set(tied).intersection(places[term])):
            values.append(matrix.values[:, block])
            recipes.append(recoded[:, block])
            continue
        left = linalg.null_space(overlap, math.sqrt(_LEFT_OUTSIDE)) if taken else np.eye(len(own))
        values.append(np.zeros((len(possible), left.shape[1])))
        values[-1][possible] = columns[own].T @ left
        recipe = recoded @ (basis.transform[:, own] @ left)
        if spans.plain[term]:  # A coefficient that is all rounding error is not to be reported.
            recipe[np.abs(recipe) < _LEFT_OUTSIDE] = 0
        recipes.append(sparse.csr_array(recipe))
    edges = np.cumsum([part.shape[1] for part in values]).tolist()
    blocks = [range(first, last) for first, last in itertools.pairwise(edges)]
    design = Matrix(np.hstack(values), [""] * edges[-1], blocks)
    return design, sparse.hstack(recipes, "csr"), matrix
