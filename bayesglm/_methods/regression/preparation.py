"""From a call's arguments to checked data, a model space and the kernels' columns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayesglm._core.formula.design import build_design
from bayesglm._core.posterior.surrogate import RegressionData
from bayesglm._core.response.checks.estimate import estimable_columns, largest_model
from bayesglm._core.response.families.family import Coefficients
from bayesglm._core.response.merging import FURTHER, ResponseRows
from bayesglm._core.response.reading import Response, ResponseColumn
from bayesglm._core.response.specification import RegressionCall, Specification, specify
from bayesglm._core.space.space import Selection
from bayesglm._errors import FormulaError
from bayesglm._methods.regression.warped import Warp, WarpedRows


@dataclass(frozen=True, kw_only=True)
class RegressionSetup(Specification):
    """A regression, ready for a prior. Its coefficients count from the fit with no terms.

    With a `warp`, the posterior comes from a likelihood that stands for several sets of data.
    """

    rows: ResponseRows
    null_log_dispersion: float
    warp: Warp | None = None

    @cached_property
    def estimable(self) -> np.ndarray:
        """Columns that span the largest model."""
        layout = self.space.layout
        return estimable_columns(self.products, layout.columns_of(largest_model(layout)))

    def fitted_columns(self) -> np.ndarray:
        overwritten = not len(self.design.rows.matrix.values)
        return self.rows.columns.T if overwritten else super().fitted_columns()

    def reported(self) -> Coefficients:
        """Those that the user sees, as a linear function of the kernels' from zero."""
        further = np.eye(self.flat, len(self.origin))[self.predictor[: self.flat] == FURTHER]
        parameters = self.family.parameters(further, 0 * self.origin)
        names, owners, transform = self.family.report(self.coefficients(), parameters)
        return Coefficients(names, owners, sparse.csr_array(transform))

    def rows_of(self, columns: np.ndarray, response: Response) -> ResponseRows:
        """For other data, whose design is given in the kernels' coordinates."""
        rows = self.family.rows(columns, response)
        return rows.placed(rows.columns, self.predictor, self.origin)

    @property
    def start_log_dispersion(self) -> float:
        return max(self.null_log_dispersion, self.family.least_start(self.rows))

    @property
    def regression_data(self) -> RegressionData:
        least, warp = self.family.least_start(self.rows), self.warp
        return RegressionData(
            layout=self.space.layout,
            products=self.products,
            rows=WarpedRows(self.rows.keeping(warp.used), warp) if warp else self.rows,
            flat=self.flat,
            observations=self.observations,
            log_dispersion=self.null_log_dispersion,
            has_scale=self.family.has_scale,
            quadratic=self.family.quadratic,
            least_start_dispersion=least,
        )


def prepare(call: RegressionCall, keep_design: bool = False) -> RegressionSetup:
    """Unless `keep_design`, the kernels' columns may take the memory of the design matrix."""
    parsed = call.parsed()
    if parsed.random:
        raise FormulaError(
            f"{call.formula!r} has random effects, as in (1 | group), and bic and glm fit fixed "
            "effects only. Use glmer(), or factor(group) for a fixed effect of each group. If the "
            "bar means 'or', write I(a | b)."
        )
    selection = Selection.read(parsed, call.keep, call.select, call.models)
    strata = [at for at, term in enumerate(parsed.terms) if parsed.is_stratifying(term)]
    selection = replace(selection, kept=sorted({*selection.kept, *strata}))
    design = build_design(parsed, call.sources, call.per_row, call.missing, call.notes, call.remedy)
    family, response = call.family.read(ResponseColumn(design, call.family.link, call.notes))
    matrix = design.rows.matrix
    rows = family.rows(matrix.values, response)
    intercepts = np.array([part.intercept for part in parsed.parts])
    null = family.null_fit(rows, intercepts if parsed.second else parsed.intercept)
    overwrite = not keep_design and np.may_share_memory(rows.columns, matrix.values)
    if overwrite:
        emptied = replace(matrix, values=np.zeros((0, len(matrix.names))))
        design = replace(design, rows=replace(design.rows, matrix=emptied))
    shared, columns = specify(
        replace(call, family=family),
        design=design,
        response=response,
        selection=selection,
        raw=rows.columns,
        weight=family.null_information(rows, null),
        null=null,
        overwrite=overwrite,
    )
    if not len(columns) and family.has_intercept:  # Otherwise there is still a baseline.
        raise FormulaError(f"{call.formula!r} leaves no coefficient to estimate.")
    rows = rows.placed(columns, shared.predictor, shared.origin)
    fields: dict[str, Any] = vars(shared) | {
        "products": family.null_products(rows, shared.products)
    }
    return RegressionSetup(**fields, rows=rows, null_log_dispersion=null.log_dispersion)
