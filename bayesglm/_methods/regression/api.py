"""The public functions."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from bayesglm._core.formula.sources import Sources, caller_variables
from bayesglm._core.response.checks.conflict import FIRST_CHOICE
from bayesglm._core.response.families.catalogue import for_dispersion, read_family
from bayesglm._core.response.specification import RegressionCall
from bayesglm._core.results.call import repeatable
from bayesglm._core.sampling.options import Options
from bayesglm._errors import Notes, check_choice, check_number
from bayesglm._methods.regression import warnings
from bayesglm._methods.regression.blanks.imputation import Completion, impute
from bayesglm._methods.regression.fitting import by_criterion, by_prior, check_prior
from bayesglm._methods.regression.preparation import prepare
from bayesglm._methods.regression.result import RegressionAverage

_IMPUTE = "To use the rows with blank predictors, pass missing='impute'."
_METHODS = ("auto", "enumeration", "mcmc")


@repeatable("bic")
def bic(
    formula: str,
    data: Any = None,
    *,
    family: Any = "gaussian",
    keep: str | Sequence[str] | None = None,
    select: bool = True,
    models: Sequence[str] | None = None,
    model_prior: Any = None,
    link: str | None = None,
    dispersion: str | None = None,
    weights: Any = None,
    freq_weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
    criterion: str = "bic",
    nobs: float | None = None,
    missing: str = "drop",
    method: str = "auto",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
    temperatures: Sequence[float] | None = None,
) -> RegressionAverage:
    """Average maximum-likelihood fits, each weighed by exp(−BIC/2) times its model prior.

    BIC is −2 log L + k log n, where k counts a model's estimable coefficients.

    Parameters
    ----------
    criterion : {"bic", "aic", "aicc"}
        The last two give Akaike weights, which are not probabilities. Their k also counts an
        estimated dispersion, as in R.
    nobs : float, optional
        The n of the penalty. By default the rows, times their frequencies and binomial trials;
        for survival, the events.
    method : {"auto", "enumeration", "mcmc"}
        ``"auto"`` fits every model if that takes up to about ten seconds, and otherwise searches
        them by MCMC.

    The other parameters are those of `glm`.

    Returns
    -------
    result
        The model average, with `inclusion`, `models`, `params`, `summary()`, `plot()` and
        `predict()`.

    Examples
    --------
    >>> from bayesglm import bic, datasets
    >>> fit = bic("low ~ .", datasets.load("birthweight"), family="binomial")
    >>> fit.best_model
    'low ~ lwt + ptd + ht'
    >>> print(round(fit.inclusion["ptd"], 2))
    0.94
    """
    sources = Sources(data, caller_variables())
    check_choice("method", method, _METHODS)
    check_choice("criterion", criterion, ("bic", "aic", "aicc"))
    nobs = None if nobs is None else check_number("nobs", nobs, above=1)
    options = Options.read(draws, warmup, chains, temperatures, seed, progress, executor)
    family = for_dispersion(read_family(family, link), formula, dispersion, sources.scope)
    notes = Notes()
    own, setup, loss, imputed = _read_data(RegressionCall.of(locals()), options)
    found = by_criterion(own, setup, options, notes, method, criterion, nobs)
    return found.result(notes, loss, imputed)


@repeatable("glm")
def glm(
    formula: str,
    data: Any = None,
    *,
    family: Any = "gaussian",
    prior: Any = None,
    keep: str | Sequence[str] | None = None,
    select: bool = True,
    models: Sequence[str] | None = None,
    model_prior: Any = None,
    link: str | None = None,
    dispersion: str | None = None,
    weights: Any = None,
    freq_weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
    missing: str = "drop",
    method: str = "auto",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
    temperatures: Sequence[float] | None = None,
) -> RegressionAverage:
    """Average generalised linear models, fully Bayesian.

    Parameters
    ----------
    formula : str
        The largest model, in R's syntax. A term enters whole, and only with the formula's terms
        that it contains. A formula is code: do not build one from untrusted text.
    data : DataFrame or dict, optional
        Names that are not its columns are looked up among the caller's variables.
    family : str or statsmodels family
        ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"negative_binomial"``, ``"gamma"``,
        ``"student_t"``, ``"beta_binomial"``, ``"multinomial"`` or ``"ordinal"``.
        An ordinal response holds numbers, or categories in a stated order. For a response
        ``Surv(time, event)``: ``"cox"``, ``"weibull"``, ``"lognormal"`` or ``"loglogistic"``. For
        counts with a zero part, as in ``y ~ a + b | c``: ``"zero_inflated_poisson"``,
        ``"zero_inflated_negative_binomial"``, ``"hurdle_poisson"`` or
        ``"hurdle_negative_binomial"``.
    prior : optional
        On the coefficients, from `bayesglm.priors`. By default ``unit_information()``, or
        ``zellner_siow()`` if the effects are too large for that. The result's `prior` says which.
    keep : str or list of str, optional
        The smallest model: terms that every model has, with the terms that they contain.
    select : bool
        If False, fit the formula's model alone.
    models : list of str, optional
        Average over just these right sides, each with the kept terms added.
    model_prior : optional
        From `bayesglm.priors`: ``uniform()``, ``bernoulli`` or ``beta_binomial``. The default is
        the first, or ``beta_binomial(1, 1)`` with over 100 terms or more columns than rows.
    link : {"logit", "probit", "cloglog"}, optional
        For the binomial, and the first two for the ordinal. The Gaussian's link is the identity,
        and the others' the logarithm.
    dispersion : str, optional
        For the Gaussian, terms for log σ, such as ``"z + f"``. They are selected on their own, and
        are labelled as in ``dispersion(z)``.
    weights, freq_weights, offset, exposure : str or array, optional
        A column's name or a value for each row. `weights` are precisions, or the trials of a
        binomial proportion; `freq_weights` count repeated rows; log `exposure` joins the offset.
    missing : {"drop", "raise", "impute"}
        Drop incomplete rows once for all models, with a warning, or refuse them. Or use the rows
        whose predictors have blanks, taking those to be missing at random.
    method : {"auto", "enumeration", "mcmc"}
        Enumeration is exact, and is possible for the Gaussian family under every prior but
        ``normal``. ``"auto"`` uses it if it takes up to about ten seconds.
    draws, warmup, chains : int, optional
        By default 4 chains warm up for 600 draws each. They then make from 2,500 to 25,000 each,
        until no inclusion probability has a Monte Carlo error above 0.004.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same result on any number of workers.
    progress : bool, optional
        By default a bar appears after two seconds, in a terminal or a notebook.
    executor : concurrent.futures.Executor, optional
        Where chains and slices of an enumeration run. By default, local threads.
    temperatures : sequence of float, optional
        Couple each chain with hotter ones, such as ``(1, 2, 4, 8)``, to cross between modes.

    Returns
    -------
    result
        The model average, with `inclusion`, `models`, `params`, `summary()`, `plot()` and
        `predict()`.

    Examples
    --------
    >>> from bayesglm import datasets, glm
    >>> births = datasets.load("birthweight")
    >>> fit = glm("low ~ .", births, family="binomial", seed=1)
    >>> fit.median_model
    'low ~ lwt + ptd + ht'
    >>> fit.predict(births.head(2)).round(1).tolist()
    [0.2, 0.2]
    """
    sources = Sources(data, caller_variables())
    check_choice("method", method, _METHODS)
    family = for_dispersion(read_family(family, link), formula, dispersion, sources.scope)
    check_prior(FIRST_CHOICE if prior is None else prior, family, method)
    options = Options.read(draws, warmup, chains, temperatures, seed, progress, executor)
    notes = Notes()
    own, setup, loss, imputed = _read_data(RegressionCall.of(locals()), options)
    return by_prior(own, setup, options, notes, prior, method).result(notes, loss, imputed)


def _read_data(call: RegressionCall, options: Options) -> Completion:
    check_choice("missing", call.missing, ("drop", "raise", "impute"))
    if call.missing == "impute":
        found = impute(call, options)
    else:
        setup = prepare(replace(call, remedy=_IMPUTE))
        found = Completion(setup, setup)
    warnings.check_bounded(found.own)
    return found
