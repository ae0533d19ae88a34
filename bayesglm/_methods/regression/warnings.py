"""Checks for fits that are infinite, perfect or improper."""

from functools import partial

import numpy as np

from bayesglm._core.posterior.coefficients import DrawnPosterior, ScoredPosterior
from bayesglm._core.posterior.jump import JumpSampler
from bayesglm._core.posterior.scored import BicProblem
from bayesglm._core.response.checks.fitted import named_rows
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.workers import interruptibly
from bayesglm._errors import DataError, DataWarning, Notes, PriorWarning
from bayesglm._methods.regression.linear import LinearProblem, linear_problem
from bayesglm._methods.regression.maximum_likelihood import LikelihoodFits
from bayesglm._methods.regression.preparation import RegressionSetup

_ROWS_FOR_SPREADS = 10


def _cause(setup: RegressionSetup) -> str:
    cause = setup.family.separation
    return f"The data show separation: {cause}" if cause else "Some fits did not converge"


def check_scored(
    setup: RegressionSetup, posterior: ScoredPosterior, prior: object, notes: Notes
) -> None:
    problem, layout = posterior.sampler, setup.space.layout
    name = problem.criterion_name
    whole, parts = (
        ("Akaike weight", "weights") if problem.akaike else ("probability", "probabilities")
    )
    if isinstance(problem, LinearProblem):
        if _is_doubtful(problem, posterior.over_models.ranking.models[0]):
            notes.warn(
                DataWarning,
                "The best model is a perfect fit, or nearly: it leaves under 1e-10 of the sum of "
                "squares, and less than 1e-13 cannot be resolved. Standard errors and the other "
                f"terms' {parts} are unreliable. Move the dominant effect into an offset.",
            )
    elif (share := posterior.moments.doubtful) > setup.family.negligible_doubt:
        cause = _cause(setup)
        notes.warn(
            DataWarning,
            f"{cause}. Models that hold {share:.2g} of the {whole} have no finite maximum-"
            "likelihood estimate, so averaged coefficients and standard errors mean little. "
            "glm() gives finite ones.",
        )
    widest = layout.widths(posterior.over_models.ranking.models[:1])[0] if prior is None else 0
    # Among more columns than rows, a search finds close fits to noise long before saturation.
    share = 0.25 if layout.columns > setup.rows.observations else 0.75
    if setup.family.unbounded and widest * _ROWS_FOR_SPREADS > setup.rows.observations:
        notes.warn(
            DataWarning,
            f"The best model has {widest} coefficients for {setup.rows.observations:g} rows. With "
            "so few, the fitted spreads follow the noise and intervals are too narrow. Use glm().",
        )
    if setup.family.has_scale and layout.terms and widest > share * setup.rows.observations:
        notes.warn(
            DataWarning,
            f"The best model has {widest} coefficients for {setup.rows.observations:g} rows. "
            f"{name} favours nearly saturated models there; glm() does not.",
        )


def check_bounded(setup: RegressionSetup) -> None:
    """Refuse a largest model in which some rows have a variance of zero."""
    if not (setup.family.unbounded and (estimate := LikelihoodFits(setup).largest)):
        return
    eta = setup.predictors_at(estimate.columns, estimate.coef, setup.fitted_columns().T)
    exact = setup.family.exactly_fitted(eta + setup.response.offsets, setup.units)
    if len(rows := np.flatnonzero(exact & (setup.response.count > 0))):
        raise DataError(
            f"The formula fits {named_rows(setup, rows)} exactly, and the dispersion can fall to "
            "zero there, so the likelihood has no maximum. A level of a dispersion term needs "
            "several rows that differ. Merge such levels, or leave the term out."
        )


def check_proper(setup: RegressionSetup, options: Options) -> None:
    """Refuse what would leave σ² with an improper posterior under independent normal priors."""
    if not setup.family.quadratic:
        return
    layout = setup.space.layout
    if options.temperatures[-1] >= setup.observations / 2 > 1:
        raise DataError("Under priors.normal(), temperatures must stay below half the rows.")
    fits = layout.listed is None and layout.columns == layout.max_columns
    if fits and _is_doubtful(linear_problem(setup, None), np.ones(layout.terms, bool)):
        raise DataError(
            "The formula is a perfect fit, so under priors.normal() the residual variance has no "
            "proper posterior. Is the response among the predictors?"
        )


def check_sampled(
    setup: RegressionSetup, posterior: DrawnPosterior, gave_way: bool, notes: Notes
) -> None:
    """Separation matters in the best model; with a random g, in any model.

    If the default prior `gave_way`, other large effects hold g in place.
    """
    if not setup.family.separation:
        return
    problem, found = posterior.sampler, posterior.over_models
    assert isinstance(problem, JumpSampler)
    models, weights = found.mixture
    model = models[weights.argmax()]
    adrift = problem.g_prior.random and not gave_way
    if adrift:
        model = models[problem.layout.widths(models).argmax()] | model
        model = model if problem.layout.widths(model) <= problem.layout.max_columns else models[0]
    surrogate, log_dispersion = problem.start_point
    fitter = BicProblem(
        layout=problem.layout,
        products=problem.products,
        rows=setup.regression_data.rows,
        surrogate=surrogate,
        log_dispersion=log_dispersion,
    )
    if not interruptibly(posterior.options, [partial(_is_doubtful, fitter, model)])[0]:
        return
    cause = _cause(setup)
    if adrift:
        notes.warn(
            PriorWarning,
            f"{cause}. The posterior of g then has very heavy tails or is improper, and the "
            "coefficients may have no mean. Use priors.unit_information() or priors.normal(sd).",
        )
    else:
        notes.warn(DataWarning, f"{cause}. Only the prior limits the size of their coefficients.")


def _is_doubtful(problem: LinearProblem | BicProblem, model: np.ndarray) -> bool:
    *_, (_, _, doubtful) = problem.scorer().fit(model[None].copy(), np.ones(1))
    return bool(doubtful)
