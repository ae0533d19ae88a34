"""The members that every model average has."""

import copy
import math
import re
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesglm._core.formula.sources import caller_variables
from bayesglm._core.posterior.model_probabilities import ModelPrior, Sampled, model_prior
from bayesglm._core.posterior.protocol import ModelPosterior
from bayesglm._core.results import export, report
from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.assessment import Assessment
from bayesglm._core.results.call import Call
from bayesglm._core.results.comparing.observations import PointwiseLikelihood
from bayesglm._core.results.summary import Summarised, Summary, Table
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._core.sampling.options import Options
from bayesglm._core.space.space import ModelSpace
from bayesglm._errors import (
    ConvergenceWarning,
    DataError,
    FormulaError,
    Notes,
    check_choice,
    check_count,
    check_number,
    warn,
)

_FEWEST_VISITS = 10


class ModelAverage(Summarised):
    """A posterior over models and their coefficients. A method supplies the abstract members.

    `owners` has each coefficient's position among the live terms, or −1 for an intercept.
    """

    _call: Call  # The public function sets it.
    _assessment = Assessment()
    _tempers = True  # Whether a warning may suggest `temperatures`.

    def __init__(
        self,
        *,
        space: ModelSpace,
        prior: Any,
        posterior: ModelPosterior[Any],
        names: list[str],
        owners: list[int],
        notes: Notes,
    ) -> None:
        self._space, self._prior = space, prior
        self._names, self._owners = export.distinct(names), np.array(owners, int)
        self._data_notes = tuple(notes)
        self._adopt(posterior, notes)

    def _adopt(self, posterior: Any, notes: Notes) -> None:
        """Take the first posterior or a longer one, and warn if its chains have not converged."""
        self._posterior, self._notes = posterior, notes
        if isinstance(self._over_models, Sampled):
            labels = [self._space.formula.terms[term].label for term in self._space.free]
            self._over_models.check(labels, notes, self._tempers)

    @property
    def _options(self) -> Options:
        return self._posterior.options

    @property
    def _over_models(self) -> Any:
        return self._posterior.over_models

    @property
    @abstractmethod
    def _is_bic(self) -> bool:
        """Whether the log evidence is minus half of BIC, or of another such criterion."""

    @property
    def _criterion(self) -> str:
        """The information criterion that weighs the models, if one does."""
        return self._posterior.sampler.criterion_name if self._is_bic else ""

    @property
    @abstractmethod
    def _has_scales(self) -> bool:
        """Whether the summary needs draws, to report a dispersion."""

    @abstractmethod
    def _samples(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Models, coefficients and other parameters, shaped (chain, draw, ...)."""

    @abstractmethod
    def _facts(self) -> dict[str, str]:
        """The method's lines at the head of the summary."""

    @abstractmethod
    def _tables(self, view: report.CoefficientView) -> list[Table]:
        """The body of the summary."""

    @abstractmethod
    def _residual_view(self) -> tuple[np.ndarray, np.ndarray, str]:
        """Fitted values, scaled residuals and their name."""

    @property
    def _coefs(self) -> np.ndarray:
        values = self._drawn[1]
        return values.reshape(values.shape[0] * values.shape[1], -1)[:, : len(self._names)]

    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients' mean and covariance."""
        centred = self._coefs - self._coefs.mean(axis=0)
        return self._coefs.mean(axis=0), centred.T @ centred / len(centred)

    def _exact_quantiles(self, levels: np.ndarray) -> np.ndarray | None:
        """By coefficient and level, or None if they must come from draws."""
        return None

    @property
    def _all_owners(self) -> np.ndarray:
        """`owners` for every parameter, with −2 for one that is no coefficient and has no term."""
        return np.r_[self._owners, np.full(len(self._drawn[2]) - len(self._owners), -2)]

    def _median_faults(self) -> list[str]:
        """Ways in which the median model misleads."""
        return []

    @property
    def _prior_text(self) -> str:
        text = str(self._prior or f"none: {self._criterion} weighs maximum-likelihood fits")
        text = re.sub(r"\d\.\d{8,}\b", lambda match: f"{float(match[0]):.4g}", text)
        return report.with_reason(text, self._assessment.prior_reason)

    def _own_plots(self) -> dict[str, Callable[["Axes | None"], "Figure"]]:
        """The method's kinds of plot."""
        return {}

    def _plots_of_terms(self) -> dict[str, Callable[["Axes | None", Any], "Figure"]]:
        """Those of the method's kinds that take `terms`."""
        return {}

    @cached_property
    def _drawn(self) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """The draws of the models and of all parameters, and the parameters' names."""
        models, coefs, others = self._samples()
        values = np.concatenate([coefs, *(value[..., None] for value in others.values())], axis=2)
        return models, values, export.distinct([*self._names, *others])

    def _means_within(self, model: np.ndarray) -> np.ndarray:
        """Of the draws that are in this model, or if there are none the averaged coefficients."""
        models, values, _ = self._drawn
        within = values[(models == model).all(axis=2)]
        return within.mean(axis=0) if len(within) else self.params.to_numpy()

    @cached_property
    def _prior_over_models(self) -> ModelPrior:
        return model_prior(self._space.layout, self._options)

    @property
    def _best(self) -> np.ndarray:
        ranking = self._over_models.ranking
        if ranking.best_visits < _FEWEST_VISITS:
            warn(
                ConvergenceWarning,
                f"The best model had only {ranking.best_visits} of the draws, so better ones may "
                "have been missed. The average and the median model do not suffer from this.",
            )
        return ranking.models[0]

    @property
    def _median(self) -> np.ndarray:
        return self._space.median(self._over_models.inclusion)

    def _posterior_of(self, model: str) -> Any:
        """The posterior over all models, or within the best or the median model."""
        check_choice("model", model, ("average", "best", "median"))
        if model == "average":
            return self._posterior
        flags = self._best if model == "best" else self._median
        self._space.check_width(flags)
        return self._posterior.alone(flags)

    @property
    def _inclusion(self) -> np.ndarray:
        return self._space.with_kept(self._over_models.inclusion, 1)

    def _by_term(self, values: np.ndarray, kept: float, name: str) -> pd.Series:
        index = pd.Index(self._space.labels, name="term")
        return pd.Series(self._space.with_kept(values, kept), index, name=name)

    def __repr__(self) -> str:
        terms, median = len(self._space.live), self.median_model
        return f"<Model average of {terms} terms, by {self.method}; median model: {median}>"

    @property
    def formula(self) -> str:
        """The formula of the largest model, as it was given."""
        return self._call.formula

    @property
    def method(self) -> str:
        """``"enumeration"`` or ``"mcmc"``."""
        return self._over_models.method

    @property
    def prior(self) -> Any:
        """The prior on the parameters that was used, or None for BIC.

        Passing it back as `prior` gives the same fit. If the default gave way to the data, the
        summary says why.
        """
        return self._prior

    @property
    def model_prior(self) -> Any:
        """The prior on models that was used. Passing it back gives the same fit."""
        return self._space.prior

    @property
    def checks(self) -> pd.DataFrame:
        """The checks of fit that apply: each one's `statistic`, whether it `passed`, and `advice`.

        They are made on the largest model, and each failure was also a `FitWarning`. Graphical
        models have none.
        """
        return self._assessment.frame()

    @property
    def inclusion(self) -> pd.Series:
        """Each term's posterior probability of being in the model, or its sum of Akaike weights."""
        return self._by_term(self._over_models.inclusion, 1, "inclusion")

    @property
    def inclusion_mcse(self) -> pd.Series:
        """The Monte Carlo standard error of `inclusion`, which is 0 when that is exact."""
        return self._by_term(self._over_models.mcse, 0, "mcse")

    @cached_property
    def _model_table(self) -> pd.DataFrame:
        ranking = self._over_models.ranking
        table = {
            "model": [self._space.label(model) for model in ranking.models],
            "probability": ranking.probability,
            "mcse": ranking.mcse,
            "size": self._space.with_kept(ranking.models, True).sum(axis=1),
        }
        if self._is_bic and ranking.log_evidence is not None:
            table[self._criterion.lower()] = -2 * ranking.log_evidence
        return pd.DataFrame(table)

    @property
    def models(self) -> pd.DataFrame:
        """The best 2,048 models, best first: `model`, `probability`, `mcse`, `size` and `bic`.

        After ``criterion="aic"`` or ``"aicc"``, the last has that name, and the second has the
        Akaike weights.
        """
        return self._model_table.copy()

    @property
    def best_model(self) -> str:
        """The formula of the most probable model."""
        return self._space.as_formula(self._best)

    @property
    def median_model(self) -> str:
        """The formula with the terms whose inclusion probability is above a half."""
        return self._space.as_formula(self._median)

    @property
    def params(self) -> pd.Series:
        """Averaged coefficients. A model without a term counts as zero."""
        return pd.Series(self._moments()[0], self._names, name="params")

    @property
    def bse(self) -> pd.Series:
        """The coefficients' standard deviations, within and between models."""
        variances = np.maximum(self._moments()[1].diagonal(), 0)
        return pd.Series(np.sqrt(variances), self._names, name="bse")

    def cov_params(self) -> pd.DataFrame:
        """The coefficients' covariance matrix, within and between models."""
        return pd.DataFrame(self._moments()[1], self._names, self._names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Equal-tailed intervals of the mixture over models, zeros included.

        As in statsmodels, column 0 has the lower limits and column 1 the upper.
        """
        check_number("alpha", alpha, below=1)
        levels = np.array([alpha / 2, 1 - alpha / 2])
        limits = self._exact_quantiles(levels)
        if limits is None:
            limits = np.quantile(self._coefs, levels, axis=0).T
        return pd.DataFrame(limits, self._names)

    @property
    def draws(self) -> pd.DataFrame:
        """The parameters by chain and draw. After an enumeration, draws are independent."""
        _, values, names = self._drawn
        index = pd.MultiIndex.from_product(map(range, values.shape[:2]), names=["chain", "draw"])
        return pd.DataFrame(values.reshape(len(index), len(names)), index, names, copy=True)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Each parameter's effective sample size `ess` and split `r_hat`."""
        _, values, names = self._drawn
        scales = (np.arange(len(names)) >= len(self._names)) & (values.min(axis=(0, 1)) > 0)
        found = diagnose(np.log(values, out=values.copy(), where=scales))
        return pd.DataFrame({"ess": found.ess, "r_hat": found.r_hat}, names)

    @property
    def acceptance(self) -> pd.Series:
        """The share of each kind of move that was accepted. Empty after an enumeration."""
        rates = self._over_models.run.acceptance if self._over_models.run else {}
        return pd.Series(rates, dtype=float, name="acceptance")

    def bayes_factor(self, a: str | Sequence[str], b: str | Sequence[str] | None = None) -> float:
        """The Bayes factor of model `a` against model `b`, or for the inclusion of the term `a`.

        Models are right sides or formulas, and kept terms are added to them. A term's factor is
        its posterior odds over its prior odds among the allowed models.
        """
        if b is None:
            return self._inclusion_factor(a)
        models = [self._space.flags(model, "bayes_factor") for model in (a, b)]
        for model in models:
            self._space.check_width(model)
            self._space.check_graph(model, "bayes_factor")
        (first, first_error), (second, second_error) = map(self._posterior.log_evidence, models)
        if (error := math.hypot(first_error, second_error)) > 0.1:
            warn(ConvergenceWarning, f"The log of this Bayes factor is uncertain by {error:.2f}.")
        return math.exp(first - second) if first - second < 709 else math.inf

    def _inclusion_factor(self, name: str | Sequence[str]) -> float:
        space, found = self._space, self._over_models
        terms = space.selection.lookup.find(name, "bayes_factor")
        if len(terms) != 1:
            raise FormulaError(f"bayes_factor takes one term or two models, not {name!r} alone.")
        term = space.free.index(terms[0]) if terms[0] in space.free else None
        prior = None if term is None else self._prior_over_models
        remedy = " Compare two models with bayes_factor(a, b) instead."
        if term is None or prior is None or not 0 < prior.odds[term] < math.inf:
            nearly = ", or nearly so" * bool(prior and prior.sampled)
            raise FormulaError(
                f"{name!r} is in every model or in none{nearly}, so it has no Bayes factor."
                + remedy * bool(nearly)
            )
        for chains in filter(None, (found if found.run else None, prior.sampled)):
            shares = chains.inclusion[term], chains.exclusion[term]
            check_odds(repr(name), *shares, chains.mcse[term], remedy)
        inside, outside = float(found.inclusion[term]), float(found.exclusion[term])
        return inside / outside / float(prior.odds[term]) if outside else math.inf

    def extend(self, draws: int) -> Self:
        """A new result, in which each chain has this many more draws."""
        longer = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(longer, name)
        posterior = self._posterior.extended(check_count("draws", draws, 1))
        longer._adopt(posterior, Notes(self._data_notes))
        return longer

    def update(self, formula: str | None = None, **changes: Any) -> Any:
        """Fit again, by the same call with changes.

        Parameters
        ----------
        formula : str, optional
            As in R, ``.`` stands for the same side of the present formula. So ``". ~ . + z"`` adds
            a term, ``". ~ . - a:b"`` removes one, and ``"log(.) ~ ."`` transforms the response.
        **changes
            Any other arguments of the function that made this result, `data` among them. An
            `executor` is not carried over.

        Returns
        -------
        result
            A new model average. Unless `data` is given, it has the data as they were at the fit.

        Examples
        --------
        >>> from bayesglm import bic, datasets
        >>> fit = bic("y ~ Ed + Po1", datasets.load("crime"))
        >>> fit.update(". ~ . + Ineq - Ed").formula
        'y ~ Po1 + Ineq'
        """
        return self._call.again(formula, changes, caller_variables())

    def _log_likelihood(self) -> PointwiseLikelihood:
        """Of each observation, at each draw."""
        raise DataError(
            "A graphical model has no log-likelihood by observation to export. To compare two, "
            "hold some rows out of both and sum their `logpdf`."
        )

    def to_arviz(self, *, log_likelihood: bool = False) -> Any:
        """The draws for ArviZ, which the extra ``bayesglm[arviz]`` installs.

        Parameters
        ----------
        log_likelihood : bool
            Add each observation's, for ``arviz.loo`` and ``arviz.compare``. With many observations
            or many random effects, every group of the result then has only some of the draws.

        Returns
        -------
        InferenceData, or from ArviZ 1.0 on a DataTree
            Its `posterior` has a variable for each column of `draws`. Its `sample_stats` have
            `included`, by term, and `model_size`.

        Examples
        --------
        >>> from bayesglm import datasets, glm
        >>> data = glm("y ~ Ed + Po1", datasets.load("crime")).to_arviz()
        >>> list(data.posterior.data_vars)
        ['Intercept', 'Ed', 'Po1', 'sigma']
        """
        observations = self._log_likelihood() if log_likelihood else None
        models, values, names = self._drawn
        included = self._space.with_kept(models, True)
        return export.to_arviz(values, names, included, self._space.labels, observations)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The priors, terms, coefficients, best models and warnings.

        It prints as text, renders in a notebook, and has `as_latex()`.
        """
        return self._summary(report.CoefficientView(check_number("alpha", alpha, below=1)))

    def _summary(self, view: report.CoefficientView) -> Summary:
        facts = self._facts() | report.space_facts(self._space)
        facts |= report.method_facts(self._over_models, self._options.temperatures, self._criterion)
        if self._space.free:
            facts["Median model"] = self._space.label(self._median)
            if faults := self._median_faults():
                facts["Caution"] = " ".join(faults)
        title = (
            "Model average" if self._space.free else "One model"
        ) + f" by {self._criterion}" * self._is_bic
        return Summary(title, facts, self._tables(view), list(self._notes))

    def plot(
        self, kind: str = "inclusion", ax: "Axes | None" = None, *, terms: Any = None
    ) -> "Figure":
        """Draw the result, and return the matplotlib figure.

        Parameters
        ----------
        kind : str
            ``"inclusion"``, ``"models"`` (the terms of the best models), ``"coef"`` (spike and
            slab), ``"size"``, ``"trace"``, ``"running"`` (means by chain), ``"autocorrelation"``
            or ``"residuals"``; for a table, also ``"cells"`` and ``"total"``; for a table or a
            graphical model, ``"graph"``; for a regression, ``"effect"``; for times to an event,
            ``"survival"``; and for a mixed model, ``"caterpillar"``.
        ax : matplotlib Axes, optional
            Kinds with a panel for each parameter draw only one there.
        terms : str or list of str, optional
            The terms or parameters to show. By default all, or the likeliest that fit. For
            ``"effect"``, a variable to draw the response against, and perhaps a second, each of
            whose levels gets a line. For ``"survival"``, variables whose levels each get a curve.
        """
        from bayesglm._core.results import plots

        space, found, own = self._space, self._over_models, self._own_plots()
        chosen = [terms] if isinstance(terms, str) else terms
        akaike = report.is_akaike(self._criterion)

        def from_draws(plot: Callable[..., "Figure"]) -> "Figure":
            models, values, names = self._drawn
            owners, inclusion = self._all_owners, self._inclusion
            draws = plots.ParameterDraws(space, models, values, names, owners, inclusion)
            return plot(draws, chosen, ax)

        common = {
            "inclusion": lambda: plots.plot_inclusion(space, found, chosen, ax, akaike),
            "models": lambda: plots.plot_models(
                space, found, self._owners, self._means_within, chosen, ax, akaike
            ),
            "coef": lambda: from_draws(partial(plots.plot_coefficients, akaike=akaike)),
            "size": lambda: plots.plot_size(
                found.by_size, self._prior_over_models.by_size, (~space.is_free).sum(), ax, akaike
            ),
            "trace": lambda: from_draws(plots.plot_traces),
            "running": lambda: from_draws(plots.plot_running_means),
            "autocorrelation": lambda: from_draws(plots.plot_autocorrelation),
            "residuals": lambda: plots.plot_residuals(*self._residual_view(), ax),
        }
        common |= {name: partial(plot, ax, terms) for name, plot in self._plots_of_terms().items()}
        check_choice("kind", kind, [*common, *own])
        if kind in own and terms is not None:
            raise DataError(f"The {kind!r} plot does not take `terms`.")
        return own[kind](ax) if kind in own else common[kind]()


def check_odds(name: str, inside: float, outside: float, error: float, remedy: str = "") -> None:
    if not error < 0.25 * min(inside, outside):
        warn(
            ConvergenceWarning,
            f"The chains were almost always on one side for {name}, so its Bayes factor is "
            f"extreme but imprecise.{remedy}",
        )
