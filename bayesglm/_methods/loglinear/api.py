"""The public function."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from bayesglm import priors
from bayesglm._core.contingency.factors import CODINGS
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.sources import Sources, caller_variables
from bayesglm._core.posterior.surrogate import G_PRIORS
from bayesglm._core.results.call import repeatable
from bayesglm._core.sampling.options import Options
from bayesglm._core.space.graphs import SPACES
from bayesglm._core.space.space import Selection
from bayesglm._errors import DataError, Notes, check_choice
from bayesglm._methods.loglinear import warnings
from bayesglm._methods.loglinear.assessment import assess
from bayesglm._methods.loglinear.design.cliques import with_cliques
from bayesglm._methods.loglinear.design.dependence import read_structures
from bayesglm._methods.loglinear.design.derived_terms import select_terms
from bayesglm._methods.loglinear.design.preparation import prepare
from bayesglm._methods.loglinear.design.reading import read_table
from bayesglm._methods.loglinear.design.table import CENSORED, UNSEEN, ObservedTable
from bayesglm._methods.loglinear.result import TableAverage
from bayesglm._methods.loglinear.samplers import build_sampler


@repeatable("loglin")
def loglin(
    formula: str,
    data: Any = None,
    *,
    prior: Any = None,
    model_prior: Any = None,
    keep: str | Sequence[str] | None = None,
    select: bool = True,
    models: Sequence[str] | None = None,
    space: str = "hierarchical",
    missing: bool | str = False,
    censored: Any = None,
    zeros: Any = None,
    unseen: Any = None,
    levels: Mapping[str, Any] | None = None,
    coding: str = "sum",
    method: str = "auto",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
    temperatures: Sequence[float] | None = None,
) -> TableAverage:
    """Average hierarchical log-linear models of a contingency table, which may be incomplete.

    Parameters
    ----------
    formula : str
        The largest model. ``count ~ A*B*C`` reads a table, and ``~ A*B*C`` counts one row per
        person. A term implies those that it contains, and the factors' main effects are always
        kept. A combination with no row counts 0, and a blank count is unseen. An expression of the
        factors, or a column that they determine, describes the cells and is selectable: a number,
        such as ``I(A*B)``, is a score, and anything else, such as ``I(A == B)``, is a factor.
    data : DataFrame or dict, optional
        Names that are not its columns are looked up among the caller's variables.
    prior : optional
        From `bayesglm.priors`: a g-prior, ``separate_scales``, ``normal``, or for a saturated model
        ``dirichlet``. By default ``inverse_gamma_g()``, or ``separate_scales()`` if that would
        shrink a clear effect or the total; with ``missing=True``, ``normal(sqrt(3))``; and for one
        saturated model with ``missing="mar"``, ``dirichlet(1)``.
    space : {"hierarchical", "graphical", "decomposable"}
        The models to average. A graphical model has an interaction of some factors exactly when it
        has all their pairs, and a decomposable one also has a chord in every cycle of four or more.
        In those spaces the formula, `keep` and `models` name edges: ``~ .^2`` allows every graph,
        and a triangle brings its three-way term. `model_prior` is then on the edges.
    missing : {False, "raise", "drop", "mar", True}
        For blank levels: refuse them, drop those people, take the answers to be missing at
        random, or model the non-response. With True, ``R(col)`` says whether `col` was answered,
        and ``R1`` is short for ``R(Y1)``.
    censored : str or array, optional
        A boolean column. In these cells the true count is at most the one recorded.
    zeros : str, array, dict or list of dicts, optional
        Cells that are impossible: a boolean column, or levels such as ``{"A": "no", "B": "yes"}``.
        ``[]`` says that none is, so that no column is taken to be determined by the others.
    unseen : str, array, dict or list of dicts, optional
        Cells that nobody could observe, such as ``{"S1": 0, "S2": 0}``, given as for `zeros`.
    levels : dict, optional
        Factors whose levels are dependent, each with ``priors.car`` or ``priors.distance``.
    coding : {"sum", "treatment", "helmert"}
        How coefficients are reported. It changes nothing else.
    method : {"auto", "mcmc", "bic"}
        ``"auto"`` is ``"mcmc"``, which is fully Bayesian. ``"bic"`` weighs maximum-likelihood fits.

    The other parameters are those of `glm`.

    Returns
    -------
    result
        The model average, as from `glm`, with `cells`, `total()`, `proportion()`, `bounds()`,
        `sensitivity()` and `graph()`.

    Examples
    --------
    >>> from bayesglm import datasets, loglin
    >>> fit = loglin("count ~ (S1 + S2 + S3 + eth)^2", datasets.load("spina_bifida"), seed=1)
    >>> list(fit.graph().edges)
    [('S2', 'S3')]
    >>> round(fit.total().median, -2)
    700.0
    >>> poll = loglin("count ~ Y1*Y2 + R1*R2", datasets.load("plebiscite"), missing=True, seed=1)
    >>> round(poll.proportion(Y1="yes", Y2="yes").mean, 2)
    0.89
    >>> grades = {"a": [1, 1, 1, 2, 2, 2, 3, 3, 3], "b": [1, 2, 3] * 3}
    >>> grades["n"] = [50, 12, 5, 10, 40, 14, 3, 11, 45]
    >>> agree = loglin("n ~ a + b + I(a == b)", grades, coding="treatment", method="bic")
    >>> round(float(agree.params["I(a == b)[T.True]"]), 1)
    1.6
    """
    sources = Sources(data, caller_variables())
    check_choice("method", method, ("auto", "mcmc", "bic"))
    check_choice("space", space, SPACES)
    check_choice("coding", coding, CODINGS)
    missing = _read_missing(missing)
    options = Options.read(draws, warmup, chains, temperatures, seed, progress, executor)
    notes = Notes()
    cells = {"censored": censored, "unseen": unseen, "zeros": zeros}
    parsed, table = read_table(formula, sources, cells, missing, coding, notes)
    if space != "hierarchical":
        parsed = with_cliques(parsed, table.factors, space, notes)
    selection = select_terms(parsed, table, keep, select, models).within(space)
    structures = read_structures(levels, table.factors, notes)
    if method == "bic" and (prior is not None or structures):
        raise DataError("method='bic' is maximum likelihood, so it takes no `prior` or `levels`.")
    named = prior is not None
    if method != "bic":
        obstacle = _against_dirichlet(parsed, table, selection, bool(structures))
        one_model = len(selection.kept) == len(parsed.terms)
        prior = _default_prior(missing, one_model and not obstacle) if prior is None else prior
        _check_prior(prior, obstacle)
    if isinstance(prior, priors.dirichlet):
        selection = Selection.read(parsed, None, False, None, hierarchical=True)
    setup = prepare(table, selection, model_prior, prior, structures, notes)
    sampler = build_sampler(setup, options)
    prior, assessment = assess(setup, sampler, named, options, notes)
    if assessment.prior_reason:
        setup = prepare(table, selection, model_prior, prior, structures, notes)
        sampler = build_sampler(setup, options)
    posterior = sampler.find_posterior(options)
    caveat = warnings.check(setup, posterior, notes)
    return TableAverage(setup, caveat, assessment, posterior=posterior, notes=notes)


def _read_missing(missing: Any) -> bool | str:
    if isinstance(missing, bool | np.bool_):
        return bool(missing)
    if not (isinstance(missing, str) and missing in ("raise", "drop", "mar")):
        raise DataError(f"missing must be False, 'raise', 'drop', 'mar' or True, not {missing!r}.")
    return missing


def _default_prior(missing: bool | str, saturated: bool) -> Any:
    if missing is True:
        return priors.normal(math.sqrt(3))
    return priors.dirichlet(1) if missing == "mar" and saturated else priors.inverse_gamma_g()


def _against_dirichlet(
    formula: Formula, table: ObservedTable, selection: Selection, tied: bool
) -> str:
    """Why a Dirichlet prior cannot be used, if it cannot."""
    if derived := [own.label for own in table.factors.derived]:
        return f"it is on the cells' probabilities, and has no coefficient for {derived[0]}"
    if len(formula.terms[-1].variables) < len(formula.predictors) or selection.models is not None:
        return f"it is for the saturated model alone, as in '~ {'*'.join(table.factors.labels)}'"
    if table.has(UNSEEN) or table.has(CENSORED):
        return "it leaves unseen and censored cells undetermined"
    if table.factors.indicator_of:
        return "it is for missing='mar', without response indicators"
    return "it cannot go with `levels`" if tied else ""


def _check_prior(prior: Any, against_dirichlet: str) -> None:
    if not isinstance(prior, (*G_PRIORS, priors.separate_scales, priors.normal, priors.dirichlet)):
        hint = " Pass that in `levels`." * isinstance(prior, priors.car | priors.distance)
        raise DataError(
            "prior must be one of priors.inverse_gamma_g(), separate_scales(), unit_information(), "
            f"zellner_siow(), hyper_g(), normal(sd) and dirichlet(alpha), not {prior!r}.{hint}"
        )
    if prior == priors.dirichlet("auto"):
        raise DataError("priors.dirichlet('auto') is for crosstab. Give loglin a number.")
    if isinstance(prior, priors.dirichlet) and against_dirichlet:
        raise DataError(f"priors.dirichlet() cannot be used here: {against_dirichlet}.")
