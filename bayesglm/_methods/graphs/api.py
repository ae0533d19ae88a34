"""The public functions."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from bayesglm import _limits, priors
from bayesglm._core.formula.sources import Sources, caller_variables
from bayesglm._core.posterior.from_chains import ChainPosterior
from bayesglm._core.results.call import repeatable
from bayesglm._core.sampling.options import Options
from bayesglm._core.space.space import ModelSpace
from bayesglm._errors import (
    ConvergenceWarning,
    DataError,
    FormulaError,
    Notes,
    check_choice,
    check_flag,
)
from bayesglm._methods.graphs import warnings
from bayesglm._methods.graphs.conditional_gaussian import ConditionalGaussianSampler, look_alikes
from bayesglm._methods.graphs.constants import is_chordal
from bayesglm._methods.graphs.gaussian import ConstantsMethod, GaussianSampler, PrecisionPrior
from bayesglm._methods.graphs.imputation import ImputingSampler
from bayesglm._methods.graphs.observations import scatter_of
from bayesglm._methods.graphs.patterns import Patterns
from bayesglm._methods.graphs.problem import Interactions
from bayesglm._methods.graphs.reading.cells import CellSummaries
from bayesglm._methods.graphs.reading.matrix import labelled_matrix, read_covariance
from bayesglm._methods.graphs.reading.rows import read_rows
from bayesglm._methods.graphs.results import ConditionalGaussianAverage, GaussianAverage
from bayesglm._methods.graphs.terms import GraphTerms, read_graph_formula, vertices_of

_SMALL_GRAPH = 12
_LEAST_A = 0.1
_WORST_ERROR = 0.05


@repeatable("ggm")
def ggm(
    formula: str = "~ .^2",
    data: Any = None,
    *,
    cov: Any = None,
    nobs: int | None = None,
    means: Any = None,
    freq_weights: Any = None,
    prior: Any = None,
    space: str = "all",
    model_prior: Any = None,
    keep: str | Sequence[str] | None = None,
    select: bool = True,
    models: Sequence[str] | None = None,
    missing: str = "drop",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> GaussianAverage:
    """Average Gaussian graphical models: which variables depend on which, given the rest.

    Parameters
    ----------
    formula : str
        Its pairs are the candidate edges. ``~ .^2`` has all, ``~ .^2 - a:b`` forbids one, and
        ``~ (a + log(b) + c)^2`` chooses the variables.
    data : DataFrame or dict, optional
        Names that are not its columns are looked up among the caller's variables.
    cov : DataFrame, optional
        A labelled covariance or correlation matrix, in place of `data`.
    nobs : int, optional
        The number of rows that `cov` was computed from.
    means : Series or dict, optional
        The means that go with `cov`. Only predictions need them.
    freq_weights : str or array, optional
        The number of observations that each row of `data` stands for.
    prior : optional
        ``priors.partial_correlation(a)``, by default with a = 1, or ``priors.g_wishart(df)``.
    space : {"all", "decomposable"}
        All graphs, or those in which every cycle of four or more edges has a chord.
    keep : str or list of str, optional
        Edges that every graph has.
    missing : {"drop", "raise", "impute"}
        Drop incomplete rows with a warning, refuse them, or use them by drawing their blanks in
        the chain. That takes the blanks to be missing at random, and `fmi` says what they cost.

    The other parameters are those of `glm`.

    Returns
    -------
    result
        The model average, with `inclusion` by edge, `graph()`, `partial_corr`, `precision`,
        `covariance`, `mean`, `predict(newdata, target=...)`, `logpdf()` and `sample()`.

    Examples
    --------
    >>> from bayesglm import datasets, ggm
    >>> fit = ggm("~ .^2", datasets.load("marks"), seed=1)
    >>> sorted(fit.graph()["mechanics"])
    ['algebra', 'vectors']
    >>> round(fit.predict({"algebra": 60}, target="statistics").item())
    52
    """
    check_choice("space", space, ("all", "decomposable"))
    check_choice("missing", missing, ("drop", "raise", "impute"))
    options, notes = Options.read(draws, warmup, chains, None, seed, progress, executor), Notes()
    if cov is None and nobs is not None:
        raise DataError("nobs goes with `cov`. With `data`, its rows are counted.")
    if cov is None and means is not None:
        raise DataError("means goes with `cov`. With `data`, they are those of its rows.")
    if cov is not None and freq_weights is not None:
        raise DataError("freq_weights go with `data`. With `cov`, their sum is `nobs`.")
    extras = {"freq_weights": freq_weights}
    if cov is None:
        sources = Sources(data, caller_variables())
    else:
        sources = Sources(labelled_matrix(cov, data), {}, "cov")
    parsed = read_graph_formula(formula, sources, extras, notes)
    vertices = vertices_of(parsed, with_squares=False)
    prior = priors.partial_correlation() if prior is None else prior
    precision_prior = _read_prior(prior, len(vertices.terms))
    if cov is None:
        found = read_rows(vertices, sources, extras, missing, notes, mixed=False)
    else:
        found = read_covariance(vertices, sources, nobs, means, notes)
    terms = GraphTerms(parsed, found.variables, found.levels, select=select)
    graphs = terms.space(keep, models, model_prior, notes)
    sampler = GaussianSampler(
        layout=graphs.layout,
        scatter=scatter_of(found.products[0]),
        df=found.count - 1,
        pairs=np.array([terms.named[at].continuous for at in graphs.live], np.intc).reshape(-1, 2),
        free=graphs.is_free,
        prior=precision_prior,
        chordal=space == "decomposable",
    )
    if found.rows and found.blanks:
        sampler = ImputingSampler.like(sampler, Patterns.of(found.rows))
    if sampler.chordal:
        _check_decomposable(sampler, graphs)
    if sampler.constants_by is ConstantsMethod.TABULATED and sampler.table[1] > _WORST_ERROR:
        notes.warn(
            ConvergenceWarning,
            f"Under {prior}, the prior's constants of some dense graphs are uncertain by "
            f"{sampler.table[1]:.0%}, and so are their odds. A larger `a` has better ones.",
        )
    # A large graph gets fewer draws: each costs more, and its edges' probabilities vary less.
    share = min(1, max(0.2, _SMALL_GRAPH / len(vertices.terms)))
    warmup = round(share * options.warmup) if warmup is None else options.warmup
    options = replace(options, first_draws=round(share * options.first_draws), warmup=warmup)
    return GaussianAverage(
        data=found,
        terms=terms,
        space=graphs,
        prior=prior,
        posterior=ChainPosterior.find(sampler, options),
        names=graphs.labels,
        owners=list(range(len(graphs.live))),
        notes=notes,
    )


def _read_prior(prior: Any, variables: int) -> PrecisionPrior:
    if isinstance(prior, priors.g_wishart):
        return PrecisionPrior(df=prior.df)
    if not isinstance(prior, priors.partial_correlation):
        raise DataError(
            f"prior must be priors.partial_correlation(a) or priors.g_wishart(df), not {prior!r}."
        )
    if prior.a != 1:
        if variables > _limits.TABULATED_VARIABLES:
            raise DataError(
                f"{prior} serves at most {_limits.TABULATED_VARIABLES} variables, not {variables}. "
                "Use a=1, or for weaker edges priors.g_wishart with a larger df."
            )
        if prior.a < _LEAST_A:
            raise DataError(
                f"partial_correlation: a must be at least {_LEAST_A}. Below that, much of the "
                "prior is closer to ±1 than floating point can tell."
            )
    return PrecisionPrior(a=prior.a, gamma=(0.001, 0.001))


def _check_decomposable(sampler: GaussianSampler, graphs: ModelSpace) -> None:
    """Changing one edge at a time reaches every decomposable graph, provided that the smallest
    or the largest graph is decomposable."""
    layout = graphs.layout
    if layout.listed is not None or not layout.terms:
        for model in np.zeros((1, 0), bool) if layout.listed is None else layout.listed:
            if not is_chordal(sampler.joined(model)):
                raise FormulaError(
                    f"{graphs.label(model)} is not decomposable: it has a cycle with no chord. "
                    "Use space='all'."
                )
    elif not any(is_chordal(sampler.joined(np.full(layout.terms, end))) for end in (False, True)):
        raise FormulaError(
            "Neither the kept edges nor all the candidates make a decomposable graph. Keep a chord "
            "of each kept cycle, or use space='all'."
        )


@repeatable("cgm")
def cgm(
    formula: str = "~ .^2",
    data: Any = None,
    *,
    counts: Any = None,
    means: Any = None,
    cov: Any = None,
    freq_weights: Any = None,
    space: str = "graphical",
    homogeneous: bool = False,
    prior: Any = None,
    model_prior: Any = None,
    keep: str | Sequence[str] | None = None,
    select: bool = True,
    models: Sequence[str] | None = None,
    missing: str = "drop",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
    temperatures: Sequence[float] | None = None,
) -> ConditionalGaussianAverage:
    """Average conditional Gaussian models: graphs of discrete and continuous variables together.

    Parameters
    ----------
    formula : str
        Its pairs are the candidate edges, as in `ggm`. Columns that are not numeric, and
        ``factor(x)``, are discrete.
    counts : Series, optional
        In place of `data`, the number of rows in each cell. Its index has the discrete variables.
    means, cov : DataFrame, optional
        With `counts`, the continuous variables' means by cell, and their covariances by cell and
        variable, with the divisor n − 1. ``groupby(...).mean()`` and ``.cov()`` give those forms.
    space : {"graphical", "hierarchical"}
        Choose edges, each graph with all the interactions that it allows; or choose the
        interactions themselves.
    homogeneous : bool
        Whether all cells of the discrete variables share one covariance matrix.
    prior : optional
        ``priors.student_t(scale, df)``, by default with scale 1 and 3 degrees of freedom.
    missing : {"drop", "raise"}
        Drop incomplete rows with a warning, or refuse them.

    The other parameters are those of `ggm` and `glm`.

    Returns
    -------
    result
        The model average, as from `ggm` but by cell, with `cell_probabilities` and `interactions`.

    Examples
    --------
    >>> from bayesglm import cgm, datasets
    >>> fit = cgm("~ .^2", datasets.load("iris"), seed=1)
    >>> flower = {"petal_length": 4.2, "petal_width": 1.3}
    >>> fit.predict(flower, target="species").idxmax(axis=1).item()
    'versicolor'
    """
    scope, extras = caller_variables(), {"freq_weights": freq_weights}
    cells = None
    if any(own is not None for own in (counts, means, cov)):
        if data is not None or freq_weights is not None:
            raise DataError(
                "Pass `data` and any `freq_weights`, or `counts`, `means` and `cov`, not both."
            )
        cells = CellSummaries.of(counts, means, cov)
    sources = Sources(cells.frame, {}, "means") if cells else Sources(data, scope)
    check_choice("space", space, ("graphical", "hierarchical"))
    check_flag("homogeneous", homogeneous)
    if isinstance(missing, str) and missing == "impute":
        raise DataError(
            "cgm cannot impute blanks. Pass missing='drop', or if the discrete variables can be "
            "left out, use ggm(missing='impute')."
        )
    check_choice("missing", missing, ("drop", "raise"))
    prior = priors.student_t() if prior is None else prior
    if not isinstance(prior, priors.student_t):
        raise DataError(f"The prior of cgm must be priors.student_t(scale, df), not {prior!r}.")
    options = Options.read(draws, warmup, chains, temperatures, seed, progress, executor)
    notes, hierarchical = Notes(), space == "hierarchical"
    parsed = read_graph_formula(formula, sources, extras, notes)
    vertices = vertices_of(parsed, with_squares=hierarchical)
    if cells:
        found = cells.read(vertices, notes)
    else:
        found = read_rows(vertices, sources, extras, missing, notes, mixed=True)
    found = found.in_partial_units()
    rules = {"hierarchical": hierarchical, "homogeneous": homogeneous, "select": select}
    terms = GraphTerms(parsed, found.variables, found.levels, **rules)
    varying = {i.continuous[0] for i in terms.interactions if i.is_square and i.discrete}
    warnings.check_cell_variances(found, {found.variables[at] for at in varying})
    warnings.check_separation(found, notes)
    graphs = terms.space(keep, models, model_prior, notes)
    if graphs.free and models is None and graphs.prior == priors.uniform():
        warnings.check_small_cells(found, notes)
    interactions = Interactions(terms, found, graphs)
    sampler = ConditionalGaussianSampler(
        layout=graphs.layout,
        problem=interactions.problem(prior),
        neighbours=look_alikes(found, [terms.named[at] for at in graphs.free]),
    )
    posterior = ChainPosterior.find(sampler, options)
    sampler.check_room(posterior.over_models.mixture[0], notes)
    return ConditionalGaussianAverage(interactions, prior=prior, posterior=posterior, notes=notes)
