"""The members of a model average that has a response."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesglm._core.response.median_model import median_faults
from bayesglm._core.response.merging import merge_rows, null_fit
from bayesglm._core.response.specification import Specification
from bayesglm._core.results.assessment import explained_share
from bayesglm._core.results.average import ModelAverage
from bayesglm._errors import DataError, check_choice, check_number


class ResponseAverage(ModelAverage):
    _setup: Specification

    @abstractmethod
    def predict(self) -> pd.Series: ...

    @property
    @abstractmethod
    def _dispersion(self) -> float:
        """Its posterior median."""

    def _variance(self, mean: np.ndarray) -> np.ndarray:
        """Of each fitted row's response, at a weight of one."""
        return self._setup.family.variance(mean, self._dispersion)

    def _explaining_means(self) -> np.ndarray:
        """The fitted means, or where those are costly a close approximation."""
        return self._fitted.to_numpy()

    def _deviances(self) -> tuple[float, float]:
        """Of the average, and of the model with no terms."""
        setup, response, family = self._setup, self._setup.response, self._setup.family
        # Only a negative binomial's dispersion fails to cancel.
        dispersion = 1 if family.has_scale else self._dispersion
        family = replace(family, alpha=None if family.has_scale else dispersion)
        rows = merge_rows(np.zeros((len(response.y), 0)), response, family)
        null = family.mean(response.offset + null_fit(rows, family, bool(setup.flat))[0])
        used, weight = response.count > 0, response.weight * response.frequency
        fitted, empty = (
            float(weight[used] @ family.deviance(response.y[used], mean[used], dispersion))
            for mean in map(family.inside, (self._explaining_means(), null))
        )
        return fitted, empty

    def _median_faults(self) -> list[str]:
        return median_faults(self._setup, self._over_models.inclusion, *self._over_models.mixture)

    @property
    def _observed(self) -> np.ndarray:
        return self._setup.response.y

    def _data_facts(self) -> dict[str, str]:
        setup, family = self._setup, self._setup.family
        rows, response = setup.design.rows, setup.response
        assert setup.space.formula.response
        outcome = setup.space.formula.response.label
        fixed = "" if family.alpha is None else f", alpha = {family.alpha:g}"
        counted = f"{self.nobs:,}"
        if self.nobs != len(response.y):
            counted += f", from {len(response.y):,} rows"
        if dropped := int((~rows.complete).sum()):
            counted += f" ({dropped:,} incomplete {'row' if dropped == 1 else 'rows'} dropped)"
        facts = {
            "Response": outcome + ("" if response.event is None else f" (event: {response.event})"),
            "Family": f"{family.name}, {family.link} link{fixed}",
            "Observations": counted,
        }
        if setup.by_name:
            uses = (f"{name} = {column or 'an array'}" for name, column in setup.by_name.items())
            facts["With"] = ", ".join(uses)
        return facts | {"R-squared": f"{self.rsquared:.3f}"}

    def _residual_view(self) -> tuple[np.ndarray, np.ndarray, str]:
        response, mean = self._setup.response, self._fitted.to_numpy()
        precision = response.weight / np.maximum(self._variance(mean), 1e-300)
        scaled, used = self.resid.to_numpy() * np.sqrt(precision), response.count > 0
        return mean[used], scaled[used], "Pearson residual"

    def _is_new_observation(self, kind: str, which: str, alpha: float) -> bool:
        """Check the arguments of an interval."""
        check_choice("kind", kind, ("credible", "prediction"))
        check_choice("which", which, ("mean", "linear"))
        check_number("alpha", alpha, below=1)
        if kind == "prediction" and which == "linear" and self._setup.family.link != "identity":
            raise DataError("A new observation is on the response's scale, so use which='mean'.")
        return kind == "prediction"

    @property
    def nobs(self) -> float:
        """The n of BIC and of the priors: rows, times their frequencies and binomial trials."""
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
    def _fitted(self) -> pd.Series:
        return self.predict()

    @property
    def fittedvalues(self) -> pd.Series:
        """The averaged mean of each row that was used."""
        return self._fitted.copy()

    @property
    def resid(self) -> pd.Series:
        """The response less its averaged mean. A binomial's response is a proportion."""
        return (self._observed - self._fitted).rename("resid")
