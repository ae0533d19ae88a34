"""What a response's distribution says of itself. Nothing else in the package knows one by name.

Arrays of linear predictors `eta`, of `parameters` and of `expected` values have an axis of their
own first. Their other axes, which are rows and then draws, broadcast together.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.parts import Part
from bayesglm._core.kernels.newton import Newton
from bayesglm._core.response.links import Link
from bayesglm._core.response.merging import FURTHER, ResponseRows
from bayesglm._core.response.numerical import NumericalRows, row_differences
from bayesglm._core.response.reading import Response, ResponseColumn
from bayesglm._core.results.assessment import Check

# Each row's discrepancy at a weight of one, from the response, its expected value and parameters.
Discrepancy = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
SUSPECT_ROWS = "Check for errors in the data, and compare a fit without them."


class NullFit(NamedTuple):
    """The model with no terms: each predictor's intercept or zero, and the other estimates.

    A row's information on its predictors is its working weight times the matrix `coupling`. The
    parts of a formula have working weights of their own, and are measured in these `units`.
    """

    levels: np.ndarray
    further: np.ndarray = np.zeros(0)
    log_dispersion: float = 0
    coupling: np.ndarray = np.ones((1, 1))
    units: np.ndarray = np.ones(2)

    def parameters(self, family: "Family") -> np.ndarray:
        return family.parameters(self.further, np.exp(self.log_dispersion))


class Coefficients(NamedTuple):
    """With a row of `values` each. An owner is a position among the live terms, or −1 for none."""

    names: list[str]
    owners: list[int]
    values: Any


@dataclass(frozen=True, kw_only=True)
class Family(ABC):
    """A distribution whose `predictors` are linear in the terms.

    The kernels estimate its other parameters in two ways. One may be a dispersion, which has a
    prior and an update of its own. Any number are `further` coefficients, which stand after the
    intercepts in every model, and have a flat prior unless `with_prior` gives another.
    """

    link: Link
    name: ClassVar[str]
    # Those that it takes, with the default first; and those that the kernels of `glmer` have.
    links: ClassVar[tuple[Link, ...]]
    mixed_links: ClassVar[tuple[Link, ...]] = ()
    # Whether a free φ multiplies the variance, so that a fit needs residual freedom.
    has_scale: ClassVar[bool] = False
    # Whether the log-likelihood is quadratic in η, so that evidence can have a closed form.
    quadratic: ClassVar[bool] = False
    # Whether its parameters, such as thresholds, are reported in place of an intercept.
    absorbs_intercept: ClassVar[bool] = False
    # Whether its likelihood depends on an intercept at all. If not, η is 0 at the average row.
    has_intercept: ClassVar[bool] = True
    # Whether its response is a time to an event, written with Surv().
    is_timed: ClassVar[bool] = False
    # The part of its formula, if any, that has the terms of its second predictor.
    second: ClassVar[Part | None] = None
    # The predictor, if any, in which its likelihood can level off for all rows at once.
    loose_predictor: ClassVar[int | None] = None
    # Whether its likelihood rises without limit where some rows are `exactly_fitted`.
    unbounded: ClassVar[bool] = False
    # The cost of its mean, over that of one inverse link.
    mean_cost: ClassVar[float] = 1
    # What `mean` gives, if that is not the mean of the response.
    mean_name: ClassVar[str] = ""
    # Whether one observation can show a random intercept of its own.
    takes_row_effects: ClassVar[bool] = False
    # What a row's weight is to the user, and what the data show if an estimate is infinite.
    weight_name: ClassVar[str] = "weight"
    separation: ClassVar[str] = ""
    # The share of the weight that models with such an estimate may have without a warning.
    negligible_doubt: ClassVar[float] = 1e-9

    def __str__(self) -> str:
        return f"{self.name}, {self.link.name} link"

    # The data

    def check_formula(self, formula: Formula) -> None:
        """Refuse one that this family cannot fit, whatever the data."""
        return

    @abstractmethod
    def read(self, column: ResponseColumn) -> tuple[Self, Response]:
        """The checked response, and the family with what it learns there, such as categories."""

    def observations(self, response: Response) -> float:
        """The n of BIC and of the g-priors."""
        return float(response.count.sum())

    def check_imputable(self, response: Response) -> None:
        """Refuse data whose rows' blanks cannot be drawn one row at a time."""
        return

    def check_groups(self, label: str, codes: np.ndarray, y: np.ndarray) -> None:
        """Refuse a random intercept by these groups, if this family leaves its sd improper."""
        return

    # The parameters

    @property
    def predictors(self) -> tuple[str, ...]:
        """The names of the linear predictors. Without a `second` part, a term enters them all."""
        return ("mean",)

    @property
    def dispersion_name(self) -> str:
        """What an estimated dispersion is called, if there is one."""
        return ""

    @property
    def dispersion_prior(self) -> str:
        """In words, for the summary."""
        return f"sqrt({self.dispersion_name}) ~ Exponential(1)"

    def parameters(self, further: np.ndarray, dispersion: Any) -> np.ndarray:
        """The vector that the distribution takes besides η, from the kernels' estimates."""
        return further

    def allows(self, further: np.ndarray) -> bool:
        """Whether these values give a distribution."""
        return True

    def principal(self, further: np.ndarray) -> np.ndarray:
        """If several values give the same parameters, the one that can be averaged with others."""
        return further

    def named(self, parameters: np.ndarray) -> dict[str, np.ndarray]:
        """Those that `draws` shows after the coefficients."""
        return {}

    def report(self, coefficients: Coefficients, parameters: np.ndarray) -> Coefficients:
        """The coefficients as the user sees them. It must be linear in both arguments."""
        return coefficients

    def held_at(self, parameters: np.ndarray) -> "Family":
        """With any dispersion fixed that deviances must share to be compared."""
        return self

    # The likelihood

    def rows(self, matrix: np.ndarray, response: Response) -> ResponseRows:
        """What its kernel reads. With no kernel, `log_density` serves, far more slowly."""
        used = response.subset(response.count > 0)
        return NumericalRows(
            columns=matrix[response.count > 0].T,
            y=used.y,
            weight=used.weight * used.frequency,
            offset=used.offset,
            observations=float(used.frequency.sum()),
            log_densities=partial(self._log_densities, used),
            predictor=np.zeros(0),
            origin=np.zeros(0),
        )

    def _log_densities(self, rows: Response, eta: np.ndarray, further: np.ndarray) -> np.ndarray:
        parameters = self.parameters(further, 1)
        expected = self.expected(eta, parameters)
        return rows.frequency * self.log_density(rows.y, expected, parameters, rows.weight)

    def with_prior(self, rows: ResponseRows) -> ResponseRows:
        """Rows whose likelihood is multiplied by the prior of the further coefficients."""
        return rows

    def null_start(self, rows: ResponseRows) -> NullFit:
        """Roughly the `null_fit`. It says how many further coefficients there are."""
        return NullFit(np.zeros(len(self.predictors)))

    def null_fit(self, rows: ResponseRows, intercept: Any) -> NullFit:
        """The maximum-likelihood fit with no terms. With two parts, `intercept` has each one's."""
        start, count = self.null_start(rows), len(self.predictors)
        predictor = np.r_[np.arange(count), np.full(len(start.further), FURTHER)]
        origin, ones = np.r_[intercept * start.levels, start.further], np.ones(len(rows.y))
        likelihood = rows.placed(np.outer(predictor >= 0, ones), predictor, origin).likelihood()
        free = np.arange(0 if intercept else count, len(origin), dtype=np.intc)
        step = Newton(likelihood, len(origin), 1e-12).laplace(free, 0 * origin)[0]
        coupling = likelihood.information_at(step, 0)[:count, :count] / rows.weight.sum()
        return NullFit((origin + step)[:count], (origin + step)[count:], coupling=coupling)

    def working_weights(self, eta: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Each row's information on its one η, at unit weight and scale. See `NullFit` for more."""
        return np.ones_like(eta)

    def null_information(self, rows: ResponseRows, null: NullFit) -> np.ndarray:
        """W₀: each of the rows' information in the `null` fit, on which a g-prior rests."""
        own = self.working_weights(rows.offset + null.levels[0], null.parameters(self))
        return rows.weight * np.maximum(own, 1e-100)

    def null_products(self, rows: ResponseRows, products: np.ndarray) -> np.ndarray:
        """The null fit's information on the coefficients, if that is not X'W₀X, the `products`."""
        return products

    def information(
        self, rows: ResponseRows, coef: np.ndarray, log_dispersion: float
    ) -> np.ndarray:
        """On the coefficients, at unit scale."""
        return rows.likelihood().information_at(coef, log_dispersion)

    def least_start(self, rows: ResponseRows) -> float:
        """The lowest log dispersion from which a fit can climb."""
        return -np.inf

    def exactly_fitted(self, eta: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Which rows an `unbounded` likelihood has left no spread, at its maximum."""
        raise NotImplementedError

    def remainder_bound(self, rows: Any, eta: np.ndarray, log_dispersion: float) -> Any:
        """Each row's bound on its fourth derivative in η, if a cubic can stand in for many rows."""
        return None

    # The distribution

    @property
    def categories(self) -> list[Any]:
        """If predictions are a frame, its columns."""
        return []

    def expected(self, eta: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """What predictions average, such as the mean or the probability of each category.

        With the parameters, it fixes a row's distribution.
        """
        return self.link.mean(eta)

    def mean(self, expected: np.ndarray) -> np.ndarray:
        return expected[0]

    def mean_at(self, eta: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """A family has its own if the `mean` costs far less than all that it expects."""
        return self.mean(self.expected(eta, parameters))

    def scored(self, y: np.ndarray) -> np.ndarray:
        """The response on the scale of its `mean`."""
        return y

    def simulated_weights(self, response: Response) -> np.ndarray:
        """Those that a replica of each row has."""
        return response.weight

    def size(self, weight: np.ndarray) -> Any:
        """What turns responses of this weight into those that a user's discrepancy expects."""
        return 1

    @abstractmethod
    def variance(self, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Of each response, at a weight of one."""

    def effective_weight(self, weight: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """What the `variance` is divided by, in rows of this weight."""
        return weight

    @abstractmethod
    def log_density(
        self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        """Of each response, with all constants."""

    def log_likelihood(
        self, y: np.ndarray, eta: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        """The `log_density` at η. A family has its own if its expected values can round off."""
        return self.log_density(y, self.expected(eta, parameters), parameters, weight)

    def row_likelihood(
        self,
        rows: Callable[[], ResponseRows],
        response: Response,
        coef: np.ndarray,
        eta: np.ndarray,
        parameters: np.ndarray,
    ) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Gives some rows' log-likelihoods at other values of η, with all else held.

        It is for one observation in each, up to a constant. The other arguments are for a family
        whose rows depend on one another.
        """
        weight = self.simulated_weights(response)
        weight = np.where(weight > 0, weight, 1)[:, None]
        y, power = response.observed[:, None], response.weight[:, None] / weight
        return lambda own, other: (
            power[own] * self.log_likelihood(y[own], other, parameters[:, None], weight[own])
        )

    def row_derivatives(
        self, y: np.ndarray, eta: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `log_likelihood`'s slope in each predictor, and minus its second derivatives."""

        def after(step: np.ndarray) -> np.ndarray:
            return self.log_likelihood(y, (eta.T + step).T, parameters, weight)

        return row_differences(after, len(eta))

    @abstractmethod
    def simulate(
        self, rng: np.random.Generator, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        """New responses, coded as `y` is."""

    def deviance(self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Each row's, scaled, at a weight of one."""
        saturated = self.log_density(y, y[None], parameters, 1)
        return 2 * (saturated - self.log_density(y, expected, parameters, 1))

    def own_checks(self, terms: Any, estimate: Any) -> list[Check]:
        """Of fit, if it is no `CheckedFamily`, from an `Estimate` and its `EstimatedTerms`."""
        return []

    def discrepancy(self, name: str) -> Discrepancy:
        """One of those that `ppc` names."""
        known: dict[str, Discrepancy] = {
            "chisq": lambda y, expected, own: (
                (y - self.mean(expected)) ** 2 / self.variance(expected, own)
            ),
            "deviance": self.deviance,
            "freeman_tukey": lambda y, expected, _: (
                (np.sqrt(y) - np.sqrt(self.mean(expected))) ** 2
            ),
        }
        return known[name]


class FittedRows(NamedTuple):
    """Responses with their precisions, their one linear predictor, and the fit's parameters."""

    y: np.ndarray
    weight: np.ndarray
    eta: np.ndarray
    parameters: np.ndarray


class CheckedFamily(Family):
    """A family with one linear predictor, whose residuals the checks of fit can read."""

    # Beyond this leverage, a quadratic overstates what leaving a row out would do.
    trusted_leverage: ClassVar[float] = 0.5
    # Whether a row's pull on the fit fades as its response moves away.
    resists_outliers: ClassVar[bool] = False
    for_outliers: ClassVar[str] = SUSPECT_ROWS

    @abstractmethod
    def residuals(self, rows: FittedRows) -> tuple[np.ndarray, np.ndarray]:
        """Each row's score in η over its standard deviation, and that variance."""

    @property
    def kernel(self) -> str:
        """The name of its row function, in families.h. A family with `mixed_links` has one."""
        raise NotImplementedError

    def first_guess(self, y: np.ndarray, weight: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """A finite η, less the offset, that nearly fits each row. `glmer` starts from it."""
        raise NotImplementedError

    def fitted(self, rows: FittedRows) -> np.ndarray:
        return self.link.inside(self.expected(rows.eta[None], rows.parameters))

    def deviances(self, rows: FittedRows) -> np.ndarray:
        return rows.weight * self.deviance(rows.y, self.fitted(rows), rows.parameters)

    def normal_scores(self, rows: FittedRows) -> np.ndarray | None:
        """Residuals whose tails are no heavier than a normal's. None if no row can be far out."""
        return None
