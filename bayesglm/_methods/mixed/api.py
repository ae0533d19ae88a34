"""The public function."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from bayesglm import priors
from bayesglm._core.formula.sources import Sources, caller_variables
from bayesglm._core.posterior.from_chains import ChainPosterior
from bayesglm._core.posterior.surrogate import G_PRIORS
from bayesglm._core.response.checks.conflict import FIRST_CHOICE
from bayesglm._core.response.families.catalogue import read_family
from bayesglm._core.response.specification import RegressionCall
from bayesglm._core.results.call import repeatable
from bayesglm._core.sampling.options import Options
from bayesglm._errors import DataError, Notes
from bayesglm._methods.mixed.assessment import assess
from bayesglm._methods.mixed.preparation import prepare
from bayesglm._methods.mixed.result import MixedAverage
from bayesglm._methods.mixed.sampler import MixedSampler

_FIRST_DRAWS = 1_000


@repeatable("glmer")
def glmer(
    formula: str,
    data: Any = None,
    *,
    family: Any = "gaussian",
    prior: Any = None,
    re_prior: priors.half_cauchy | None = None,
    keep: str | Sequence[str] | None = None,
    select: bool = True,
    models: Sequence[str] | None = None,
    model_prior: Any = None,
    link: str | None = None,
    weights: Any = None,
    freq_weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
    missing: str = "drop",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> MixedAverage:
    """Average generalised linear mixed models, over their fixed terms and their random effects.

    Parameters
    ----------
    formula : str
        The largest model, in lme4's syntax: ``y ~ x + (1 + x | subject) + (1 | item)``. ``||``
        makes effects uncorrelated, and ``a/b`` nests b within a. Each random effect is a term of
        its own, labelled ``1 | subject`` or ``x | subject``, and is selected freely.
    family : str or statsmodels family
        ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"negative_binomial"``, ``"gamma"`` or
        ``"ordinal"``. A dispersion is estimated as in `glm`. An ordinal response holds numbers, or
        categories in a stated order.
    prior : optional
        On the fixed coefficients: a g-prior or ``normal``. By default ``unit_information()``,
        or a wider one if effects or the differences between groups are too large for that.
    re_prior : priors.half_cauchy, optional
        On the random effects' standard deviations and correlations.
    keep : str or list of str, optional
        Terms that every model has. ``"x | subject"`` names that slope alone, and in brackets,
        ``"(x | subject)"`` takes the intercept too.
    link : {"logit", "probit", "cloglog"}, optional
        For the binomial. The ordinal takes the first two.
    draws, warmup, chains : int, optional
        By default 4 chains warm up for 600 draws each. They then make from 1,000 to 25,000 each,
        until no inclusion probability has a Monte Carlo error above 0.004.

    The other parameters are those of `glm`.

    Returns
    -------
    result
        The model average, which adds `cov_re`, `random_effects`, ``plot("caterpillar")`` and
        ``predict(newdata, random=True)``.

    Examples
    --------
    >>> from bayesglm import datasets, glmer
    >>> fit = glmer("Reaction ~ Days + (Days | Subject)", datasets.load("sleep"), seed=1)
    >>> fit.best_model
    'Reaction ~ Days + (1 + Days | Subject)'
    >>> round(fit.draws["sd(Days | Subject)"].median())
    6
    """
    sources = Sources(data, caller_variables())
    family = read_family(family, link, mixed=True)
    named, prior = prior is not None, FIRST_CHOICE if prior is None else prior
    re_prior = priors.half_cauchy() if re_prior is None else re_prior
    if not isinstance(prior, (*G_PRIORS, priors.normal)):
        raise DataError(
            "prior must be one of priors.unit_information(), zellner_siow(), hyper_g(), "
            f"inverse_gamma_g() and normal(sd), not {prior!r}."
        )
    if not isinstance(re_prior, priors.half_cauchy):
        raise DataError(f"re_prior must be priors.half_cauchy(...), not {re_prior!r}.")
    options = Options.read(draws, warmup, chains, None, seed, progress, executor)
    notes = Notes()
    call = RegressionCall.of(locals())
    setup, problem = prepare(call, re_prior)
    prior, assessment = assess(setup, problem, named, options, notes)
    if assessment.prior_reason:
        setup, problem = prepare(replace(call, prior=prior), re_prior)
    sampler = MixedSampler(problem, options.warmup > 0)
    if (listed := problem.layout.listed) is not None and len(listed) == 1:
        sampler = sampler.only(listed[0])
    posterior = ChainPosterior.find(sampler, replace(options, first_draws=_FIRST_DRAWS))
    return MixedAverage(setup, posterior, assessment, notes)
