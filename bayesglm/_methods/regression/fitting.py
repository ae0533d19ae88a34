"""From a set-up to its posterior, by an information criterion or under a prior.

`own` is the set-up of the data, which are checked and predicted. The posterior comes from `setup`,
which is the same one unless it stands for several completed sets.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from bayesglm import priors
from bayesglm._core.posterior.akaike import PENALTY, Akaike
from bayesglm._core.posterior.coefficients import (
    CoefficientPosterior,
    DrawnPosterior,
    ScoredPosterior,
)
from bayesglm._core.posterior.jump import JumpSampler
from bayesglm._core.posterior.scored import BicProblem, ScoredProblem
from bayesglm._core.posterior.surrogate import G_PRIORS
from bayesglm._core.response.checks.conflict import FIRST_CHOICE
from bayesglm._core.response.families.categorical import CategoricalFamily
from bayesglm._core.response.families.family import Family
from bayesglm._core.results.assessment import Assessment
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.workers import interruptibly
from bayesglm._errors import DataError, Notes
from bayesglm._methods.regression import warnings
from bayesglm._methods.regression.assessment import assess
from bayesglm._methods.regression.blanks.imputation import Imputed
from bayesglm._methods.regression.cubic_expansion import expansion
from bayesglm._methods.regression.linear import is_conjugate, linear_problem
from bayesglm._methods.regression.parted import PartedAverage
from bayesglm._methods.regression.plateau import PlateauSampler
from bayesglm._methods.regression.pooling import InformationLoss
from bayesglm._methods.regression.preparation import RegressionSetup
from bayesglm._methods.regression.result import RegressionAverage
from bayesglm._methods.regression.survival.result import SurvivalAverage
from bayesglm._methods.regression.unordered import UnorderedAverage
from bayesglm._prior_forms import form_of


class Averaging(NamedTuple):
    setup: RegressionSetup
    prior: Any
    posterior: CoefficientPosterior[Any]
    assessment: Assessment

    def result(
        self, notes: Notes, loss: InformationLoss | None = None, imputed: Imputed | None = None
    ) -> RegressionAverage:
        return _result_type(self.setup.family)(*self, notes, loss, imputed)


def by_criterion(
    own: RegressionSetup,
    setup: RegressionSetup,
    options: Options,
    notes: Notes,
    method: str = "auto",
    criterion: str = "bic",
    nobs: float | None = None,
) -> Averaging:
    penalty, akaike = _read_criterion(criterion, nobs or setup.observations, setup)
    problem: ScoredProblem
    start = None
    if setup.family.quadratic:
        problem = replace(linear_problem(setup, None, penalty), akaike=akaike)
    else:
        [fits] = interruptibly(options, [partial(BicProblem.build, setup.regression_data, penalty)])
        # The cubic costs some fits for each column, so it pays only over many models.
        if 2**fits.layout.terms > fits.layout.columns * 4 and fits.layout.listed is None:
            cubic = expansion(setup, fits.surrogate, fits.log_dispersion, options)
            fits = replace(fits, expansion=cubic)
        problem, start = replace(fits, akaike=akaike), (fits.surrogate, fits.log_dispersion)
    posterior = ScoredPosterior.find(problem, method, options)
    warnings.check_scored(setup, posterior, None, notes)
    _, assessment = assess(own, start if own is setup else None, options, notes)
    own = replace(own, observations=nobs or own.observations)
    return Averaging(own, None, posterior, assessment)


def by_prior(
    own: RegressionSetup,
    setup: RegressionSetup,
    options: Options,
    notes: Notes,
    prior: Any,
    method: str = "auto",
) -> Averaging:
    """With no `prior`, the first choice may give way to the data."""
    named, prior = prior is not None, FIRST_CHOICE if prior is None else prior
    if is_conjugate(setup.family, prior):
        prior, assessment = assess(own, None, options, notes, prior, named)
        scored = ScoredPosterior.find(linear_problem(setup, prior), method, options)
        warnings.check_scored(setup, scored, prior, notes)
        return Averaging(own, prior, scored, assessment)
    warnings.check_proper(setup, options)
    problem = _jump_problem(setup, prior, options)
    start = problem.start_point if own is setup else None
    prior, assessment = assess(own, start, options, notes, prior, named)
    if assessment.prior_reason:
        problem = _jump_problem(setup, prior, options)
    if len(options.temperatures) == 1:
        problem = replace(problem, expansion=expansion(setup, *problem.start_point, options))
    sampled = DrawnPosterior.find(problem, options)
    warnings.check_sampled(setup, sampled, bool(assessment.prior_reason), notes)
    return Averaging(own, prior, sampled, assessment)


def _read_criterion(name: str, nobs: float, setup: RegressionSetup) -> tuple[float, Akaike | None]:
    """The penalty for each coefficient, and any correction to it."""
    if name == "bic":
        return math.log(nobs), None
    akaike = Akaike(int(setup.rows.free_dispersion), nobs if name == "aicc" else math.inf)
    layout = setup.space.layout
    akaike.check(layout.start[0] if layout.listed is None else layout.widths(layout.listed).min())
    return PENALTY, akaike


def _result_type(family: Family) -> type[RegressionAverage]:
    if family.is_timed:
        return SurvivalAverage
    if family.second:
        return PartedAverage
    unordered = isinstance(family, CategoricalFamily) and not family.ordered
    return UnorderedAverage if unordered else RegressionAverage


def _jump_problem(setup: RegressionSetup, prior: Any, options: Options) -> JumpSampler:
    form = form_of(prior, setup.observations)
    data = replace(setup, rows=setup.family.with_prior(setup.rows)).regression_data
    make: Any = JumpSampler.build
    if (loose := setup.family.loose_predictor) is not None:
        make = partial(PlateauSampler.build, loose=setup.predictor == loose)
    build = partial(make, data, form, setup.observations, setup.precision(form))
    return interruptibly(options, [build])[0]


def check_prior(prior: Any, family: Family, method: str) -> None:
    if not isinstance(prior, (*G_PRIORS, priors.normal, priors.raftery)):
        raise DataError(
            "prior must be one of priors.unit_information(), zellner_siow(), hyper_g(), "
            f"inverse_gamma_g(), normal(sd) and raftery(), not {prior!r}."
        )
    if form_of(prior).df and not family.quadratic:
        raise DataError(f"priors.raftery() is for the gaussian family, not the {family.name}.")
    conjugate = is_conjugate(family, prior)
    if method == "enumeration" and not conjugate:
        raise DataError(
            f"Enumeration needs exact evidence, which the {family.name} family under {prior} "
            "lacks. Use method='mcmc', or bic()."
        )
