"""The results of `ggm` and `cgm`."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.sources import has_rows
from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.average import ModelAverage
from bayesglm._core.results.networks import build_graph, plot_graph
from bayesglm._core.results.predictive_check import PredictiveCheck
from bayesglm._core.results.report import best_model_tables
from bayesglm._core.results.summary import Table
from bayesglm._core.sampling.chains import evenly
from bayesglm._core.sampling.options import CHECK, IMPUTATION, PREDICTION, check_memory, read_seed
from bayesglm._errors import DataError, check_choice, check_count, check_number
from bayesglm._methods.graphs.distributions import Distributions
from bayesglm._methods.graphs.joint import JointPredictor, RowCompletion, find_targets, read_given
from bayesglm._methods.graphs.observations import GraphData
from bayesglm._methods.graphs.prediction import (
    RowPredictor,
    count_known,
    find_target,
    read_cases,
    without,
)
from bayesglm._methods.graphs.replication import predictive_check
from bayesglm._methods.graphs.terms import GraphTerms

_MOST_VALUES = 10**7
_FEWEST_DRAWS = 200
_LONGEST_MODEL = 30


class GraphAverage(ModelAverage):
    """An average of graphical models. A Gaussian one is a conditional Gaussian with one cell."""

    def __init__(self, data: GraphData, terms: GraphTerms, **shared: Any) -> None:
        self._data, self._terms = data, terms
        super().__init__(**shared)

    @abstractmethod
    def _frame(self, matrices: np.ndarray) -> pd.DataFrame:
        """Label a matrix over the continuous variables, of which each cell has one."""

    # What the base class needs

    _is_bic = _has_scales = False

    def _graph_facts(self, models: str) -> dict[str, str]:
        """The head of the summary, in which `models` names the class of models."""
        data, prior = self._data, str(self._prior)
        form = ", as summaries by cell" if data.encoder else ", as a covariance matrix"
        counted = f"{data.count:,}" + form * (data.rows is None)
        if data.dropped:
            kind = "empty" if data.blanks else "incomplete"
            counted += f" ({data.dropped:,} {kind} row{'s' * (data.dropped > 1)} dropped)"
        if data.blanks:
            counted += f", with {data.blanks:,} blank{'s' * (data.blanks > 1)} imputed"
        by_type = {"Discrete": [v.label for v in data.codings], "Continuous": data.labels}
        facts = {
            kind: ", ".join(names[:12]) + f" and {len(names) - 12} more" * (len(names) > 12)
            for kind, names in by_type.items()
            if names
        }
        return facts | {"Observations": counted, "Models": models, "Parameter prior": prior}

    def _residual_view(self) -> tuple[np.ndarray, np.ndarray, str]:
        if not self._data.continuous:
            raise DataError("No variable is continuous, so there are no residuals.")
        fitted, resid = self._fitted.to_numpy(), self.resid.to_numpy()
        centred = (fitted - self._data.centre) / np.nanstd(fitted + resid, axis=0)
        known = ~np.isnan(resid)
        return centred[known], (resid / np.nanstd(resid, axis=0))[known], "Standardised residual"

    def _best_model_tables(self) -> list[Table]:
        """No table if the models are too long to read, as they are where no graph stands out."""
        if self._space.free and self._over_models.ranking.models[0].sum() > _LONGEST_MODEL:
            return []
        return best_model_tables(self._over_models, self._space.label, criterion="")

    @cached_property
    def _is_edge(self) -> np.ndarray:
        return np.array([self._terms.named[term].is_edge for term in self._space.live], bool)

    def _by_term(self, values: np.ndarray, kept: float, name: str) -> pd.Series:
        return super()._by_term(values, kept, name)[self._is_edge]

    @property
    def _network(self) -> tuple[list[str], dict[tuple[str, str], float]]:
        nodes = [variable.label for variable in self._data.variables]
        terms = (self._terms.named[term] for term in self._space.live)
        pairs = (term.variables for term in terms if term.is_edge)
        edges = zip(pairs, self.inclusion, strict=True)
        return nodes, {(nodes[a], nodes[b]): probability for (a, b), probability in edges}

    def _own_plots(self) -> dict[str, Callable[["Axes | None"], "Figure"]]:
        title = "Dependence given the other variables"
        return {"graph": partial(plot_graph, *self._network, title, hollow=self._data.labels)}

    def _plots_of_terms(self) -> dict[str, Callable[["Axes | None", Any], "Figure"]]:
        return {"density": self._plot_density}

    def _plot_density(self, ax: "Axes | None", terms: Any, given: Any = None) -> "Figure":
        from bayesglm._methods.graphs.density_plot import plot_density

        return plot_density(self._data, self._distributions(), ax, terms, given)

    @cached_property
    def _draws_of(self) -> dict[str, Distributions]:
        return {}

    def _distributions(self, model: str = "average") -> Distributions:
        check_choice("model", model, ("average", "best", "median"))
        if model not in self._draws_of:
            posterior = self._posterior_of(model)
            most = max(_FEWEST_DRAWS, _MOST_VALUES // self._data.products.size)
            values = posterior.run.values.reshape(-1, posterior.run.values.shape[2])
            rng = np.random.Generator(self._options.stream(PREDICTION))
            some = values[evenly(len(values), most)]
            self._draws_of[model] = posterior.sampler.distributions(some, rng)
        return self._draws_of[model]

    @property
    def _units(self) -> np.ndarray:
        return np.outer(self._data.scale, self._data.scale)

    # Public

    @property
    def params(self) -> pd.Series:
        """Averaged partial correlations for `ggm`, and interactions for `cgm`, zeros included."""
        return pd.Series(self._coefs.mean(axis=0), self._names, name="params")

    @property
    def bse(self) -> pd.Series:
        """The standard deviations of `params`, within and between models."""
        return pd.Series(self._coefs.std(axis=0), self._names, name="bse")

    @property
    def nobs(self) -> int:
        """The number of observations that were used."""
        return self._data.count

    @property
    def precision(self) -> pd.DataFrame:
        """The averaged inverse of the covariance matrix, in the data's units."""
        return self._frame(self._distributions().precision.mean(axis=0) / self._units)

    @property
    def covariance(self) -> pd.DataFrame:
        """The averaged covariance matrix, in the data's units."""
        mean = self._distributions().covariance.mean(axis=0)
        return self._frame((mean + mean.swapaxes(1, 2)) / 2 * self._units)

    @property
    def partial_corr(self) -> pd.DataFrame:
        """Each pair's averaged correlation given the other variables. No edge counts as 0."""
        precision = self._distributions().precision
        root = np.sqrt(precision.diagonal(axis1=2, axis2=3))
        scaled = (precision / (root[..., None] * root[..., None, :])).mean(axis=0)
        return self._frame(np.where(np.eye(root.shape[2], dtype=bool), 1, 0 - scaled))

    @cached_property
    def _fitted(self) -> pd.DataFrame:
        return self.predict()

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """In each row that was used, each continuous variable's mean given all the others."""
        return self._fitted.copy()

    @property
    def resid(self) -> pd.DataFrame:
        """The continuous variables less `fittedvalues`. A blank stays blank."""
        values = read_cases(self._data, None).values
        return self._data.centre + self._data.scale * values - self._fitted

    def graph(self, threshold: float = 0.5) -> Any:
        """The networkx graph of the edges that are at least this probable.

        Each edge has its `probability`, which is also its `weight`.
        """
        return build_graph(*self._network, threshold)

    def plot(
        self,
        kind: str = "inclusion",
        ax: "Axes | None" = None,
        *,
        terms: Any = None,
        given: Any = None,
    ) -> "Figure":
        """Draw the result, and return the matplotlib figure.

        Parameters
        ----------
        kind : str
            ``"graph"``, ``"density"`` (predictive distributions), or one of any model average's:
            ``"inclusion"``, ``"models"``, ``"coef"``, ``"size"``, ``"trace"``, ``"running"``,
            ``"autocorrelation"`` and ``"residuals"``.
        ax : matplotlib Axes, optional
            Kinds with several panels draw only the first there.
        terms : str or list of str, optional
            The edges or parameters to show. For ``"density"``, variables: each continuous one gets
            a panel, with a curve for each level of the discrete ones.
        given : dict, optional
            For ``"density"``, values of other variables to condition on.
        """
        if given is None:
            return super().plot(kind, ax, terms=terms)
        if kind != "density":
            raise DataError(f"Only the 'density' plot takes `given`, and not {kind!r}.")
        return self._plot_density(ax, terms, given)

    def predict(
        self,
        newdata: Any = None,
        target: str | Sequence[str] | None = None,
        *,
        model: str = "average",
    ) -> pd.Series | pd.DataFrame:
        """Predict variables from whichever others each row has, averaged over models.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default, the rows that were fitted. Absent columns and blanks are summed over, and
            the target's own values are ignored.
        target : str or list of str, optional
            A continuous variable gives a Series of its conditional means, and a discrete one a
            frame of its levels' probabilities. By default, a frame of each continuous variable.
            A list is predicted jointly, from the variables that are not in it. Its frame has the
            continuous ones' means, and the probability of each combination of the others' levels.
        model : {"average", "best", "median"}
            Average over models, or use `best_model` or `median_model` alone.
        """
        data = self._data
        if has_rows(target):
            targets = find_targets(data, target)
            cases = read_cases(data, newdata, *targets)
            return JointPredictor(data, self._distributions(model), cases).table(targets)
        variable = None if target is None and data.continuous else find_target(data, target)
        cases, draws = read_cases(data, newdata, variable), self._distributions(model)
        if variable in data.codings:
            return RowPredictor(data, draws, cases).probabilities(variable)
        means = {
            v.label: RowPredictor(data, draws, without(data, cases, v)).continuous(v, [])[:, 0]
            for v in ([variable] if variable else data.continuous)
        }
        frame = pd.DataFrame(means, cases.index)
        return frame[variable.label] if variable else frame

    def predict_interval(
        self,
        newdata: Any = None,
        target: str | None = None,
        *,
        kind: str = "credible",
        alpha: float = 0.05,
        model: str = "average",
    ) -> pd.DataFrame:
        """A continuous target's predictions, in the columns `mean`, `lower` and `upper`.

        Parameters
        ----------
        kind : {"credible", "prediction"}
            An equal-tailed interval for the conditional mean, or for a new observation.
        alpha : float
            The probability outside the interval.

        The other parameters are those of `predict`.
        """
        check_choice("kind", kind, ("credible", "prediction"))
        check_number("alpha", alpha, below=1)
        if has_rows(target):
            raise DataError(
                "predict_interval takes one target. Leave the others out of `newdata`, or for a "
                "joint region use sample(n, given=...)."
            )
        variable = find_target(self._data, target)
        if variable in self._data.codings:
            raise DataError(f"{target!r} is discrete. predict() gives its levels' probabilities.")
        cases = read_cases(self._data, newdata, variable)
        predictor = RowPredictor(self._data, self._distributions(model), cases)
        table = predictor.continuous(variable, [alpha / 2, 1 - alpha / 2], kind == "prediction")
        return pd.DataFrame(table, cases.index, ["mean", "lower", "upper"])

    def logpdf(
        self,
        newdata: Any = None,
        target: str | Sequence[str] | None = None,
        *,
        model: str = "average",
    ) -> pd.Series:
        """The log predictive density of what each row has, or of its `target` given the rest.

        A list of targets has their joint density. A discrete variable contributes its probability.
        A row with nothing to score gets NaN. The parameters are those of `predict`.
        """
        data = self._data
        names: Any = target if has_rows(target) else [target]
        targets = [] if target is None else find_targets(data, names)
        cases, draws = read_cases(data, newdata), self._distributions(model)
        if has_rows(target):
            found = JointPredictor(data, draws, cases).joint_log_density(targets)
        else:
            found = RowPredictor(data, draws, cases).log_density(targets[0] if targets else None)
        if targets and len(found) and np.isnan(found).all():
            raise DataError(f"`newdata` has no values of the target {target!r} to score.")
        return pd.Series(found, cases.index, name="logpdf")

    def sample(
        self,
        n: int = 1,
        *,
        given: Any = None,
        seed: int | np.random.Generator | None = None,
        model: str = "average",
    ) -> pd.DataFrame:
        """New rows from the predictive distribution, each from its own draw of the model.

        Parameters
        ----------
        n : int
            The number of rows.
        given : dict, Series or frame of one row, optional
            Values that every row has. The other variables are drawn jointly, given those.
        seed : int or Generator, optional
            Without one, a result gives the same rows each time.
        model : {"average", "best", "median"}
            As in `predict`.

        Examples
        --------
        >>> from bayesglm import datasets, ggm
        >>> fit = ggm("~ .^2", datasets.load("marks"), seed=1)
        >>> rows = fit.sample(10_000, given={"algebra": 60})
        >>> round(float(rows.analysis.corr(rows.statistics)), 1)
        0.2
        """
        count, draws = check_count("n", n, 1), self._distributions(model)
        check_memory(1, count, 32 * len(self._data.variables))
        options = self._options if seed is None else replace(self._options, entropy=read_seed(seed))
        rng = np.random.Generator(options.stream(IMPUTATION))
        if count_known(row := read_given(self._data, given)).any():
            return RowCompletion(self._data, draws, row).sample(count, rng)
        return self._data.frame(*draws.simulate(rng.integers(len(draws), size=count), rng))

    def ppc(self, discrepancy: Any = "chisq") -> PredictiveCheck:
        """Compare the data with data simulated from the average.

        Parameters
        ----------
        discrepancy : {"chisq", "deviance", "freeman_tukey"} or callable
            ``"chisq"`` compares each cell's count, means and covariances with the model's, and
            ``"freeman_tukey"`` its count alone. A function gets a frame of rows, and if it takes
            two arguments also one of their cells' means, and returns a number.
        """
        rng = np.random.Generator(self._options.stream(CHECK))
        return predictive_check(self._data, self._distributions(), discrepancy, rng)
