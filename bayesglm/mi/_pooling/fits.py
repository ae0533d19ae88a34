"""One regression formula on every set, with the same columns in each."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesglm._core.formula.design import Design
from bayesglm._core.formula.evaluation import take_rows
from bayesglm._core.formula.sources import Sources, has_rows
from bayesglm._core.kernels.newton import Newton
from bayesglm._core.response.families.catalogue import for_dispersion, read_family
from bayesglm._core.response.families.family import Family
from bayesglm._core.response.merging import FURTHER
from bayesglm._core.response.reading import Response
from bayesglm._core.response.specification import RegressionCall
from bayesglm._core.space.basis import dependent_columns
from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, listing
from bayesglm._methods.regression.preparation import RegressionSetup, prepare
from bayesglm.mi._pooling.pooled import Estimates
from bayesglm.mi._sets import Imputations


class SetFit(NamedTuple):
    """In one set, in the kernels' coordinates. Only a separated set needs a prior `precision`."""

    coef: np.ndarray
    log_dispersion: float
    precision: np.ndarray | None = None


@dataclass(frozen=True)
class Stack:
    """The sets, one below another, so that levels, splines and scalings mean the same in all.

    `parts` has each set's span of the complete rows.
    """

    setup: RegressionSetup
    parts: list[slice]
    notes: Notes

    @classmethod
    def read(
        cls,
        sets: Imputations,
        call: RegressionCall,
        rows: np.ndarray | None = None,
        aliased: bool = False,
    ) -> Self:
        """The call's sources are the first set. `rows` picks among the stacked rows.

        If columns may be `aliased`, they must be so alike in every set.
        """
        _check_columns(call)
        frame = pd.concat(list(sets), keys=range(len(sets)))
        number = np.repeat(np.arange(len(sets)), [len(own) for own in sets])
        if rows is not None:
            frame, number = frame[rows], number[rows]
        stacked = replace(call, sources=Sources(frame, call.sources.scope, "sets"))
        setup = prepare(stacked, keep_design=True)
        edges = np.searchsorted(number[setup.design.rows.complete], range(len(sets) + 1))
        stack = cls(setup, [slice(*edges[at : at + 2]) for at in range(len(sets))], call.notes)
        for at in range(len(sets)):
            stack._check_estimable(at, aliased)
        return stack

    def response(self, number: int) -> Response:
        return self.setup.response.subset(self.parts[number])

    @cached_property
    def columns(self) -> list[np.ndarray]:
        """Each set's design, in the kernels' coordinates."""
        matrix, transform = self.setup.design.rows.matrix.values, self.setup.basis.transform
        return [np.asfortranarray(matrix[part] @ transform) for part in self.parts]

    @cached_property
    def rows(self) -> list[Any]:
        """Each set's, as its likelihood reads them."""
        return [self.setup.rows_of(own, self.response(at)) for at, own in enumerate(self.columns)]

    def _check_estimable(self, number: int, aliased: bool) -> None:
        family, width = self.setup.family, self.setup.space.layout.columns
        if not width:
            raise FormulaError("The formula leaves no coefficient to pool.")
        if (count := family.observations(self.response(number))) < width + family.has_scale:
            counted = "events" if family.is_timed else "observations"
            raise DataError(f"Set {number} has {count:g} {counted} for {width} coefficients.")
        used, labels = self.response(number).count > 0, self.setup.family.categories
        seen = set(self.response(number).y[used].tolist()) if labels else set()
        if absent := [label for code, label in enumerate(labels) if code not in seen]:
            raise DataError(
                f"The response of set {number} never is {listing(absent)}. Merge rare categories."
            )
        # The predictors of one part have the same columns, and a further parameter has none.
        needed = np.isin(range(len(self.setup.origin)), self.setup.estimable) | (not aliased)
        for part in range(len(self.setup.space.formula.parts)):
            self._check_independent(number, used, needed & (self.setup.predictor == part))

    def _check_independent(self, number: int, used: np.ndarray, own: np.ndarray) -> None:
        columns = self.columns[number][used].T[own]
        columns = columns / np.sqrt(np.mean(columns**2)) if self.setup.family.second else columns
        # Columns have a mean square of one over all sets, so an empty one is only rounding error.
        dependent = dependent_columns(columns @ columns.T, columns, np.ones(columns.shape[1]))
        if len(dependent):
            names = [self.setup.design.rows.matrix.names[c] for c in self.setup.basis.source[own]]
            raise DataError(
                f"Set {number} cannot estimate {listing(names[at] for at in dependent)}: a level "
                "is absent from it, or a column is constant or follows from others there. Merge "
                "rare levels, or leave the term out."
            )

    def fit(self, number: int) -> SetFit:
        """Of the largest model."""
        rows, width = self.rows[number], self.setup.space.layout.columns
        if self.setup.family.quadratic:
            root = np.sqrt(rows.weight)
            y, x = root * (rows.y - rows.offset), (rows.columns * root).T
            coef = np.linalg.lstsq(x, y)[0]
            squares = rows.squares(coef @ rows.columns)
            if squares <= 1e-26 * (y @ y):
                raise DataError(f"The formula is a perfect fit in set {number}.")
            return SetFit(coef, math.log(squares / rows.observations))
        newton, start = Newton(rows.likelihood(), width, 1e-12), self.setup.start_log_dispersion
        fit, further = SetFit(*newton.mode(width, width, start)), self.setup.predictor == FURTHER
        origin = self.setup.origin[further]
        fit.coef[further] = self.setup.family.principal(fit.coef[further] + origin) - origin
        if not newton.separated():
            return fit
        precision = self.setup.products / self.setup.observations
        newton = Newton(rows.likelihood(), width, 1e-12, precision)
        return SetFit(*newton.mode(width, width, start), precision[:-1, :-1])

    @cached_property
    def fits(self) -> list[SetFit]:
        fits = [self.fit(number) for number in range(len(self.parts))]
        if separated := [at for at, fit in enumerate(fits) if fit.precision is not None]:
            self.notes.warn(
                DataWarning,
                f"There is separation in set {listing(separated)}, where some coefficient has no "
                "finite estimate. A unit-information prior limits it there, so its pooled value is "
                "doubtful. Merge rare levels, or leave the term out.",
            )
        return fits

    def covariance(self, number: int) -> np.ndarray:
        """As statsmodels reports it."""
        rows, (coef, log_dispersion, precision) = self.rows[number], self.fits[number]
        if self.setup.family.quadratic:
            log_dispersion += math.log(rows.observations / (rows.observations - len(coef)))
        information = rows.likelihood().information_at(coef, log_dispersion)
        return np.linalg.inv(information if precision is None else information + precision)

    def log_likelihoods(self, group: int) -> np.ndarray:
        """Each set's, at the parameters averaged over its group of this many sets."""
        values = []
        for first in range(0, len(self.parts), group):
            coefs, log_dispersions, _ = zip(*self.fits[first : first + group], strict=True)
            point = np.mean(coefs, axis=0), math.log(np.exp(log_dispersions).mean())
            values += [r.likelihood().value_at(*point) for r in self.rows[first : first + group]]
        return np.array(values)

    def estimates(self) -> Estimates:
        setup, count = self.setup, len(self.parts)
        names, owners, transform = setup.reported()
        transform = transform.toarray()
        values = np.array([fit.coef + setup.origin for fit in self.fits]) @ transform.T
        cov = transform @ sum(map(self.covariance, range(count))) @ transform.T / count
        sizes = [rows.observations for rows in self.rows]
        formula = setup.space.formula
        facts = {
            "Formula": formula.with_terms(formula.terms) + setup.response.coding,
            "Family": str(setup.family),
            "Observations": " to ".join(f"{n:,.0f}" for n in sorted({min(sizes), max(sizes)})),
        }
        estimable = np.flatnonzero(cov.diagonal()).tolist()
        terms = {at: setup.space.live[owners[at]] for at in estimable if owners[at] >= 0}
        lookup = setup.space.selection.lookup
        # Censored rows add no degrees of freedom.
        least = min(*sizes, *(setup.family.observations(self.response(at)) for at in range(count)))
        residual = max(least - transform.shape[1], 0) or math.inf
        return Estimates(names, values, (cov + cov.T) / 2, True, residual, facts, lookup, terms)

    def first_set(self) -> RegressionSetup:
        """The first set's rows, with the cross-products and observations of an average set."""
        setup, part, count = self.setup, self.parts[0], len(self.parts)
        rows = setup.design.rows
        own, inside = rows.index.get_level_values(0) == 0, np.arange(len(rows.offset)) < part.stop
        rows = replace(
            rows,
            index=rows.index[own].droplevel(0),
            complete=rows.complete[own],
            matrix=replace(rows.matrix, values=rows.matrix.values[part].copy()),
            offset=rows.offset[part],
            extras={name: values[part] for name, values in rows.extras.items()},
            groups={
                variable: take_rows(values, inside) for variable, values in rows.groups.items()
            },
        )
        return replace(
            setup,
            design=Design(setup.design.encoder, rows, None),
            response=self.response(0),
            rows=self.rows[0],
            products=setup.products / count,
            observations=setup.observations / count,
        )


def sets_call(
    sets: Imputations, scope: Any, arguments: dict[str, Any], among: type = Family
) -> RegressionCall:
    """With the first set for its data. The family is one of the subclasses of `among`."""
    family = read_family(arguments["family"], arguments["link"], among=among)
    if "dispersion" in arguments:
        family = for_dispersion(family, arguments["formula"], arguments["dispersion"], scope)
    return RegressionCall.of(arguments, sources=Sources(sets[0], scope, "sets"), family=family)


def _check_columns(call: RegressionCall) -> None:
    """The sets' rows need not be in one order, so nothing outside the sets may have rows."""
    formula, sources = call.formula, call.sources
    remedy = "must be a column of the sets, whose rows need not be in one order."
    for argument, value in call.per_row.items():
        if isinstance(value, str):
            sources.column(value)
        elif has_rows(value):
            raise DataError(f"`{argument}` {remedy} Give the column's name.")
    parsed = call.parsed()
    if parsed.random:
        raise FormulaError(
            f"{formula!r} has random effects. To pool a mixed model, give `pool` a function that "
            "fits it."
        )
    assert sources.frame is not None and parsed.response
    for variable in (parsed.response, *parsed.right_side):
        for name, option in variable.names().items():
            if name in sources.positions or option:
                continue
            value = sources.scope[name]
            if variable.column or (has_rows(value) and len(value) == len(sources.frame)):
                raise FormulaError(f"{sources.not_found(name)} A variable {remedy}")
