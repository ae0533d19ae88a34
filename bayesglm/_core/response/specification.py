"""A response and a linear predictor: the model space, and the kernels' columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from bayesglm._core.formula.coding import Matrix
from bayesglm._core.formula.design import Design, read_formula
from bayesglm._core.formula.functions import callers_functions
from bayesglm._core.formula.lookup import TermLookup
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.parts import with_dispersion
from bayesglm._core.formula.sources import Sources
from bayesglm._core.posterior.prior_mean import bordered, by_coefficient
from bayesglm._core.response.families.family import Coefficients, Family, NullFit
from bayesglm._core.response.merging import FURTHER
from bayesglm._core.response.reading import Response
from bayesglm._core.space.basis import Basis, build_basis, dependent_columns, weighted_products
from bayesglm._core.space.parted import build_parted_basis
from bayesglm._core.space.space import ModelSpace, Selection
from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, listing
from bayesglm._prior_forms import PriorForm, form_of

PER_ROW = ("weights", "freq_weights", "offset", "exposure")


@dataclass(frozen=True, kw_only=True)
class RegressionCall:
    """The arguments that say what is to be fitted. `per_row` has those in PER_ROW.

    BIC has no `prior`. Warnings go to the `notes`, and that of dropped rows adds any `remedy`.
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
    remedy: str = ""

    @classmethod
    def of(cls, arguments: Mapping[str, Any], **known: Any) -> Self:
        """From a public function's arguments, which mean the same in each, by their names."""
        named = {own.name: arguments[own.name] for own in fields(cls) if own.name in arguments}
        named["per_row"] = {name: arguments.get(name) for name in PER_ROW}
        named["formula"] = with_dispersion(named["formula"], arguments.get("dispersion"))
        return cls(**named | known)

    def parsed(self) -> Formula:
        parsed = read_formula(self.formula, self.sources, self.per_row, second=self.family.second)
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
    per-row arguments that were given: a column's name, or None for an array. The columns of two
    parts have the root mean squares `part_units`.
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
    part_units: tuple[float, ...] = ()

    @property
    def intercept(self) -> bool:
        """Whether the formula, or its first part, has one among the coefficients."""
        return self.space.formula.intercept and self.family.has_intercept

    @property
    def flat(self) -> int:
        """How many coefficients come before the terms', and have a flat prior."""
        parts = self.space.formula.parts
        intercepts = self.intercept * self._copies + sum(part.intercept for part in parts[1:])
        return intercepts + int(np.sum(self.predictor == FURTHER))

    @property
    def units(self) -> np.ndarray:
        """By predictor, the size of its columns."""
        return np.array(self.part_units or [1.0] * len(self.family.predictors))

    @property
    def _copies(self) -> int:
        """How many coefficients each column of the design has."""
        return 1 if self.family.second else len(self.family.predictors)

    def fitted_columns(self) -> np.ndarray:
        """The kernels' columns, with a row for each complete row of the data."""
        return self.design.rows.matrix.values @ self.basis.transform

    def by_predictor(self, coefs: np.ndarray) -> np.ndarray:
        """Rows of coefficients, from zero and shaped (predictor, column, draw)."""
        own = self.predictor == np.arange(len(self.family.predictors))[:, None]
        return np.multiply(own[..., None], (coefs + self.origin).T, order="C")

    def predictors_at(self, used: np.ndarray, coef: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Less any offsets, from the `used` coefficients and all the kernels' `columns`."""
        return self.by_predictor(np.bincount(used, coef, len(columns))[None])[..., 0] @ columns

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
        matrix = self.design.rows.matrix
        blocks = [matrix.blocks[term] for term in self.space.live if term < len(matrix.blocks)]
        owner = {column: term for term, block in enumerate(blocks) for column in block}
        intercepts = self.basis.source[: self.flat][self.predictor[: self.flat] != FURTHER]
        shown = sorted({*intercepts.tolist(), *owner})
        owners = [owner.get(column, -1) for column in shown]
        names, values = [matrix.names[column] for column in shown], self.basis.transform[shown]
        if (count := self._copies) > 1:
            names = [f"{own}: {name}" for own in self.family.predictors for name in names]
            values = sparse.vstack([values * (self.predictor == at) for at in range(count)], "csr")
        return Coefficients(names, owners * count, values)

    def precision(self, prior: PriorForm) -> np.ndarray:
        """The prior's P, in the kernels' coordinates, bordered by its product with the mean."""
        if prior.sd is None:
            products = self.products
            precision = np.diag(products.diagonal()) if prior.independent else products.copy()
            precision[: self.flat, : self.flat] = 0
            return precision
        # Here the kernels' columns are the user's, centred and scaled, so P stays diagonal.
        (names, owners, values), lookup = (
            self.coefficients(),
            TermLookup(self.design.encoder.formula),
        )
        terms = [-1 if owner < 0 else self.space.live[owner] for owner in owners]
        sd = by_coefficient(prior.sd, lookup, names, terms, None)
        mean = by_coefficient(prior.mean, lookup, names, terms, 0)
        slopes = np.flatnonzero(np.array(terms) >= 0)
        rows, columns, unit = sparse.find(values[slopes])
        precisions, centre = np.zeros((2, len(self.predictor)))
        precisions[columns] = (unit / sd[slopes[rows]]) ** 2
        centre[columns] = mean[slopes[rows]] / unit
        precisions[: self.flat] = 0
        return bordered(precisions, centre)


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
    observations = family.observations(response)
    if family.has_scale and observations < 2:
        raise DataError(f"One row cannot show the spread of a {family.name} response.")
    if family.second:
        made = _parted_columns(matrix, raw, weight, selection, invariant, null)
    else:
        made = _shared_columns(padded, raw, weight, selection, invariant, null, family, overwrite)
    basis, columns, products, levels, part = made
    count, first = 1 if family.second else len(null.levels), np.r_[levels, null.further]
    widths = [*(count * width for width in basis.widths[: len(matrix.blocks)]), *random_widths]
    most = len(first) + sum(widths) if any_width else max(1, int(observations) - family.has_scale)
    flat, random = len(first), len(random_widths)
    space = ModelSpace(selection, widths, flat, most, call.model_prior, notes, random, observations)
    _report_aliases(matrix, basis, space, notes)
    space.check_coding({v for v, coding in design.encoder.codings.items() if coding}, notes)
    narrow = len(columns) <= observations - family.has_scale
    if narrow and (dependent := _dependent(made, np.atleast_2d(weight))):
        judged = " Each model is judged by its estimable coefficients." * invariant
        notes.warn(
            DataWarning,
            f"Columns are aliased: {listing(matrix.names[c] for c in dependent)} can be made "
            f"from others, so the data cannot tell their effects apart.{judged} "
            "If a column is far from zero, centre it before taking its powers.",
        )
    # A column has a coefficient in each predictor. A further parameter has a column of zeros.
    taken, predictor = np.indices((len(columns), count)).reshape(2, -1)
    predictor = predictor + part[taken]
    if count > 1 or len(null.further):
        places = [len(levels)] * len(null.further)
        taken, predictor = np.insert(taken, places, 0), np.insert(predictor, places, FURTHER)
        linear = predictor != FURTHER
        products = products[taken][:, taken] * null.coupling[predictor][:, predictor]
        products = products * np.outer(linear, linear) + np.diag(
            ~linear * np.atleast_2d(weight)[0].sum()
        )
        transform = (basis.transform[:, taken] * linear).tocsr()
        basis = replace(basis, transform=transform, source=basis.source[taken])
        columns = columns[taken] * linear[:, None]
    given = {name: value for name, value in call.per_row.items() if value is not None}
    specification = Specification(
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
        part_units=tuple(null.units.tolist()) if family.second else (),
    )
    return specification, columns


class _Columns(NamedTuple):
    """With their X'W₀X, the origins of their intercepts, and each one's part of the formula."""

    basis: Basis
    columns: np.ndarray
    products: np.ndarray
    levels: np.ndarray
    part: np.ndarray


def _shared_columns(
    matrix: Matrix,
    raw: np.ndarray,
    weight: np.ndarray,
    selection: Selection,
    invariant: bool,
    null: NullFit,
    family: Family,
    overwrite: bool,
) -> _Columns:
    """Those that all the predictors have."""
    basis, columns = build_basis(matrix, raw, weight, selection, invariant, overwrite)
    intercept = selection.lookup.formula.intercept
    if intercept and not family.has_intercept:  # It has served to centre the other columns.
        basis = replace(basis, transform=basis.transform[:, 1:], source=basis.source[1:])
        columns, intercept = columns[1:], False
    products = weighted_products(columns, weight)
    if intercept:
        products[0, 1:] = products[1:, 0] = 0
    levels = null.levels if intercept else np.zeros(0)
    return _Columns(basis, columns, products, levels, np.zeros(len(columns), int))


def _parted_columns(
    matrix: Matrix,
    raw: np.ndarray,
    weights: np.ndarray,
    selection: Selection,
    invariant: bool,
    null: NullFit,
) -> _Columns:
    """Each is in the unit of its predictor, so that the two parts' products are of one size."""
    basis, columns, part = build_parted_basis(matrix, raw, weights, selection, invariant)
    columns *= null.units[part, None]
    basis = replace(basis, transform=(basis.transform * null.units[part]).tocsr())
    products = np.zeros((len(part), len(part)))
    for at, weight in enumerate(weights):
        products[np.ix_(part == at, part == at)] = weighted_products(columns[part == at], weight)
    levels = (null.levels / null.units)[[own.intercept for own in selection.lookup.formula.parts]]
    products[: len(levels), len(levels) :] = products[len(levels) :, : len(levels)] = 0
    return _Columns(basis, columns, products, levels, part)


def _dependent(made: _Columns, weights: np.ndarray) -> list[int]:
    """The design's columns that others in their part alias."""
    found: list[int] = []
    for at, weight in enumerate(weights):
        own: Any = made.part == at if len(weights) > 1 else slice(None)
        aliased = dependent_columns(made.products[own][:, own], made.columns[own], weight)
        found += made.basis.source[own][aliased].tolist()
    return found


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
