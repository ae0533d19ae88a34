"""A fitted model, as the checks of fit see it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bayesglm._core.response.checks.estimate import Estimate
from bayesglm._core.response.checks.terms import EstimatedTerms
from bayesglm._core.response.families.exponential import CountFamily
from bayesglm._core.response.families.family import CheckedFamily, FittedRows
from bayesglm._core.response.reading import Response
from bayesglm._core.response.specification import Specification
from bayesglm._errors import rows_text

# Each check's chance of a false alarm. At most five apply to a fit.
LEVEL = 0.004
# A row with more leverage than this is fitted exactly, whatever its response.
EXACTLY_FITTED = 1 - 1e-6


class Covariates(NamedTuple):
    """The numeric main effects, standardised, and the categorical ones as codes from 0."""

    numeric_labels: list[str]
    numeric: np.ndarray
    factors: dict[str, np.ndarray]

    @classmethod
    def of(cls, terms: EstimatedTerms, columns: np.ndarray) -> Self:
        """From the kernels' columns at some rows."""
        columns, factors = terms.users_columns(columns), {}
        mains = [block for block in terms.blocks if block.main]
        for block in mains:
            if block.categorical:
                mixture = np.sqrt(np.arange(len(block.positions)) + np.pi)
                factors[block.label] = _codes(mixture @ standardised(columns[block.positions]))
        numeric = [block for block in mains if not block.categorical]
        values = standardised(columns[[block.positions[0] for block in numeric]])
        return cls([block.label for block in numeric], values, factors)


def named_rows(setup: Specification, which: np.ndarray) -> str:
    """From their positions among the complete rows."""
    rows = setup.design.rows
    return rows_text(rows.index[np.flatnonzero(rows.complete)[which]])


def _checked_response(setup: Specification) -> Response:
    """Where every row is all successes or all failures, its trials are repeated binary rows."""
    response = setup.response
    if (response.trials == 1).all() or ((response.y > 0) & (response.y < 1)).any():
        return response
    ones = np.ones(len(response.y))
    return replace(
        response, weight=ones, trials=ones, frequency=response.weight * response.frequency
    )


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """`eta` is the linear predictor of every complete row, with any random effects.

    The other arrays are for the `examined` rows: the estimate's `columns`, each one's covariance
    with η, which is its `sensitivity`, and the variance of η. The fit has `parameters`, counting
    any random effects by their leverage. It is `grouped` in `glmer`.
    """

    family: CheckedFamily
    family_parameters: np.ndarray
    estimate: Estimate
    terms: EstimatedTerms
    eta: np.ndarray
    examined: np.ndarray
    columns: np.ndarray
    sensitivity: np.ndarray
    eta_variance: np.ndarray
    parameters: float
    most_leverage: float = 1
    grouped: bool = False

    @cached_property
    def response(self) -> Response:
        return _checked_response(self.terms.setup)

    @cached_property
    def count(self) -> float:
        """Of rows, with their frequencies."""
        return float(self.response.frequency @ (self.response.count > 0))

    @property
    def df(self) -> float:
        return self.count - self.parameters

    def observed(self, which: np.ndarray | slice) -> FittedRows:
        response = self.response
        weight = response.weight[which]
        if isinstance(self.family, CountFamily):
            # A weight above one stresses a row, but cannot make its count less variable.
            weight = np.minimum(weight, response.trials[which])
        return FittedRows(response.y[which], weight, self.eta[which], self.family_parameters)

    def rows_text(self, which: np.ndarray) -> str:
        return named_rows(self.terms.setup, which)

    @cached_property
    def rows(self) -> FittedRows:
        return self.observed(self.examined)

    @cached_property
    def frequency(self) -> np.ndarray:
        return self.response.frequency[self.examined]

    @cached_property
    def trials(self) -> np.ndarray:
        return self.response.trials[self.examined]

    @cached_property
    def _residuals(self) -> tuple[np.ndarray, np.ndarray]:
        return self.family.residuals(self.rows)

    @property
    def pearson(self) -> np.ndarray:
        return self._residuals[0]

    @property
    def information(self) -> np.ndarray:
        """On η, from one observation."""
        return self._residuals[1]

    @cached_property
    def leverage(self) -> np.ndarray:
        stress = self.response.weight[self.examined] / self.rows.weight
        return (self.eta_variance * self.information * stress).clip(0, self.most_leverage)

    @cached_property
    def inverse_information(self) -> np.ndarray:
        """On the coefficients, from the examined rows, as if any random effects were known."""
        information = (self.columns * (self.frequency * self.information)) @ self.columns.T
        ridge = 1e-11 * information.diagonal().max(initial=0) + 1e-300
        return np.linalg.inv(information + ridge * np.eye(len(information)))

    @cached_property
    def covariates(self) -> Covariates:
        return Covariates.of(self.terms, self.columns)

    @cached_property
    def fixed_part(self) -> np.ndarray:
        """Standardised. Predicted random effects are left out, since they follow the residuals."""
        return standardised((self.estimate.coef @ self.columns)[None])[0]


def standardised(values: np.ndarray) -> np.ndarray:
    """Each row of a matrix. A constant one becomes zero."""
    count = values.shape[1]
    mean = values.sum(axis=1) / count
    centred = values - mean[:, None]
    spread = np.sqrt(np.einsum("jn,jn->j", centred, centred) / count)
    centred /= np.where(spread > 1e-9 * np.abs(mean), spread, np.inf)[:, None]
    return centred


def _codes(values: np.ndarray) -> np.ndarray:
    """Values that differ only by rounding error share a code."""
    order, codes = np.argsort(values), np.zeros(len(values), int)
    codes[order[1:]] = np.cumsum(np.diff(values[order]) > 1e-7)
    return codes
