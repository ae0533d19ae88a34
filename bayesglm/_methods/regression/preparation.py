"""From a call's arguments to checked data, a model space and the kernels' columns."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesglm._core.formula.design import build_design
from bayesglm._core.formula.sources import Sources
from bayesglm._core.posterior.surrogate import RegressionData
from bayesglm._core.response.families.family import Family
from bayesglm._core.response.merging import MergedRows, merge_rows, null_fit
from bayesglm._core.response.reading import read_response
from bayesglm._core.response.specification import (
    PER_ROW,
    Given,
    Specification,
    read_with_response,
    specify,
)
from bayesglm._core.space.space import Selection
from bayesglm._errors import FormulaError, Notes


@dataclass(frozen=True)
class RegressionSetup(Specification):
    """A regression, ready for a prior.

    The null fit's intercept, `level`, is part of the offset in `rows`.
    """

    rows: MergedRows
    null_log_dispersion: float

    def fitted_columns(self) -> np.ndarray:
        return (
            super().fitted_columns() if len(self.design.rows.matrix.values) else self.rows.columns.T
        )

    @property
    def regression_data(self) -> RegressionData:
        family, least = self.family, -math.inf
        if family.name == "negative_binomial" and self.rows.free_dispersion:
            # Near α = 0 the likelihood is flat in log α, and a fit that started there would stay.
            least = math.log(0.1 / max(self.rows.y.mean(), 1))
        return RegressionData(
            layout=self.space.layout,
            products=self.products,
            rows=self.rows,
            flat=self.flat,
            observations=self.observations,
            log_dispersion=self.null_log_dispersion,
            has_scale=family.has_scale,
            quadratic=family.name == "gaussian",
            least_start_dispersion=least,
        )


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
    keep_design: bool = False,
) -> RegressionSetup:
    """`choice` is keep, select and models; `extras` are the PER_ROW arguments. BIC has no prior.

    If the kernels read every row, their columns take the design's memory, unless `keep_design`.
    """
    per_row = dict(zip(PER_ROW, extras, strict=True))
    parsed = read_with_response(formula, sources, per_row)
    if parsed.random:
        raise FormulaError(
            f"{formula!r} has random effects, as in (1 | group), and bic and glm fit fixed effects "
            "only. Use glmer(), or factor(group) for a fixed effect of each group. If the bar "
            "means 'or', write I(a | b)."
        )
    selection = Selection.read(parsed, *choice)
    design = build_design(parsed, sources, per_row, missing, notes)
    response = read_response(design, family, notes)
    matrix = design.rows.matrix
    rows = merge_rows(matrix.values, response, family)
    level, log_dispersion = null_fit(rows, family, parsed.intercept)
    eta = rows.offset + level
    weight = rows.weight * np.maximum(family.working_weights(eta, np.exp(log_dispersion)), 1e-100)
    overwrite = not keep_design and len(rows.y) == len(matrix.values)
    if overwrite:
        emptied = replace(matrix, values=np.zeros((0, len(matrix.names))))
        design = replace(design, rows=replace(design.rows, matrix=emptied))
    given = Given(design, family, response, per_row, selection, model_prior, prior)
    shared, columns = specify(given, rows.columns, weight, level, notes, overwrite)
    if not len(columns):
        raise FormulaError(f"{formula!r} leaves no coefficient to estimate.")
    rows = replace(rows, columns=columns, offset=eta)
    return RegressionSetup(**vars(shared), rows=rows, null_log_dispersion=log_dispersion)
