"""From a call's arguments to checked data, a model space and the kernels' columns."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesglm import priors
from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, listing
from bayesglm._formula.coding import Matrix
from bayesglm._formula.design import Design, build_design, read_formula
from bayesglm._formula.sources import Sources
from bayesglm._inference.surrogate import Groundwork
from bayesglm._regression.families import Family
from bayesglm._regression.response import Response, read_response
from bayesglm._regression.rows import MergedRows, merge_rows, null_fit
from bayesglm._space.basis import Basis, build_basis, dependent_columns
from bayesglm._space.space import ModelSpace, Selection

PER_ROW = ("weights", "freq_weights", "offset", "exposure")


@dataclass(frozen=True)
class Setup:
    """A regression, ready for a prior.

    The null fit's intercept, `level`, is part of the offset in `rows`. `products` is X'W₀X for the
    kernels' columns, with an empty last row and column. `by_name` has the per-row arguments that
    were given: a column's name, or None for an array.
    """

    design: Design
    family: Family
    response: Response
    by_name: dict[str, str | None]
    space: ModelSpace
    basis: Basis
    rows: MergedRows
    products: np.ndarray
    level: float
    null_log_dispersion: float
    observations: float

    @property
    def flat(self) -> int:
        return int(self.space.formula.intercept)

    @property
    def groundwork(self) -> Groundwork:
        family, least = self.family, -math.inf
        if family.name == "negative_binomial" and self.rows.free_dispersion:
            # Near α = 0 the likelihood is flat in log α, and a fit that started there would stay.
            least = math.log(0.1 / max(self.rows.y.mean(), 1))
        parts = self.space.layout, self.products, self.rows, self.flat, self.observations
        quadratic = family.name == "gaussian"
        return Groundwork(*parts, self.null_log_dispersion, family.has_scale, quadratic, least)

    def normal_precision(self, prior: priors.normal) -> np.ndarray:
        """The kernels' columns are the user's, centred and scaled, so the prior stays diagonal."""
        matrix, source = self.design.rows.matrix, self.basis.source
        sd = np.full(len(matrix.names), math.inf)
        by_term = self.space.selection.lookup.by_term(prior.sd, "normal", None)
        for block, value in zip(matrix.blocks, by_term, strict=True):
            sd[block] = value
        unit = self.basis.transform[source, np.arange(len(source))]
        return np.diag(np.r_[(unit / sd[source]) ** 2, 0])


def prepare(
    formula: str,
    sources: Sources,
    family: Family,
    *,
    choice: tuple[Any, Any, Any],
    model_prior: Any,
    extras: tuple[Any, Any, Any, Any],
    missing: str,
    prior: object,
    notes: Notes,
) -> Setup:
    """`choice` is keep, select and models; `extras` are the PER_ROW arguments. BIC has no prior."""
    # Priors on the coefficients themselves depend on the columns, and not only on their span.
    invariant = not isinstance(prior, priors.normal | priors.raftery)
    # They support any number of columns, unless a perfect fit would leave σ² improper.
    any_width = not invariant and (isinstance(prior, priors.raftery) or family.name != "gaussian")
    per_row = dict(zip(PER_ROW, extras, strict=True))
    parsed = read_formula(formula, sources, per_row)
    if parsed.response is None:
        raise FormulaError(f"{formula!r} has no response. Write it as in 'y ~ x1 + x2'.")
    if parsed.random:
        raise FormulaError(
            f"{formula!r} has random effects, as in (1 | group), and bic and glm fit fixed effects "
            "only. Use factor(group) for a fixed effect of each group."
        )
    selection = Selection.read(parsed, *choice)
    design = build_design(parsed, sources, per_row, missing, notes)
    response = read_response(design, family, notes)
    matrix = design.rows.matrix
    rows = merge_rows(matrix.values, response, family)
    level, log_dispersion = null_fit(rows, family, parsed.intercept)
    eta = rows.offset + level
    weight = rows.weight * np.maximum(family.working_weights(eta, np.exp(log_dispersion)), 1e-100)
    basis, columns = build_basis(matrix, rows.columns, weight, selection, invariant)
    if not len(columns):
        raise FormulaError(f"{formula!r} leaves no coefficient to estimate.")
    observations = float(response.count.sum())
    if family.has_scale and observations < 2:
        raise DataError(f"One row cannot show the spread of a {family.name} response.")
    most = len(columns) if any_width else max(1, int(observations) - family.has_scale)
    space = ModelSpace(selection, basis.widths, parsed.intercept, most, model_prior, notes)
    weighted = columns * np.sqrt(weight)
    products = np.pad(weighted @ weighted.T, (0, 1))
    if parsed.intercept:
        products[0, 1:] = products[1:, 0] = 0
    _report_aliases(matrix, basis, space, notes)
    space.check_coding({v for v, coding in design.encoder.codings.items() if coding}, notes)
    if len(columns) <= observations - family.has_scale:
        dependent = basis.source[dependent_columns(products[:-1, :-1], columns, weight)]
        if len(dependent):
            judged = " Each model is judged by its estimable coefficients." * invariant
            notes.warn(
                DataWarning,
                f"Columns are aliased: {listing(matrix.names[c] for c in dependent)} can be made "
                f"from others, so the data cannot tell their effects apart.{judged} "
                "If a column is far from zero, centre it before taking its powers.",
            )
    given = {k: v if isinstance(v, str) else None for k, v in per_row.items() if v is not None}
    rows = replace(rows, columns=columns, offset=eta)
    facts = (level, log_dispersion, observations)
    return Setup(design, family, response, given, space, basis, rows, products, *facts)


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
