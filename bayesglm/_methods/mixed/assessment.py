"""A mixed model's prior and fit, compared with its data."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from bayesglm import priors
from bayesglm._core.response.checks.battery import run_checks
from bayesglm._core.response.checks.conflict import (
    FIRST_CHOICE,
    Conflict,
    Pull,
    fixed_prior,
    overshadowed,
    resolve,
)
from bayesglm._core.response.checks.counts import check_zeros
from bayesglm._core.response.checks.estimate import Estimate, pruned
from bayesglm._core.response.checks.fitted import Fitted
from bayesglm._core.response.checks.terms import EstimatedTerms, examined_rows
from bayesglm._core.response.families.exponential import CountFamily
from bayesglm._core.results.assessment import Assessment, Check
from bayesglm._core.sampling.blas import ONE_THREAD
from bayesglm._core.sampling.options import Options
from bayesglm._errors import Notes, PriorWarning
from bayesglm._methods.mixed.pilot import PilotRun
from bayesglm._methods.mixed.preparation import MixedSetup
from bayesglm._methods.mixed.problem import MixedProblem

# The data leave a direction unbounded if the pilot's wide prior gives this share of its precision.
_UNBOUNDED = 0.05
# The pilot's leverages have an error of about a tenth, which would swamp 1 − h beyond this.
_MOST_LEVERAGE = 0.7
# Where a variance is this many times the prior's, the Cauchy's peak at zero traps the chains.
_TRAPPING = 1e4
_HALVINGS = 10


def assess(
    setup: MixedSetup, problem: MixedProblem, named: bool, options: Options, notes: Notes
) -> tuple[Any, Assessment]:
    """The prior to use, and what was found. Unless `named`, the setup has the first choice."""
    if (pilot := PilotRun.run(problem, options)) is None:
        if problem.family.has_scale and not named:
            notes.warn(
                PriorWarning,
                "The largest model fits perfectly, or nearly, so only the prior keeps "
                f"{problem.family.dispersion_name} from zero. Is the response among the "
                "predictors?",
            )
        return setup.prior, Assessment()
    with ONE_THREAD:
        comparison = _MixedDiagnosis(setup, pilot)
        conflict = comparison.conflict(setup.prior)
        checks = comparison.checks()
    prior, reason = resolve(setup.prior, named, conflict, notes)
    return prior, Assessment.announced(reason, checks, notes)


@dataclass(frozen=True)
class _MixedDiagnosis:
    setup: MixedSetup
    pilot: PilotRun

    @cached_property
    def _examined(self) -> np.ndarray:
        problem = self.pilot.problem
        return examined_rows(problem.columns.T, np.flatnonzero(problem.weight), problem.gaussian)

    def _columns(self, estimate: Estimate) -> np.ndarray:
        return self.pilot.problem.columns[:, self._examined][estimate.columns]

    def conflict(self, prior: Any) -> Conflict:
        setup, heavy = self.setup, priors.zellner_siow()
        fixed, first = fixed_prior(prior, setup), fixed_prior(FIRST_CHOICE, setup)
        assert first
        if not (self.pilot.estimate.columns >= setup.flat).any() or not (fixed or prior == heavy):
            return Conflict("", heavy)
        largest, looseness, z = self._bounded(Pull(self.pilot.estimate, first).precision)
        groups = min((len(own.known) for own in setup.groups), default=largest.df)
        share = _cauchy_share(looseness, z, min(max(groups - 2, 3), 1e3))
        too_tight = share > 0.5 or looseness.max(initial=0) > _TRAPPING
        if not fixed:
            harm = "hold an effect between groups near zero" * bool(too_tight)
            return Conflict(harm, self._by_term() if harm else heavy)
        if (pull := Pull(largest, fixed)).is_slight:
            return Conflict("", heavy)
        layout, listed = self.pilot.problem.fixed_layout, setup.space.layout.listed
        layout = layout if listed is None else replace(layout, listed=listed[:, : layout.terms])
        fewer = pruned(largest, layout, math.log(setup.observations))
        harm = Pull(fewer, fixed).harm(EstimatedTerms(setup, fewer.columns), self._columns(fewer))
        # An effect between groups may look weak, and yet be far beyond what the prior allows.
        harm = harm or pull.narrowing(
            EstimatedTerms(setup, largest.columns), self._columns(largest)
        )
        one_scale = not (too_tight or overshadowed(largest, fewer, setup, level=0.05))
        return Conflict(harm, heavy if one_scale else self._by_term())

    def _by_term(self) -> priors.normal:
        """Worth one observation for each term, given the groups, and wide enough for its estimate.

        Terms that screening left out of the pilot take the median.
        """
        estimate = self.pilot.estimate
        terms = EstimatedTerms(self.setup, estimate.columns)
        variances = np.einsum("jk,jk->j", terms.recipes @ estimate.cov, terms.recipes)
        errors, sizes = np.sqrt(self.setup.observations * variances), terms.recipes @ estimate.coef
        spreads = np.maximum(errors, 2 * np.abs(sizes))
        sd = {own.label: float(f"{spreads[own.positions].max():.0e}") for own in terms.blocks}
        if len(sd) < len(self.setup.design.encoder.formula.terms):
            sd["default"] = sorted(sd.values())[len(sd) // 2]
        return priors.normal(sd)

    def _bounded(self, precision: np.ndarray) -> tuple[Estimate, np.ndarray, np.ndarray]:
        """The estimate less any directions of separation, and along each other direction its
        variance over the prior's, and its z.
        """
        estimate = self.pilot.estimate
        slopes = np.flatnonzero(estimate.columns >= self.setup.flat)
        block, first = np.ix_(slopes, slopes), estimate.columns[slopes[0]]
        root = linalg.cholesky(precision[block] + np.diag(1e-10 * precision[block].diagonal()))
        looseness, directions = np.linalg.eigh(root @ estimate.cov[block] @ root.T)
        looseness, towards = np.maximum(looseness, 1e-200), directions.T @ root
        z = towards @ estimate.coef[slopes] / np.sqrt(looseness)
        wide = self.pilot.problem.precision[first, first] / precision[block][0, 0]
        apart = (looseness * wide > _UNBOUNDED) & (not self.setup.family.has_scale)
        shrink = np.eye(len(precision))
        shrink[block] -= (
            0.999 * linalg.solve_triangular(root, directions[:, apart]) @ towards[apart]
        )
        bounded = replace(
            estimate, coef=shrink @ estimate.coef, cov=shrink @ estimate.cov @ shrink.T
        )
        return bounded, looseness[~apart], z[~apart]

    def checks(self) -> list[Check]:
        setup, pilot, estimate = self.setup, self.pilot, self.pilot.estimate
        sensitivity, variance = pilot.covariances(self._examined)
        fitted = Fitted(
            family=setup.family,
            family_parameters=pilot.parameters(),
            estimate=estimate,
            terms=EstimatedTerms(setup, estimate.columns),
            eta=pilot.eta(),
            examined=self._examined,
            columns=self._columns(estimate),
            sensitivity=sensitivity,
            eta_variance=variance,
            parameters=0,
            grouped=True,
        )
        share = float(np.average(fitted.leverage, weights=fitted.frequency))
        # With an effect for nearly every row, the residuals are too small to judge by.
        if share > _MOST_LEVERAGE:
            return []
        fitted = replace(fitted, parameters=share * fitted.count, most_leverage=_MOST_LEVERAGE)
        checks = run_checks(fitted)
        if zeros := _averaged_zeros(fitted):
            return [zeros if own.name == zeros.name else own for own in checks]
        return checks


def _averaged_zeros(fit: Fitted) -> Check | None:
    """The check of zeros, with each row's η moved to where a zero has its posterior mean chance.

    At the mean of η it has less, which in small groups would pass for an excess of zeros.
    """
    if not isinstance(family := fit.family, CountFamily):
        return None

    def chance(eta: np.ndarray) -> np.ndarray:
        return family.zero_probability(fit.rows._replace(eta=eta), fit.trials)

    centre, step = fit.rows.eta, np.sqrt(fit.eta_variance)
    # Where zeros are the rule η is skewed, and the two points would understate their chance.
    target = np.maximum((chance(centre - step) + chance(centre + step)) / 2, chance(centre))
    for _ in range(_HALVINGS):
        step = step / 2
        centre = centre + np.where(chance(centre) > target, step, -step)
    eta = fit.eta.copy()
    eta[fit.examined] = centre
    return check_zeros(replace(fit, eta=eta))


def _cauchy_share(looseness: np.ndarray, z: np.ndarray, df: float) -> float:
    """How much of the loosest direction's precision the Zellner-Siow prior would supply.

    The likelihood is a t, since a variance between groups can grow to explain an effect.
    """
    if not looseness.max(initial=0) > 1:
        return 0
    log_g = np.linspace(-5, math.log((looseness * (1 + z**2)).max()) + 10, 200)
    spread = 1 + np.exp(log_g)[:, None] / looseness
    log_density = -(np.log(spread) + (df + 1) * np.log1p(z**2 / spread / df)).sum(axis=1) / 2
    weights = special.softmax(log_density - (log_g + np.exp(-log_g)) / 2)
    return float(weights @ (1 / spread[:, looseness.argmax()]))
