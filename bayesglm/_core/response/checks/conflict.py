"""How far a prior of fixed scale would move an answer from where the data put it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesglm import priors
from bayesglm._core.posterior.prior_mean import mean_of
from bayesglm._core.response.checks.estimate import Estimate, owners_of
from bayesglm._core.response.checks.terms import EstimatedTerms
from bayesglm._core.response.specification import Specification
from bayesglm._errors import Notes, PriorWarning, listing
from bayesglm._prior_forms import form_of

FIRST_CHOICE = priors.unit_information()
# In standard errors.
VISIBLE = 1 / 3
_LIMIT = 1.96
# The p-value below which an estimate contradicts a prior that has a mean.
SURPRISE = 0.01


@dataclass(frozen=True)
class FixedPrior:
    """The kernels' coefficients are N(m, `precision`⁻¹), times the scale φ if `scaled`.

    The last row and column of `precision` are its product with m.
    The prior of φ is worth `df` observations, whose sum of `squares` is given.
    """

    precision: np.ndarray
    scaled: bool
    df: float = 0
    squares: float = 0


def fixed_prior(prior: Any, setup: Specification, variance: float = 1) -> FixedPrior | None:
    """None for a prior that learns its scale from the data. `variance` is the response's."""
    form = form_of(prior, setup.observations)
    if form.g.random:
        return None
    squares = form.squares * (variance if form.relative else 1)
    return FixedPrior(setup.precision(form) / form.g.rate, form.conjugate, form.df, squares)


@dataclass(frozen=True)
class Pull:
    """A prior's effect on an estimate, by the normal approximation."""

    estimate: Estimate
    prior: FixedPrior

    @cached_property
    def precision(self) -> np.ndarray:
        columns = self.estimate.columns
        block = self.prior.precision[columns][:, columns]
        return block / self.estimate.scale if self.prior.scaled else block

    @cached_property
    def mean(self) -> np.ndarray:
        """The prior's."""
        return mean_of(self.prior.precision)[self.estimate.columns]

    @cached_property
    def cov(self) -> np.ndarray:
        """The posterior's."""
        cov = self.estimate.cov
        return np.linalg.solve(np.eye(len(cov)) + cov @ self.precision, cov)

    @cached_property
    def shift(self) -> np.ndarray:
        """The estimate less the posterior mean."""
        return self.cov @ (self.precision @ (self.estimate.coef - self.mean))

    @cached_property
    def _gradient(self) -> np.ndarray:
        """Of the log-likelihood, at the posterior mean."""
        return self.precision @ (self.estimate.coef - self.mean - self.shift)

    def _scale_ratio(self, slopes: int) -> float:
        """The posterior's φ over the estimate. Each slope adds a degree of freedom."""
        estimate, prior = self.estimate, self.prior
        if estimate.df == math.inf:
            return 1
        added = (estimate.coef if prior.scaled else self.shift) @ self._gradient
        total = estimate.df + max(added, 0) + prior.squares / estimate.scale
        return float(total / (estimate.df + prior.df + slopes * prior.scaled))

    def _inflates(self, ratio: float) -> bool:
        return ratio > 1 and math.log(ratio) * math.sqrt(self.estimate.df / 2) > VISIBLE

    @property
    def _is_foreseen(self) -> bool:
        """A prior with a mean is meant to move and narrow estimates, and conflicts only with those
        that surprise it, together or singly, given its variance and theirs."""
        if not self.prior.precision[-1].any():
            return False
        slopes = self.precision.diagonal() > 0
        spread = self.estimate.cov[np.ix_(slopes, slopes)] + np.diag(
            1 / self.precision.diagonal()[slopes]
        )
        gap, count = (self.estimate.coef - self.mean)[slopes], max(slopes.sum(), 1)
        together = special.chdtrc(count, gap @ np.linalg.solve(spread, gap))
        singly = count * special.chdtrc(1, (gap**2 / spread.diagonal()).max(initial=0))
        return bool(min(together, singly) > SURPRISE)

    @property
    def is_slight(self) -> bool:
        """Whether no contrast at all could be visibly moved or narrowed, nor φ inflated."""
        if self._is_foreseen:
            return True
        share = float(np.sum(self.estimate.cov * self.precision))
        return not (
            self.shift @ self._gradient > VISIBLE**2
            or _LIMIT * (1 - (1 + max(share, 0)) ** -0.5) > VISIBLE
            or self._inflates(self._scale_ratio(0))
        )

    def harm(self, terms: EstimatedTerms, rows: np.ndarray) -> str:
        """What the prior would visibly do, if anything. `rows` are some of the design's columns."""
        if self._is_foreseen:
            return ""
        ratio = self._scale_ratio(len(self.precision.diagonal().nonzero()[0]))
        moved = shrinking(self.estimate, self.shift, terms, rows)
        if self._inflates(ratio) and (ratio > 2 or not moved):
            return f"inflate the dispersion by a factor of {_rounded(ratio)}"
        return moved or self.narrowing(terms, rows)

    def narrowing(self, terms: EstimatedTerms, rows: np.ndarray) -> str:
        tested = [at for block in terms.blocks if block.testable for at in block.positions]
        contrasts = np.hstack([terms.contrasts[tested].T, rows])
        before, after = (_variances(cov, contrasts) for cov in (self.estimate.cov, self.cov))
        lost = 1 - math.sqrt(max((after / before).min(initial=1), 0))
        return f"narrow an interval by {lost:.0%}" if _LIMIT * lost > VISIBLE else ""


def shrinking(
    estimate: Estimate,
    shift: np.ndarray,
    terms: EstimatedTerms,
    rows: np.ndarray,
    visible: float = VISIBLE,
) -> str:
    """Words for the largest shift of a term or a fitted value, if that is visible."""
    most = np.sqrt((shift @ rows) ** 2 / _variances(estimate.cov, rows)).max(initial=0)
    contrasts = terms.contrasts
    moved = replace(estimate, coef=contrasts @ shift, cov=contrasts @ estimate.cov @ contrasts.T)
    alone = moved.coef**2 / moved.cov.diagonal()
    for _, own, _, _, testable in terms.blocks:
        if testable:
            square = alone[own[0]] if len(own) == 1 else moved.wald(np.array(own)) / len(own)
            most = max(most, math.sqrt(abs(square)))
    return shift_text("an estimate", most) if most > visible else ""


def shift_text(what: str, standard_errors: float) -> str:
    return f"move {what} by {_rounded(standard_errors)} standard errors"


def _variances(cov: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    return np.maximum(np.einsum("jn,jn->n", cov @ contrasts, contrasts), 1e-200)


def _rounded(value: float) -> str:
    return f"{value:.2g}" if not 10 <= value < 1e6 else f"{value:,.0f}"


def overshadowed(
    largest: Estimate, supported: Estimate, setup: Specification, level: float, learnt: bool = True
) -> list[str]:
    """The selectable terms, significant at this level, that a wide prior may drop.

    Its scale is Zellner and Siow's if it is `learnt`, and else that of the first choice.
    """
    first, count = fixed_prior(FIRST_CHOICE, setup), setup.observations
    assert first
    if learnt:
        squares = count * supported.coef @ Pull(supported, first).precision @ supported.coef
        form = form_of(priors.zellner_siow(), count)
        prices = np.full(
            len(largest.coef), form.g.log_mode(squares, len(supported.coef) - setup.flat)
        )
    else:
        shares = Pull(largest, first).precision.diagonal() * largest.cov.diagonal()
        prices = -np.log(shares + 1e-300)
    owners, df, found = owners_of(setup.space.layout, largest.columns), min(largest.df, 1e9), []
    for term in sorted(set(owners_of(setup.space.layout, supported.columns).tolist()) - {-1}):
        if width := int((own := owners == term).sum()):
            wald, price = largest.wald(own), prices[own].mean()
            gain = (df + len(owners)) * math.log1p(wald / df) / width
            strong = special.fdtrc(width, df, wald / width) < level
            if strong and math.log(count) + 2 < gain < price + 2 and price > math.log(count) + 4:
                found.append(setup.space.formula.terms[setup.space.free[term]].label)
    return found


class Conflict(NamedTuple):
    """The `harm` that a prior would do, its `remedy`, and the terms that a default overshadows."""

    harm: str
    remedy: Any
    overshadowed: Sequence[str] = ()


def resolve(prior: Any, named: bool, conflict: Conflict, notes: Notes) -> tuple[Any, str]:
    """The prior to use, and why if it is not this one. A `named` prior only warns."""
    harm, remedy, lost = conflict
    if lost and not named:
        notes.warn(
            PriorWarning,
            "Some effects are so large that the prior's scale, which is learnt from them, "
            f"counts against {listing(lost)} despite strong evidence. Use `keep` for those "
            "terms, or priors.normal with an sd for each term.",
        )
    if harm and not named:
        return remedy, f"{prior} would {harm}"
    if harm:
        notes.warn(
            PriorWarning,
            f"The prior conflicts with the data: {prior} is used as asked, but it may {harm}. "
            f"Leave `prior` out, or compare with priors.{remedy}.",
        )
    return prior, ""
