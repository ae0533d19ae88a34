"""The result of `bic` and `glm` for times to an event."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special

from bayesglm import _limits
from bayesglm._core.response.families.cox import Cox
from bayesglm._core.response.families.survival import SurvivalResponse
from bayesglm._core.response.new_rows import PredictionRows
from bayesglm._core.response.prediction import MOST_DRAWS
from bayesglm._core.response.row_draws import crossed_index
from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.predictive_check import PredictiveCheck
from bayesglm._core.results.report import CoefficientView
from bayesglm._core.results.summary import Table
from bayesglm._errors import DataError, check_choice, check_number
from bayesglm._methods.regression.result import RegressionAverage
from bayesglm._methods.regression.survival.baseline import CoxPredictions
from bayesglm._methods.regression.survival.prediction import (
    AcceleratedPredictions,
    SurvivalPredictions,
)
from bayesglm._methods.regression.survival.replication import check_times


class SurvivalAverage(RegressionAverage):
    """An average of survival models, as returned by `bic` and `glm` for a ``Surv()`` response."""

    @property
    def _response(self) -> SurvivalResponse:
        return cast(SurvivalResponse, self._setup.response)

    def _predictions(
        self, rows: PredictionRows, posterior: Any, random: bool
    ) -> SurvivalPredictions:
        kind = CoxPredictions if isinstance(self._setup.family, Cox) else AcceleratedPredictions
        return kind(setup=self._setup, rows=rows, options=posterior.options, posterior=posterior)

    def _survival_at(self, newdata: Any = None, **arguments: Any) -> SurvivalPredictions:
        return cast(SurvivalPredictions, self._predictions_at(newdata, **arguments))

    def _curves_at(
        self, newdata: Any, times: Any, kind: str = "credible", **arguments: Any
    ) -> tuple[SurvivalPredictions, pd.Index]:
        check_choice("kind", kind, ("credible", "prediction"))
        if kind == "prediction":
            raise DataError("Survival is a probability, so it has only kind='credible'.")
        at, response = self._survival_at(newdata, **arguments), self._response
        if times is None:
            labels = pd.Index(
                np.unique(response.y[response.count * response.event > 0]), name="time"
            )
        else:
            labels = _read_times(times, min(response.start.min(), 0))
            at.check_times(labels.to_numpy())
        if 24 * len(labels) * len(at.rows.index) > _limits.DRAW_BYTES:
            raise DataError(
                f"{len(at.rows.index):,} rows at {len(labels):,} times would take too much memory. "
                "Pass fewer rows, or fewer `times`."
            )
        return at, labels

    def _deviances(self) -> tuple[float, float]:
        return self._survival_at(completed=True).deviances()

    def _data_facts(self) -> dict[str, str]:
        facts, response = super()._data_facts(), self._response
        events = f"{response.count @ response.event:,.0f}"
        added = {"Events": events + f" (n is {self.nobs:,})" * (events != f"{self.nobs:,}")}
        if strata := self._space.formula.strata:
            labels = " and ".join(own.label for own in strata)
            added["Strata"] = f"{response.stratum.max() + 1:,}, by {labels}"
        items, after = list(facts.items()), list(facts).index("Observations") + 1
        return dict([*items[:after], *added.items(), *items[after:]])

    @property
    def _rows_counted(self) -> float:
        return int(self._response.count.sum())

    def _facts(self) -> dict[str, str]:
        sampled = self._prior and self._has_scales
        return super()._facts() | ({"Scale prior": "flat on log scale"} if sampled else {})

    def _tables(self, view: CoefficientView) -> list[Table]:
        """A Cox model with no terms has only its baseline."""
        return super()._tables(view) if self._names else []

    def _residual_view(self) -> tuple[np.ndarray, np.ndarray, str]:
        used = self._response.count > 0
        event, left = self._response.event[used], self.resid.to_numpy()[used]
        deviance = 2 * special.kl_div(event, np.maximum(event - left, 1e-300))
        scaled = np.sign(left) * np.sqrt(np.maximum(deviance, 0))
        return self.fittedvalues.to_numpy()[used], scaled, "Deviance residual"

    def _plots_of_terms(self) -> dict[str, Callable[["Axes | None", Any], "Figure"]]:
        def survival(ax: "Axes | None", terms: Any) -> "Figure":
            from bayesglm._methods.regression.survival.plot import plot_survival

            return plot_survival(self._survival_at(completed=True), self._fitted_sources, ax, terms)

        return super()._plots_of_terms() | {"survival": survival}

    @property
    def resid(self) -> pd.Series:
        """Martingale residuals: each row's event, 1 or 0, less its averaged cumulative hazard."""
        at = self._survival_at()
        return pd.Series(self._response.event - at.expected_events(), at.rows.index, name="resid")

    def ppc(self, discrepancy: Any = "chisq") -> PredictiveCheck:
        """Compare the data with times simulated from the average, and censored as the data were.

        Parameters
        ----------
        discrepancy : {"chisq", "deviance", "freeman_tukey"} or callable
            A named one compares the events with their expected numbers, in five periods of time by
            three levels of risk. A function gets the times, censored or not, and if it takes two
            arguments what `predict` would give, and returns a number.

        Returns
        -------
        check
            With `pvalue`, the share of simulations at least as discrepant, and `plot()`.
        """
        return check_times(self._survival_at(completed=True), discrepancy)

    def predict(
        self,
        newdata: Any = None,
        *,
        which: str = "mean",
        times: Any = None,
        model: str = "average",
        offset: Any = None,
        exposure: Any = None,
    ) -> Any:
        """The average of the models' predictions.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default, the rows that were fitted. A row with a blank gets NaN, unless the fit had
            ``missing="impute"``.
        which : {"mean", "linear", "survival"}
            The first is the median time, or for ``"cox"`` the hazard relative to the average row.
            The others are the linear predictor, and the probability of no event by each time.
        times : number or list of numbers, optional
            For ``"survival"``. By default, the times of the events.
        model : {"average", "best", "median"}
            Average over models, or use `best_model` or `median_model` alone.
        offset, exposure : str or array, optional
            For `newdata`. They are needed if the fit had them, unless it named a column that
            `newdata` has too.

        Returns
        -------
        Series or DataFrame
            For ``"survival"``, a frame with a column for each time.

        Examples
        --------
        >>> from bayesglm import bic, datasets
        >>> fit = bic("Surv(time, status) ~ age + sex", datasets.load("lung"), family="cox")
        >>> fit.predict({"age": [60, 60], "sex": [1, 2]}, which="survival", times=365).round(2)
        time   365
        0     0.35
        1     0.52
        """
        given: dict[str, Any] = {"model": model, "offset": offset, "exposure": exposure}
        if not _wants_curves(which, times):
            return self._predict(newdata, which, **given)
        at, labels = self._curves_at(newdata, times, **given)
        values = at.mean_survival(labels.to_numpy(float))
        return pd.DataFrame(at.rows.spread(values), at.rows.index, labels)

    def predict_interval(
        self,
        newdata: Any = None,
        *,
        kind: str = "credible",
        alpha: float = 0.05,
        which: str = "mean",
        times: Any = None,
        model: str = "average",
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Predictions with equal-tailed intervals, in the columns `mean`, `lower` and `upper`.

        For ``which="survival"`` the index is by row and time, and a Cox model's intervals include
        the uncertainty of its baseline hazard.

        Parameters
        ----------
        kind : {"credible", "prediction"}
            For what `predict` gives, or for a new time to the event, which ``"cox"`` lacks.
        alpha : float
            The probability outside the interval.
        weights : str or array, optional
            They do not change a new time's distribution.

        The other parameters are those of `predict`.
        """
        given: dict[str, Any] = {"model": model, "offset": offset, "exposure": exposure}
        if not _wants_curves(which, times):
            return self._interval(newdata, kind, alpha, which, weights, **given)
        check_number("alpha", alpha, below=1)
        at, labels = self._curves_at(newdata, times, kind, **given)
        drawn = at.by_chain(at.grid.step_for(min(at.affordable_draws, MOST_DRAWS / 2)))
        values, levels = labels.to_numpy(float), [alpha / 2, 1 - alpha / 2]
        limits = np.hstack(
            [np.quantile(own, levels, 2) for own in at.survival(drawn, values, True)]
        )
        table = at.rows.spread(np.dstack([at.mean_survival(values), *limits])).reshape(-1, 3)
        return pd.DataFrame(table, _by_time(at.rows.index, labels), ["mean", "lower", "upper"])

    def predict_draws(
        self,
        newdata: Any = None,
        *,
        kind: str = "credible",
        which: str = "mean",
        times: Any = None,
        model: str = "average",
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Draws of what `predict` averages, or of a new time to the event.

        The parameters are those of `predict_interval`.

        Returns
        -------
        DataFrame
            Indexed by chain and draw as `draws` is, with a column for each row, or for each row
            and time. The curves of a Cox model of over 1,000 rows may have only some of the draws.
        """
        given: dict[str, Any] = {"model": model, "offset": offset, "exposure": exposure}
        if not _wants_curves(which, times):
            return self._draws_by_row(newdata, kind, which, weights=weights, **given)
        at, labels = self._curves_at(newdata, times, kind, **given)
        grid = at.grid.thinned(step := at.grid.step_for(at.affordable_draws))
        columns = _by_time(at.rows.index, labels)
        grid.check_memory(len(columns), "predictions", "Pass fewer rows, or fewer `times`.")
        table = np.vstack([*at.survival(at.by_chain(step), labels.to_numpy(float), True)])
        return pd.DataFrame(at.rows.spread(table).reshape(-1, grid.size).T, grid.labels, columns)


def _wants_curves(which: str, times: Any) -> bool:
    check_choice("which", which, ("mean", "linear", "survival"))
    if which != "survival" and times is not None:
        raise DataError("`times` goes with which='survival'.")
    return which == "survival"


def _read_times(times: Any, earliest: float) -> pd.Index:
    try:
        values = np.atleast_1d(times)
    except ValueError:
        values = np.zeros(0)
    numeric = values.dtype.kind in "iuf" and values.ndim == 1 and len(values)
    if not (numeric and np.isfinite(values).all() and values.min() >= earliest):
        raise DataError(
            "`times` must be a number or a list of numbers, as in times=[180, 365], each finite "
            f"and at least {round(earliest, 100) + 0:g}."
        )
    return pd.Index(values, name="time")


def _by_time(index: pd.Index, times: pd.Index) -> pd.MultiIndex:
    return crossed_index(index, times).set_names([*index.names, "time"])
