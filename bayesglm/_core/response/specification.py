"""A response and a linear predictor: the model space, and the kernels' columns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from bayesglm._core.formula.coding import Matrix
from bayesglm._core.formula.design import Design, read_formula
from bayesglm._core.formula.functions import callers_functions
from bayesglm._core.formula.lookup import TermLookup
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.sources import Sources
from bayesglm._core.response.families.family import Coefficients, Family, NullFit
from bayesglm._core.response.merging import FURTHER
from bayesglm._core.response.reading import Response
from bayesglm._core.space.basis import Basis, build_basis, dependent_columns, weighted_products
from bayesglm._core.space.space import ModelSpace, Selection
from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, listing
from bayesglm._prior_forms import PriorForm, form_of

PER_ROW = ("weights", "freq_weights", "offset", "exposure")


@dataclass(frozen=True, kw_only=True)
class RegressionCall:
    """The arguments that say what is to be fitted. `per_row` has those in PER_ROW.

    BIC has no `prior`. Warnings go to the `notes`.
    """

    formula: str
    sources: Sources
    family: Family
    per_row: dict[str, Any]
    missing: str
    notes: Notes
    keep: Any = None
    select: Any = False
    models: Any = None
    model_prior: Any = None
    prior: Any = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any], **known: Any) -> Self:
        """From a public function's arguments, which mean the same in each, by their names."""
        named = {own.name: arguments[own.name] for own in fields(cls) if own.name in arguments}
        named["per_row"] = {name: arguments.get(name) for name in PER_ROW}
        return cls(**named | known)

    def parsed(self) -> Formula:
        parsed = read_formula(self.formula, self.sources, self.per_row)
        if parsed.response is None:
            raise FormulaError(f"{self.formula!r} has no response. Write it as in 'y ~ x1 + x2'.")
        own = callers_functions(parsed.response.functions(), self.sources.scope, self.formula)
        if parsed.is_timed and not (self.family.is_timed or "Surv" in own):
            raise FormulaError(
                f"The response {parsed.response.label!r} is a time to an event, which the "
                f"{self.family.name} family cannot fit. In bic() or glm(), pass family='cox', "
                "'weibull', 'lognormal' or 'loglogistic'."
            )
        self.family.check_formula(parsed)
        # Factors are coded as beside an intercept, even where the likelihood has no use for one.
        return parsed if self.family.has_intercept else replace(parsed, intercept=True)


@dataclass(frozen=True, kw_only=True)
class Specification:
    """The kernels' coefficients are any intercepts, any further parameters, and then the terms'.

    Each acts on one linear `predictor`, or is FURTHER, and is measured from its `origin`.
    `products` is X'W₀X for their columns, with an empty last row and column. `by_name` has the
    per-row arguments that were given: a column's name, or None for an array.
    """

    design: Design
    family: Family
    response: Response
    by_name: dict[str, str | None]
    space: ModelSpace
    basis: Basis
    products: np.ndarray
    predictor: np.ndarray
    origin: np.ndarray
    observations: float

    @property
    def intercept(self) -> bool:
        """Whether each predictor has one among the coefficients."""
        return self.space.formula.intercept and self.family.has_intercept

    @property
    def flat(self) -> int:
        """How many coefficients come before the terms', and have a flat prior."""
        intercepts = self.intercept * len(self.family.predictors)
        return intercepts + int(np.sum(self.predictor == FURTHER))

    def fitted_columns(self) -> np.ndarray:
        """The kernels' columns, with a row for each complete row of the data."""
        return self.design.rows.matrix.values @ self.basis.transform

    def by_predictor(self, coefs: np.ndarray) -> np.ndarray:
        """Rows of coefficients, from zero and shaped (predictor, column, draw)."""
        own = self.predictor == np.arange(len(self.family.predictors))[:, None]
        return np.multiply(own[..., None], (coefs + self.origin).T, order="C")

    def parameters(self, coefs: np.ndarray, dispersion: Any) -> np.ndarray:
        """The family's, for one set of coefficients or for rows of them."""
        further = self.predictor == FURTHER
        return self.family.parameters((coefs[..., further] + self.origin[further]).T, dispersion)

    def stacked(self, columns: np.ndarray, which: Any = slice(None)) -> np.ndarray:
        """The columns of these coefficients, with their rows repeated for each predictor."""
        if (count := len(self.family.predictors)) == 1:
            return columns
        return np.hstack([columns * (self.predictor[which, None] == at) for at in range(count)])

    def coefficients(self) -> Coefficients:
        """Those of the user's columns, as a sparse linear function of the kernels' from zero."""
        matrix, intercept = self.design.rows.matrix, self.intercept
        blocks = [matrix.blocks[term] for term in self.space.live if term < len(matrix.blocks)]
        shown = [0] * intercept + [column for block in blocks for column in block]
        owners = [-1] * intercept + [term for term, block in enumerate(blocks) for _ in block]
        names, values = [matrix.names[column] for column in shown], self.basis.transform[shown]
        if (count := len(self.family.predictors)) > 1:
            names = [f"{own}: {name}" for own in self.family.predictors for name in names]
            values = sparse.vstack([values * (self.predictor == at) for at in range(count)], "csr")
        return Coefficients(names, owners * count, values)

    def precision(self, prior: PriorForm) -> np.ndarray:
        """The prior's P, in the kernels' coordinates and the shape of `products`."""
        if prior.sd is None:
            products = self.products
            precision = np.diag(products.diagonal()) if prior.independent else products.copy()
            precision[: self.flat, : self.flat] = 0
            return precision
        # Here the kernels' columns are the user's, centred and scaled, so P stays diagonal.
        matrix, source = self.design.rows.matrix, self.basis.source
        sd = np.full(len(matrix.names), math.inf)
        by_term = TermLookup(self.design.encoder.formula).by_term(prior.sd, "normal", None)
        for block, value in zip(matrix.blocks, by_term, strict=True):
            sd[block] = value
        sd = np.r_[np.full(self.flat, math.inf), sd[source[self.flat :]]]
        unit = self.basis.transform[source].diagonal()
        return np.diag(np.r_[(unit / sd) ** 2, 0])


def specify(
    call: RegressionCall,
    *,
    design: Design,
    response: Response,
    selection: Selection,
    raw: np.ndarray,
    weight: np.ndarray,
    null: NullFit,
    random_widths: Sequence[int] = (),
    overwrite: bool = False,
) -> tuple[Specification, np.ndarray]:
    """Also the kernels' columns, for the rows of the transposed design `raw`, whose W₀ is `weight`.

    The coefficients count from the `null` fit. The selection's last terms are random effects, which
    have `random_widths`. The columns may `overwrite` the design.
    """
    family, notes, matrix = call.family, call.notes, design.rows.matrix
    # Priors on the coefficients themselves depend on the columns, and not only on their span.
    invariant = call.prior is None or not form_of(call.prior).independent
    # They support any number of columns, unless a perfect fit would leave σ² improper.
    any_width = not invariant and (form_of(call.prior).df > 0 or not family.quadratic)
    padded = replace(matrix, blocks=matrix.blocks + [range(0)] * len(random_widths))
    basis, columns = build_basis(padded, raw, weight, selection, invariant, overwrite)
    observations, intercept = family.observations(response), design.encoder.formula.intercept
    if intercept and not family.has_intercept:  # It has served to centre the other columns.
        basis = replace(basis, transform=basis.transform[:, 1:], source=basis.source[1:])
        columns, intercept = columns[1:], False
    if family.has_scale and observations < 2:
        raise DataError(f"One row cannot show the spread of a {family.name} response.")
    count, first = len(null.levels), np.r_[null.levels if intercept else [], null.further]
    widths = [*(count * width for width in basis.widths[: len(matrix.blocks)]), *random_widths]
    most = len(first) + sum(widths) if any_width else max(1, int(observations) - family.has_scale)
    flat, random = len(first), len(random_widths)
    space = ModelSpace(selection, widths, flat, most, call.model_prior, notes, random, observations)
    products = weighted_products(columns, weight)
    if intercept:
        products[0, 1:] = products[1:, 0] = 0
    _report_aliases(matrix, basis, space, notes)
    space.check_coding({v for v, coding in design.encoder.codings.items() if coding}, notes)
    if len(columns) <= observations - family.has_scale:
        dependent = basis.source[dependent_columns(products, columns, weight)]
        if len(dependent):
            judged = " Each model is judged by its estimable coefficients." * invariant
            notes.warn(
                DataWarning,
                f"Columns are aliased: {listing(matrix.names[c] for c in dependent)} can be made "
                f"from others, so the data cannot tell their effects apart.{judged} "
                "If a column is far from zero, centre it before taking its powers.",
            )
    # A column has a coefficient in each predictor. A further parameter has a column of zeros.
    taken, predictor = np.indices((len(columns), count)).reshape(2, -1)
    if count > 1 or len(null.further):
        places = [count * intercept] * len(null.further)
        taken, predictor = np.insert(taken, places, 0), np.insert(predictor, places, FURTHER)
        linear = predictor != FURTHER
        products = products[taken][:, taken] * null.coupling[predictor][:, predictor]
        products = products * np.outer(linear, linear) + np.diag(~linear * weight.sum())
        transform = (basis.transform[:, taken] * linear).tocsr()
        basis = replace(basis, transform=transform, source=basis.source[taken])
        columns = columns[taken] * linear[:, None]
    given = {name: value for name, value in call.per_row.items() if value is not None}
    made = Specification(
        design=design,
        family=family,
        response=response,
        by_name={name: value if isinstance(value, str) else None for name, value in given.items()},
        space=space,
        basis=basis,
        products=np.pad(products, (0, 1)),
        predictor=predictor,
        origin=np.pad(first, (0, len(taken) - flat)),
        observations=observations,
    )
    return made, columns


def _report_aliases(matrix: Matrix, basis: Basis, space: ModelSpace, notes: Notes) -> None:
    void = [t for t, block in enumerate(matrix.blocks) if block and not basis.widths[t]]
    if void:
        notes.warn(
            DataWarning,
            f"Dropped {listing(space.formula.terms[term].label for term in void)}: constant, or "
            "aliased with terms that are in every model with it.",
        )
    dropped = {column for term in void for column in matrix.blocks[term]}
    if zeroed := [matrix.names[column] for column in basis.aliased if column not in dropped]:
        notes.warn(
            DataWarning,
            f"{listing(zeroed)} cannot be estimated, for an empty cell or an aliased column. "
            "Such coefficients are reported as 0 and are not counted.",
        )
