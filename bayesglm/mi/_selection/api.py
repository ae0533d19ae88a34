"""Model selection and averaging on imputed or synthetic sets (Kinney 2007, chapter 5)."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from bayesglm._core.formula.sources import caller_variables
from bayesglm._core.posterior.coefficients import CoefficientPosterior, ScoredPosterior
from bayesglm._core.response.checks.conflict import FIRST_CHOICE
from bayesglm._core.response.families.exponential import ExponentialFamily
from bayesglm._core.results.call import repeatable
from bayesglm._core.sampling.options import IMPUTATION, Options
from bayesglm._errors import DataError, DataWarning, Notes, QuietNotes, check_choice, listing
from bayesglm._methods.regression import warnings
from bayesglm._methods.regression.assessment import assess
from bayesglm._methods.regression.fitting import by_criterion, by_prior, check_prior
from bayesglm._methods.regression.pooling import InformationLoss, with_pooled_likelihood
from bayesglm._methods.regression.preparation import RegressionSetup
from bayesglm._methods.regression.result import RegressionAverage
from bayesglm.mi._pooling.fits import Stack, sets_call
from bayesglm.mi._selection.augmentation import WARMUP, Augmentation, AugmentedPosterior
from bayesglm.mi._selection.evidence import PooledProblem
from bayesglm.mi._selection.imputer import check_congenial, imputer_terms, read_imputer
from bayesglm.mi._selection.pooled_fit import pool_fits
from bayesglm.mi._selection.redrawing import Redrawing
from bayesglm.mi._sets import Imputations, read_sets

_METHODS = {
    "augment": "data augmentation",
    "bic": "BIC on the copies",
    "bic_redrawn": "BIC on redrawn data",
}


class SyntheticAverage(RegressionAverage):
    """An average of regressions on synthetic copies. Fitted values and checks use the first."""

    _tempers = False

    def __init__(self, *regression: Any, source: str) -> None:
        self._source = source
        super().__init__(*regression)

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"Synthetic data": self._source}


@repeatable("mi.select")
def select(
    formula: str,
    sets: Imputations,
    *,
    method: str = "augment",
    imputer: str | Sequence[str] | None = None,
    family: Any = "gaussian",
    prior: Any = None,
    keep: str | Sequence[str] | None = None,
    select: bool = True,
    models: Sequence[str] | None = None,
    model_prior: Any = None,
    link: str | None = None,
    dispersion: str | None = None,
    weights: str | None = None,
    freq_weights: str | None = None,
    offset: str | None = None,
    exposure: str | None = None,
    missing: str = "drop",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> RegressionAverage:
    """Average regressions over models, from imputed or synthetic sets.

    Parameters
    ----------
    formula : str
        The largest model.
    sets : Imputations
        Of any design, but not of a whole population.
    method : {"augment", "bic", "bic_redrawn"}
        ``"augment"`` averages the posterior of `bayesglm.glm` over draws of what the real data may
        have been. The others approximate the real data's BIC, from the copies or from such draws.
        Sets that are not partially synthetic give one likelihood, from their pooled estimates and
        total covariance. ``"augment"`` is then `bayesglm.glm` on that, and ``"bic"`` is
        `bayesglm.bic`.
    imputer : str or list of str, optional
        The formula that drew each synthetic column, in order. Sets from `synthesize` know theirs.
        For others it is taken to be saturated, with a warning.
    prior : optional
        For ``"augment"``. The default is that of `bayesglm.glm`, judged on the first copy.
    draws, warmup, chains : int, optional
        For ``"augment"``, 4 chains of 2,500 by default. Every 10 draws the data are drawn afresh,
        and `warmup` draws, by default 10, are passed over.

    The other parameters are those of `bayesglm.glm`, with columns given by name.

    Returns
    -------
    result
        The model average, as from `bayesglm.glm` or `bayesglm.bic`, with `fmi`.

    Examples
    --------
    >>> from bayesglm import datasets, mi
    >>> sets = mi.synthesize(datasets.load("marks"), "statistics", m=20, seed=1)
    >>> fit = mi.select("statistics ~ .", sets, seed=1)
    >>> bool(fit.inclusion["algebra"] > 0.9)
    True
    """
    if isinstance(formula, Imputations):
        raise DataError("In `select`, as in `glm`, the formula comes first, and then the sets.")
    scope, notes = caller_variables(), Notes()
    _check_sets(read_sets(sets))
    check_choice("method", method, _METHODS)
    if method != "augment" and prior is not None:
        raise DataError(f"method={method!r} has no `prior` on coefficients. Use 'augment'.")
    options = Options.read(draws, warmup, chains, None, seed, progress, executor)
    call = sets_call(sets, scope, locals())
    check_prior(FIRST_CHOICE if prior is None else prior, call.family, "mcmc")
    stack = Stack.read(sets, call, aliased=True)
    setup = stack.first_set()
    records = read_imputer(sets, imputer, setup.space.formula, scope, notes)
    check_congenial(records, setup.space.formula, sets, notes)
    whole_rank = len(setup.estimable) == len(setup.origin) or setup.space.layout.listed is not None
    redraws = (
        sets.design == "synthetic" and isinstance(call.family, ExponentialFamily) and whole_rank
    )
    pooled = pool_fits(stack, setup, sets._rule, QuietNotes() if redraws else notes)
    fmi = pooled.fmi(setup)
    if not redraws:
        if method == "bic_redrawn":
            raise DataError(
                "method='bic_redrawn' is for partially synthetic sets, with no aliased columns and "
                "the family of a generalised linear model. Use 'augment' or 'bic'."
            )
        shared = *with_pooled_likelihood(setup, pooled, sets._rule.scale), options, notes
        found = by_prior(*shared, prior) if method == "augment" else by_criterion(*shared)
        source = f"{len(sets)}, of the design {sets.design!r}, pooled as one likelihood"
        return found.result(notes, InformationLoss(fmi, "Sets", source))
    named = prior is not None
    if method == "augment":
        prior = prior if named else FIRST_CHOICE
        options = replace(options, warmup=WARMUP if warmup is None else options.warmup)
    # The set-up's cross-products are an average copy's, so the first copy needs its own surrogate.
    log_dispersion = setup.start_log_dispersion
    surrogate = setup.rows.likelihood().expand(0 * setup.origin[None], log_dispersion)
    prior, assessment = assess(setup, (surrogate, log_dispersion), options, notes, prior, named)
    posterior: CoefficientPosterior
    if method == "augment":
        problem = Augmentation(
            layout=setup.space.layout,
            products=setup.products,
            rows=setup.rows,
            redrawing=Redrawing.of(stack, setup),
            prior=prior,
            warmup=options.warmup,
        )
        fixed = replace(options, warmup=0, draws=options.draws or options.first_draws)
        posterior = AugmentedPosterior.find(problem, fixed)
    else:
        held = imputer_terms(records, setup.space.formula, sets)
        posterior = _by_bic(stack, setup, held, method == "bic_redrawn", options)
    source = f"{sets.m} copies; {_METHODS[method]}"
    loss = InformationLoss(fmi, "Synthetic data", source)
    return SyntheticAverage(setup, prior, posterior, assessment, notes, loss, source=source)


def _check_sets(sets: Imputations) -> None:
    if sets.population:
        raise DataError(
            "Population data have no sampling error by which to weigh a model. To take the rows as "
            "a sample of some larger population, make the sets with population=False."
        )
    _ = sets._rule


def _by_bic(
    stack: Stack, setup: RegressionSetup, held: list[int], redrawn: bool, options: Options
) -> ScoredPosterior:
    judges, notes = stack.rows, stack.notes
    if redrawn:
        redrawing = Redrawing.of(stack, setup)
        rng = np.random.Generator(options.stream(IMPUTATION, 2))
        judges = [redrawing.rows(rng) for _ in judges]
    problem = PooledProblem.over(stack, setup, judges, np.isin(setup.space.free, held))
    posterior = ScoredPosterior.find(problem, "auto", options)
    warnings.check_scored(setup, posterior, None, notes)
    found, terms = posterior.over_models, setup.space.formula.terms
    hidden = [t for t in problem.overlooked(found.ranking.models[0]) if found.inclusion[t] < 0.25]
    if hidden and not redrawn:
        labels = listing(terms[setup.space.free[term]].label for term in hidden)
        notes.warn(
            DataWarning,
            f"The copies on average favour {labels}, which this approximation leaves out. It is "
            "weak at moderate effects; prefer method='augment'.",
        )
    return posterior
