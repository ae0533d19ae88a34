"""The result of `bic` and `glm`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import priors
from bayesglm._errors import DataError, Notes, check_choice, check_count, check_number
from bayesglm._inference.posteriors import JointPosterior
from bayesglm._regression import prediction
from bayesglm._regression.checking import predictive_check
from bayesglm._regression.preparation import Setup
from bayesglm._results.check import PredictiveCheck
from bayesglm._results.coefficients import CoefficientAverage


class RegressionAverage(CoefficientAverage):
    """An average of generalised linear models, as returned by `bic` and `glm`."""

    def __init__(self, setup: Setup, prior: Any, posterior: JointPosterior, notes: Notes) -> None:
        self._setup = setup
        matrix, space = setup.design.rows.matrix, setup.space
        blocks = [matrix.blocks[term] for term in space.live]
        shown = [0] * setup.flat + [column for block in blocks for column in block]
        owners = [-1] * setup.flat + [term for term, block in enumerate(blocks) for _ in block]
        names = [matrix.names[column] for column in shown]
        transform = setup.basis.transform[shown]
        shift = setup.level * (np.arange(len(names)) == 0)
        super().__init__(space, prior, posterior, transform, shift, names, owners, notes)

    # What the base class needs

    @property
    def _has_scales(self) -> bool:
        return self._setup.family.dispersion_name is not None

    def _other_parameters(self) -> dict[str, np.ndarray]:
        name, dispersion = self._setup.family.dispersion_name, self._posterior.samples.dispersion
        return {name: np.sqrt(dispersion) if name == "sigma" else dispersion} if name else {}

    def _facts(self) -> dict[str, str]:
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
        facts["Coefficient prior"] = self._prior_text
        if self._prior and family.dispersion_name and not isinstance(self._prior, priors.raftery):
            root = f"sqrt({family.dispersion_name}) ~ Exponential(1)"
            facts["Dispersion prior"] = "flat on log sigma" if family.name == "gaussian" else root
        return facts

    def _residual_view(self) -> tuple[np.ndarray, np.ndarray, str]:
        family, response = self._setup.family, self._setup.response
        used = response.count > 0
        mean, resid = self.fittedvalues.to_numpy()[used], self.resid.to_numpy()[used]
        variance = family.variance(mean, np.median(self._posterior.samples.dispersion))
        scaled = resid * np.sqrt(response.weight[used] / np.maximum(variance, 1e-300))
        return mean, scaled, "Pearson residual"

    # Public

    @property
    def nobs(self) -> float:
        """The n of BIC and of the priors: rows, times their frequencies and binomial trials."""
        count = self._setup.observations
        return int(count) if count == int(count) else count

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
        return (self._setup.response.y - self._fitted).rename("resid")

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
        cases = prediction.read_cases(
            self._setup, newdata, {"offset": offset, "exposure": exposure}
        )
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
        check_choice("kind", kind, ("credible", "prediction"))
        check_choice("which", which, ("mean", "linear"))
        check_number("alpha", alpha, below=1)
        setup, new = self._setup, kind == "prediction"
        if new and which == "linear" and setup.family.link != "identity":
            raise DataError("A new observation is on the response's scale, so use which='mean'.")
        posterior = self._posterior_of(model)
        given = {"offset": offset, "exposure": exposure} | ({"weights": weights} if new else {})
        cases = prediction.read_cases(setup, newdata, given)
        mean = prediction.predict(setup, posterior, cases, which)
        limits = prediction.interval(setup, posterior, cases, which, new, alpha)
        table = cases.spread(np.column_stack([mean, limits]))
        return pd.DataFrame(table, cases.index, ["mean", "lower", "upper"])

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
        cases = prediction.read_cases(self._setup, None, {})
        return predictive_check(self._setup, self._posterior, cases, discrepancy)

    def extend(self, draws: int) -> "RegressionAverage":
        """A new result, in which each chain has this many more draws."""
        posterior = self._posterior.extended(check_count("draws", draws, 1))
        return RegressionAverage(self._setup, self._prior, posterior, Notes(self._data_notes))
