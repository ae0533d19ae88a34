"""The result of `bic` and `glm`."""

from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.posterior.coefficients import CoefficientPosterior
from bayesglm._core.response import prediction
from bayesglm._core.response.average import ResponseAverage
from bayesglm._core.response.new_rows import read_cases
from bayesglm._core.response.replication import comparison, predictive_check
from bayesglm._core.results.assessment import Assessment
from bayesglm._core.results.coefficients import CoefficientAverage
from bayesglm._core.results.predictive_check import PredictiveCheck, replicated_draws
from bayesglm._errors import Notes, check_choice
from bayesglm._methods.regression.preparation import RegressionSetup
from bayesglm._prior_forms import form_of

_MOST_MEANS = 5 * 10**7


class RegressionAverage(ResponseAverage, CoefficientAverage):
    """An average of generalised linear models, as returned by `bic` and `glm`."""

    _setup: RegressionSetup

    def __init__(
        self,
        setup: RegressionSetup,
        prior: Any,
        posterior: CoefficientPosterior,
        assessment: Assessment,
        notes: Notes,
    ) -> None:
        self._setup, self._assessment = setup, assessment
        shown, names, owners = setup.reported()
        transform = setup.basis.transform[shown]
        shift = setup.level * (np.arange(len(names)) == 0)
        super().__init__(
            space=setup.space,
            prior=prior,
            posterior=posterior,
            transform=transform,
            shift=shift,
            names=names,
            owners=owners,
            notes=notes,
        )

    # What the base class needs

    @property
    def _has_scales(self) -> bool:
        return self._setup.family.dispersion_name is not None

    def _other_parameters(self) -> dict[str, np.ndarray]:
        name, dispersion = self._setup.family.dispersion_name, self._posterior.samples.dispersion
        return {name: np.sqrt(dispersion) if name == "sigma" else dispersion} if name else {}

    @property
    def _point_estimates(self) -> list[str]:
        estimated = self._is_bic and self._setup.family.name != "gaussian"
        return self._drawn[2][len(self._names) :] if estimated else []

    def _facts(self) -> dict[str, str]:
        facts, family = self._data_facts(), self._setup.family
        facts["Coefficient prior"] = self._prior_text
        if self._prior and family.dispersion_name and not form_of(self._prior).df:
            root = f"sqrt({family.dispersion_name}) ~ Exponential(1)"
            facts["Dispersion prior"] = "flat on log sigma" if family.name == "gaussian" else root
        return facts

    @property
    def _dispersion(self) -> float:
        if not self._has_scales:
            return self._setup.family.alpha or 1
        return float(np.median(self._posterior.samples.dispersion))

    def _explaining_means(self) -> np.ndarray:
        family, posterior = self._setup.family, self._posterior
        if (
            family.link != "identity"
            and len(posterior.points[1]) * len(self._observed) > _MOST_MEANS
        ):
            return family.mean(self.predict(which="linear").to_numpy())
        return super()._explaining_means()

    # Public

    def predict(
        self,
        newdata: Any = None,
        *,
        which: str = "mean",
        model: str = "average",
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.Series:
        """The average of the models' predictions.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default, the rows that were fitted. A row with a blank gets NaN.
        which : {"mean", "linear"}
            The scale of the response, or of the link.
        model : {"average", "best", "median"}
            Average over models, or use `best_model` or `median_model` alone.
        offset, exposure : str or array, optional
            For `newdata`. They are needed if the fit had them, unless it named a column that
            `newdata` has too.
        """
        check_choice("which", which, ("mean", "linear"))
        posterior = self._posterior_of(model)
        cases = read_cases(self._setup, newdata, {"offset": offset, "exposure": exposure})
        values = prediction.predict(self._setup, posterior, cases, which)
        return pd.Series(cases.spread(values), cases.index, name=which)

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
        setup, new = self._setup, self._is_new_observation(kind, which, alpha)
        posterior = self._posterior_of(model)
        given = {"offset": offset, "exposure": exposure} | ({"weights": weights} if new else {})
        cases = read_cases(setup, newdata, given)
        mean = prediction.predict(setup, posterior, cases, which)
        return cases.table(mean, prediction.interval(setup, posterior, cases, which, new, alpha))

    def ppc(self, discrepancy: Any = "chisq") -> PredictiveCheck:
        """Compare the data with data simulated from the average.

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
        cases = read_cases(self._setup, None, {})
        compare, samples = comparison(self._setup, cases, discrepancy), self._posterior.samples
        coefs, dispersions = samples.coefs.reshape(samples.g.size, -1), samples.dispersion.ravel()
        draws = (
            (cases.columns @ coefs[draw] + cases.offset, dispersions[draw])
            for draw in replicated_draws(len(coefs))
        )
        return predictive_check(compare, draws, discrepancy, self._options)
