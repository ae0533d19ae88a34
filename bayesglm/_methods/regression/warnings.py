"""Checks for fits that are infinite, perfect or improper."""

from functools import partial

import numpy as np

from bayesglm._core.posterior.coefficients import DrawnPosterior, ScoredPosterior
from bayesglm._core.posterior.jump import JumpSampler
from bayesglm._core.posterior.scored import BicProblem
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.workers import interruptibly
from bayesglm._errors import DataError, DataWarning, Notes, PriorWarning
from bayesglm._methods.regression.linear import LinearProblem, linear_problem
from bayesglm._methods.regression.preparation import RegressionSetup

_SEPARATED = {
    "binomial": "The data show separation: some predictors tell successes from failures exactly",
    "poisson": "The data show separation: some predictors pick out rows whose counts are all zero",
}
_SEPARATED["negative_binomial"] = _SEPARATED["poisson"]


def check_scored(
    setup: RegressionSetup, posterior: ScoredPosterior, prior: object, notes: Notes
) -> None:
    problem, layout = posterior.sampler, setup.space.layout
    if isinstance(problem, LinearProblem):
        if _is_doubtful(problem, posterior.over_models.ranking.models[0]):
            notes.warn(
                DataWarning,
                "The best model is a perfect fit, or nearly: it leaves under 1e-10 of the sum of "
                "squares, and less than 1e-13 cannot be resolved. Standard errors and the other "
                "terms' probabilities are unreliable. Move the dominant effect into an offset.",
            )
    elif (share := posterior.moments.doubtful) > 1e-9:
        cause = _SEPARATED.get(setup.family.name, "Some fits did not converge")
        notes.warn(
            DataWarning,
            f"{cause}. Models that hold {share:.2g} of the probability have no finite maximum-"
            "likelihood estimate, so averaged coefficients and standard errors mean little. "
            "glm() gives finite ones.",
        )
    widest = layout.widths(posterior.over_models.ranking.models[:1])[0] if prior is None else 0
    # Among more columns than rows, a search finds close fits to noise long before saturation.
    share = 0.25 if layout.columns > setup.rows.observations else 0.75
    if setup.family.has_scale and layout.terms and widest > share * setup.rows.observations:
        notes.warn(
            DataWarning,
            f"The best model has {widest} coefficients for {setup.rows.observations:g} rows. BIC "
            "favours nearly saturated models there; glm() does not.",
        )


def check_proper(setup: RegressionSetup, options: Options) -> None:
    """Refuse what would leave σ² with an improper posterior under independent normal priors."""
    if setup.family.name != "gaussian":
        return
    layout = setup.space.layout
    if options.temperatures[-1] >= setup.observations / 2 > 1:
        raise DataError("Under priors.normal(), temperatures must stay below half the rows.")
    fits = layout.listed is None and layout.columns == layout.max_columns
    if fits and _is_doubtful(linear_problem(setup, None, 0), np.ones(layout.terms, bool)):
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
    if setup.family.name not in _SEPARATED:
        return
    problem, found = posterior.sampler, posterior.over_models
    assert isinstance(problem, JumpSampler)
    models, weights = found.mixture
    model = models[weights.argmax()]
    adrift = problem.g_prior.random and not gave_way
    if adrift:
        model = models[problem.layout.widths(models).argmax()] | model
        model = model if problem.layout.widths(model) <= problem.layout.max_columns else models[0]
    start = *problem.start_point, 1, 0
    fitter = BicProblem(problem.layout, problem.products, problem.rows, *start)
    if not interruptibly(posterior.options, [partial(_is_doubtful, fitter, model)])[0]:
        return
    cause = _SEPARATED[setup.family.name]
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
