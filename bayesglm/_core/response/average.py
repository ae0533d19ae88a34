"""The members of a model average that has a response."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.sources import Sources
from bayesglm._core.response.densities import ResponseLikelihood, log_predictive
from bayesglm._core.response.families.exponential import ExponentialFamily
from bayesglm._core.response.median_model import median_faults
from bayesglm._core.response.new_response import check_response, outcomes_of
from bayesglm._core.response.new_rows import PredictionRows, read_rows
from bayesglm._core.response.prediction import Predictions
from bayesglm._core.response.refitting import Refitter
from bayesglm._core.response.row_draws import draws_by_row
from bayesglm._core.response.specification import Specification
from bayesglm._core.results.assessment import explained_share
from bayesglm._core.results.comparing.members import ComparableAverage
from bayesglm._core.results.comparing.observations import PointwiseLikelihood
from bayesglm._core.results.predictive_check import PredictiveCheck
from bayesglm._core.results.report import is_akaike
from bayesglm._core.results.tabulation import TabulatedAverage
from bayesglm._errors import DataError, check_choice, check_number


class ResponseAverage(ComparableAverage, TabulatedAverage):
    """A model average whose predictions all come from draws of its linear predictors."""

    _setup: Specification

    @abstractmethod
    def _predictions(self, rows: PredictionRows, posterior: Any, random: bool) -> Predictions:
        """What this posterior says of these rows, with any `random` effects or without them."""

    @property
    @abstractmethod
    def _parameters(self) -> np.ndarray:
        """The family's, at the centre of their posterior."""

    def _read_rows(self, newdata: Any, given: dict[str, Any], random: bool) -> PredictionRows:
        return read_rows(self._setup, newdata, given, random)

    @property
    def _has_imputed(self) -> bool:
        return False

    @property
    def _fitted_sources(self) -> Sources:
        """The data, with a value in any blank that the fit imputed."""
        return self._call.sources

    def _predictions_at(
        self,
        newdata: Any = None,
        *,
        which: str = "mean",
        model: str = "average",
        random: bool = True,
        completed: bool = False,
        **given: Any,
    ) -> Predictions:
        """The one way from a posterior to rows. `given` has their offset, exposure and weights.

        Imputed blanks are summed over, unless the fitted rows are taken as `completed`.
        """
        check_choice("which", which, ("mean", "linear"))
        setup, posterior = self._setup, self._posterior_of(model)
        rows = read_rows(setup, None, {}) if completed else self._read_rows(newdata, given, random)
        if which == "linear" and setup.family.absorbs_intercept:
            intercept, many = setup.basis.transform[[0]].toarray(), rows.completions
            many = None if many is None else many - intercept
            rows = replace(rows, columns=rows.columns - intercept, completions=many)
        return self._predictions(rows, posterior, random)

    def _predict(self, newdata: Any, which: str, **arguments: Any) -> pd.Series | pd.DataFrame:
        at, family = self._predictions_at(newdata, which=which, **arguments), self._setup.family
        values = at.linear() if which == "linear" else at.expected()
        labels = family.predictors if which == "linear" else family.categories
        if len(labels) > 1:
            return pd.DataFrame(at.rows.spread(values.T), at.rows.index, list(labels))
        return pd.Series(at.rows.spread(values[0]), at.rows.index, name=which)

    def _predictions_of_kind(
        self, newdata: Any, kind: str, which: str, weights: Any, **arguments: Any
    ) -> Predictions:
        check_choice("kind", kind, ("credible", "prediction"))
        if kind == "credible":
            return self._predictions_at(newdata, which=which, **arguments)
        if which == "linear" and not self._setup.family.link.is_identity:
            raise DataError("A new observation is on the response's scale, so use which='mean'.")
        return self._predictions_at(newdata, which=which, weights=weights, **arguments)

    def _draws_by_row(self, newdata: Any, kind: str, which: str, **arguments: Any) -> pd.DataFrame:
        at = self._predictions_of_kind(newdata, kind, which, **arguments)
        return draws_by_row(at, linear=which == "linear", new=kind == "prediction")

    def _logpdf(self, newdata: Any, model: str, **arguments: Any) -> pd.Series:
        if newdata is not None:
            check_response(self._setup, newdata)
        if arguments["weights"] is None and "weights" not in self._setup.by_name:
            del arguments["weights"]  # Any trials come with the response.
        at = self._predictions_at(newdata, model=model, **arguments)
        values = np.full(len(at.rows.offset), np.nan)
        if outcomes := outcomes_of(self._setup, self._call, newdata, at.rows.rows):
            values[outcomes.rows] = log_predictive(at, self._posterior_of(model), outcomes)
        return pd.Series(at.rows.spread(values), at.rows.index, name="logpdf")

    def _log_likelihood(self) -> PointwiseLikelihood:
        refitter = Refitter(
            call=self._call,
            setup=self._setup,
            posterior=self._posterior,
            prior=self._prior,
            imputed=self._has_imputed,
        )
        return ResponseLikelihood.of(self._predictions_at(), refitter, bool(self._point_estimates))

    def _interval(
        self, newdata: Any, kind: str, alpha: float, which: str, weights: Any, **arguments: Any
    ) -> pd.DataFrame:
        check_number("alpha", alpha, below=1)
        at = self._predictions_of_kind(newdata, kind, which, weights, **arguments)
        return self._interval_of(at, alpha, linear=which == "linear", new=kind == "prediction")

    def _interval_of(
        self, at: Predictions, alpha: float, *, linear: bool, new: bool
    ) -> pd.DataFrame:
        mean = at.linear()[0] if linear else self._setup.family.mean(at.expected())
        limits = at.limits(np.array([alpha / 2, 1 - alpha / 2]), linear=linear, new=new)
        table = at.rows.spread(np.c_[mean, limits])
        return pd.DataFrame(table, at.rows.index, ["mean", "lower", "upper"])

    def _deviances(self) -> tuple[float, float]:
        """Of the average, and of the model with no terms."""
        setup, used = self._setup, self._setup.response.count > 0
        response, intercept = setup.response.subset(used), setup.space.formula.intercept
        # A scale cancels, and to find it would take draws.
        cancels = setup.family.has_scale and isinstance(setup.family, ExponentialFamily)
        parameters = np.ones(1) if cancels else self._parameters
        family = setup.family.held_at(parameters)
        null = family.null_fit(family.rows(np.zeros((len(response.y), 0)), response), intercept)
        at_null = family.expected(null.levels[:, None] + response.offset, null.parameters(family))
        at = self._predictions_at(completed=True)
        averaged = (
            at.expected(roughly=True) if at.is_costly or self._has_imputed else self._expected
        )
        weight = response.weight * response.frequency
        fitted, empty = (
            float(weight @ family.deviance(response.y, expected, parameters))
            for expected in map(family.link.inside, (averaged[:, used], at_null))
        )
        return fitted, empty

    def _median_faults(self) -> list[str]:
        found, akaike = self._over_models, is_akaike(self._criterion)
        models, weights = found.mixture
        return median_faults(self._setup, found.inclusion, models, weights, akaike)

    @property
    def _rows_counted(self) -> float:
        """The observations that the summary reports."""
        return self.nobs

    def _data_facts(self) -> dict[str, str]:
        setup, family = self._setup, self._setup.family
        rows, response = setup.design.rows, setup.response
        assert setup.space.formula.response
        outcome = setup.space.formula.response.label + response.coding
        counted = f"{self._rows_counted:,}"
        if self._rows_counted != len(response.y):
            counted += f", from {len(response.y):,} rows"
        if dropped := int((~rows.complete).sum()):
            counted += f" ({dropped:,} incomplete {'row' if dropped == 1 else 'rows'} dropped)"
        facts = {"Response": outcome, "Family": str(family), "Observations": counted}
        if setup.by_name:
            uses = (f"{name} = {column or 'an array'}" for name, column in setup.by_name.items())
            facts["With"] = ", ".join(uses)
        return facts | {"R-squared": f"{self.rsquared:.3f}"}

    def _residual_view(self) -> tuple[np.ndarray, np.ndarray, str]:
        response, mean = self._setup.response, self.fittedvalues.to_numpy()
        variance = self._setup.family.variance(self._expected, self._parameters)
        weight = self._setup.family.effective_weight(response.weight, self._parameters)
        precision = weight / np.maximum(variance, 1e-300)
        scaled, used = self.resid.to_numpy() * np.sqrt(precision), response.count > 0
        return mean[used], scaled[used], "Pearson residual"

    @property
    def nobs(self) -> float:
        """The n of BIC and of the priors: rows, times their frequencies and binomial trials.

        For survival it is the number of events.
        """
        count = self._setup.observations
        return int(count) if count == int(count) else count

    @cached_property
    def rsquared(self) -> float:
        """The share of the null model's deviance that the averaged means explain.

        The null model has any intercept and offset. In a mixed model the means include the groups'
        own effects.
        """
        return explained_share(*self._deviances())

    @cached_property
    def _expected(self) -> np.ndarray:
        return self._predictions_at().expected()

    @property
    def fittedvalues(self) -> pd.Series:
        """The averaged mean of each row that was used."""
        rows, mean = self._setup.design.rows, self._setup.family.mean(self._expected)
        return pd.Series(mean, rows.index[rows.complete], name="mean", copy=True)

    @property
    def resid(self) -> pd.Series:
        """The response less its averaged mean. A binomial's response is a proportion."""
        observed = self._setup.family.scored(self._setup.response.y)
        return (observed - self.fittedvalues).rename("resid")

    def ppc(self, discrepancy: Any = "chisq") -> PredictiveCheck:
        """Compare the data with data simulated from the average, for the same rows and groups.

        Parameters
        ----------
        discrepancy : {"chisq", "deviance", "freeman_tukey"} or callable
            A function gets the response and its expected values, or if it takes one argument the
            response alone, and returns a number. A binomial's are counts of successes.

        Returns
        -------
        check
            With `pvalue`, the share of simulations at least as discrepant, and `plot()`.
        """
        return self._predictions_at(completed=True).check(discrepancy)

    def predict(
        self,
        newdata: Any = None,
        *,
        which: str = "mean",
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
        which : {"mean", "linear"}
            The scale of the response, or of the link. A formula with two parts also has
            ``"count"`` and ``"zero"``, for a count's own mean and the zero part's probability, or
            ``"dispersion"`` for σ.
        model : {"average", "best", "median"}
            Average over models, or use `best_model` or `median_model` alone.
        offset, exposure : str or array, optional
            For `newdata`. They are needed if the fit had them, unless it named a column that
            `newdata` has too.

        Returns
        -------
        Series or DataFrame
            For an ordinal response's mean, a frame of the categories' probabilities.
        """
        return self._predict(newdata, which, model=model, offset=offset, exposure=exposure)

    def predict_interval(
        self,
        newdata: Any = None,
        *,
        kind: str = "credible",
        alpha: float = 0.05,
        which: str = "mean",
        model: str = "average",
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Predictions with equal-tailed intervals, in the columns `mean`, `lower` and `upper`.

        An ordinal response counts as its labels if they are numbers, and else by its levels' ranks.

        Parameters
        ----------
        kind : {"credible", "prediction"}
            For the mean, or for a new observation.
        alpha : float
            The probability outside the interval.
        weights : str or array, optional
            A new observation's precision, or a binomial proportion's trials. By default they come
            from `newdata` as they came from the data, and failing that are 1.

        The other parameters are those of `predict`.
        """
        return self._interval(
            newdata, kind, alpha, which, weights, model=model, offset=offset, exposure=exposure
        )

    def predict_draws(
        self,
        newdata: Any = None,
        *,
        kind: str = "credible",
        which: str = "mean",
        model: str = "average",
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Draws of each row's mean, or of a new observation there.

        Sums and differences of the columns are draws of those sums and differences. The parameters
        are those of `predict_interval`.

        Returns
        -------
        DataFrame
            Indexed by chain and draw as `draws` is, with a column for each row. An ordinal
            response has one for each row and category, or with ``kind="prediction"`` its labels.
            A binomial's new observations are proportions.

        Examples
        --------
        >>> from bayesglm import bic, datasets
        >>> crime = datasets.load("crime")
        >>> means = bic("y ~ Ed + Po1 + Ineq", crime).predict_draws(crime.head(2))
        >>> round(float((means[1] > means[0]).mean()), 2)
        1.0
        """
        given = {"offset": offset, "exposure": exposure, "weights": weights}
        return self._draws_by_row(newdata, kind, which, model=model, **given)

    def logpdf(
        self,
        newdata: Any = None,
        *,
        model: str = "average",
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
    ) -> pd.Series:
        """The log predictive density of each row's response, averaged over models and parameters.

        A count or a category has its probability. The density is of the formula's left side, such
        as ``log(y)``, and has all constants. A row with a blank gets NaN. The parameters are those
        of `predict_interval`. For the fitted rows, `loo` is the fairer score.

        Examples
        --------
        >>> from bayesglm import bic, datasets
        >>> crime = datasets.load("crime")
        >>> bic("y ~ Ed + Po1 + Ineq", crime[2:]).logpdf(crime[:2]).round(1).tolist()
        [-6.4, -7.9]
        """
        return self._logpdf(newdata, model, offset=offset, exposure=exposure, weights=weights)
