"""From a table and a choice of models to a model space and the kernels' columns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayesglm import priors
from bayesglm._core.formula.coding import Matrix
from bayesglm._core.posterior.prior_mean import by_coefficient
from bayesglm._core.posterior.surrogate import RegressionData
from bayesglm._core.space.basis import build_basis, dependent_columns
from bayesglm._core.space.space import ModelSpace, Selection
from bayesglm._errors import DataWarning, Notes, listing
from bayesglm._methods.loglinear.design.contrasts import cell_design, recoding
from bayesglm._methods.loglinear.design.counts import CellCounts
from bayesglm._methods.loglinear.design.dependence import CorrelationStructure
from bayesglm._methods.loglinear.design.derived_terms import derived_design
from bayesglm._methods.loglinear.design.table import ObservedTable
from bayesglm._prior_forms import CoefficientPrior, form_of


@dataclass(frozen=True, kw_only=True)
class TableModels:
    """A table's models. BIC has no `prior`.

    `design` has the kernels' columns as rows, over all cells. `transform` turns their coefficients
    into the reported ones, which `names` and `blocks` describe. `owner` has each column's term.
    """

    table: ObservedTable
    space: ModelSpace
    prior: CoefficientPrior | priors.dirichlet | None
    structures: list[CorrelationStructure]
    design: np.ndarray
    owner: np.ndarray
    counts: CellCounts
    transform: sparse.csr_array
    names: list[str]
    blocks: list[range]

    @cached_property
    def places(self) -> list[list[int]]:
        """Each term's factors, with those that determine its derived variables."""
        return self.table.factors.term_places(self.space.formula)

    @cached_property
    def crossed(self) -> list[list[int]]:
        """The factors of which each term is the main effect or interaction. Empty if derived."""
        return self.table.factors.crossed_places(self.space.formula)

    @cached_property
    def prior_sds(self) -> list[float] | None:
        """Each term's, if the prior is given by its coefficients' standard deviations."""
        sd = form_of(self.prior).sd if isinstance(self.prior, CoefficientPrior) else None
        return None if sd is None else self.space.selection.lookup.by_term(sd, "normal", None)

    @cached_property
    def reported_means(self) -> np.ndarray:
        """The prior means of the reported coefficients, in the largest model."""
        mean = form_of(self.prior).mean if isinstance(self.prior, CoefficientPrior) else 0
        terms = [-1, *(term for term, block in enumerate(self.blocks) for _ in block)]
        return by_coefficient(mean, self.space.selection.lookup, self.names, terms, 0)

    @cached_property
    def prior_means(self) -> np.ndarray:
        """Those of the kernels' coefficients, which are the same in every model that has them."""
        if not self.reported_means.any():
            return np.zeros(len(self.design))
        slopes = np.linalg.lstsq(self.transform[1:, 1:].toarray(), self.reported_means[1:])[0]
        return np.r_[0, np.where(np.abs(slopes) > 1e-12 * np.abs(slopes).max(), slopes, 0)]

    @cached_property
    def reported(self) -> list[tuple[int, int]]:
        """The coefficients to show, each with its position among the live terms or −1.

        Those that derived variables leave aliased are always zero, and are left out.
        """
        live = {term: at for at, term in enumerate(self.space.live)}
        used = abs(self.transform).sum(axis=1) > 0 if self.table.factors.derived else None
        found = [(0, -1)]
        for term, block in enumerate(self.blocks):
            shown = (c for c in block if (term in live if used is None else used[c]))
            found += [(column, live.get(term, -1)) for column in shown]
        return found

    @cached_property
    def is_aliased(self) -> bool:
        """Whether some of the kernels' columns can be made from others."""
        columns = self.design[:, self.table.possible]
        return bool(len(dependent_columns(columns @ columns.T, columns, np.ones(columns.shape[1]))))

    def generators(self, model: np.ndarray) -> str:
        """A model's selectable terms, less those that others of them contain."""
        layout, terms = self.space.layout, np.flatnonzero(model)
        implied = {parent for term in terms for parent in layout.parents[term]}
        named = (self.space.formula.terms[self.space.free[t]] for t in terms if t not in implied)
        return " + ".join(term.label for term in named) or "the kept terms alone"

    def regression_data(self, columns: np.ndarray, unscaled: tuple[float, ...]) -> RegressionData:
        """From the design over some cells. `unscaled` are the precisions that g does not scale."""
        return RegressionData(
            layout=self.space.layout,
            products=np.pad(columns @ columns.T, (0, 1)),
            rows=self.counts,
            flat=1 + len(unscaled),
            observations=self.table.observed,
            unscaled_precision=unscaled,
        )


def prepare(
    table: ObservedTable,
    selection: Selection,
    model_prior: Any,
    prior: Any,
    structures: list[CorrelationStructure],
    notes: Notes,
) -> TableModels:
    formula, possible = selection.lookup.formula, table.possible
    tied, derived = {structure.place for structure in structures}, bool(table.factors.derived)
    if derived:
        matrix, recoded, reported = derived_design(selection, table, tied)
    else:
        matrix = reported = cell_design(formula, table.factors, orthogonal=True)
        recoded = recoding(formula, table.factors, matrix)
    free = [term for term in range(len(matrix.blocks)) if term not in set(selection.kept)]
    kept = selection.kept
    if isinstance(prior, priors.separate_scales) and structures:
        # The columns that g does not scale must come first.
        crossed = table.factors.crossed_places(formula)
        kept = sorted(kept, key=lambda term: len(crossed[term]) != 1 or crossed[term][0] in tied)
    source = np.array([0, *(c for term in [*kept, *free] for c in matrix.blocks[term])])
    basis = sparse.eye_array(len(source), format="csr")[:, source]
    widths, design = [len(block) for block in matrix.blocks], matrix.values.T[source]
    # Structural zeros and derived terms spoil the columns' orthogonality. It can be restored if the
    # prior depends only on their span.
    independent = isinstance(prior, CoefficientPrior) and form_of(prior).independent
    if (derived or not possible.all()) and not (structures or independent):
        weight = np.ones(possible.sum())
        found, columns = build_basis(matrix, matrix.values[possible].T, weight, selection, True)
        basis, source, widths = found.transform, found.source, found.widths
        design = np.zeros((len(source), len(possible)))
        design[:, possible] = columns
        if not derived:  # With derived terms aliasing is routine, and is left to the summary.
            dependent = source[dependent_columns(columns @ columns.T, columns, weight)]
            _report_aliases([*found.aliased, *dependent], matrix, selection, notes)
    space = ModelSpace(selection, widths, 1, len(source), model_prior, notes)
    owner = np.r_[-1, np.repeat(np.arange(len(widths)), list(map(len, matrix.blocks)))][source]
    if derived:
        _report_idle_terms(space, notes)
    return TableModels(
        table=table,
        space=space,
        prior=prior,
        structures=structures,
        design=design,
        owner=owner,
        counts=CellCounts.read(table, design),
        transform=recoded @ basis,
        names=reported.names,
        blocks=reported.blocks,
    )


def _report_idle_terms(space: ModelSpace, notes: Notes) -> None:
    """Terms that add no column, unless a larger term needs them as `region:sex` needs `region`."""
    terms = space.formula.terms
    used = [terms[term].key for term in space.live]
    if idle := [term.label for term in terms if not any(term.key <= key for key in used)]:
        notes.warn(
            DataWarning,
            f"Dropped {listing(idle)}: the terms that are in every model with it already fit "
            "whatever it could.",
        )


def _report_aliases(aliased: list[int], matrix: Matrix, selection: Selection, notes: Notes) -> None:
    terms = zip(selection.lookup.formula.terms, matrix.blocks, strict=True)
    if short := [term.label for term, block in terms if set(block) & set(aliased)]:
        notes.warn(
            DataWarning,
            f"Structural zeros leave {listing(short)} with coefficients that cannot be estimated. "
            "Models are judged by the rest, and a term with none left is dropped. Fitted counts "
            "are unaffected, but the reported coefficients are one solution among many.",
        )
