"""The result of `bic` and `glm`."""

from typing import Any

import numpy as np

from bayesglm._core.posterior.coefficients import CoefficientPosterior
from bayesglm._core.response.effects.members import EffectAverage
from bayesglm._core.response.new_rows import PredictionRows
from bayesglm._core.response.prediction import Predictions
from bayesglm._core.results.assessment import Assessment
from bayesglm._core.results.coefficients import CoefficientAverage
from bayesglm._errors import Notes
from bayesglm._methods.regression.prediction import RegressionPredictions
from bayesglm._methods.regression.preparation import RegressionSetup
from bayesglm._prior_forms import form_of


class RegressionAverage(EffectAverage, CoefficientAverage):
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
        names, owners, transform = setup.reported()
        super().__init__(
            space=setup.space,
            prior=prior,
            posterior=posterior,
            transform=transform,
            shift=transform @ setup.origin,
            names=names,
            owners=owners,
            notes=notes,
        )

    # What the base class needs

    @property
    def _has_scales(self) -> bool:
        return bool(self._setup.family.named(self._setup.parameters(0 * self._setup.origin, 1)))

    def _other_parameters(self) -> dict[str, np.ndarray]:
        setup, samples = self._setup, self._posterior.samples
        parameters = setup.parameters(np.concatenate(samples.coefs), samples.dispersion.ravel())
        return {
            name: own.reshape(samples.g.shape)
            for name, own in setup.family.named(parameters).items()
        }

    @property
    def _point_estimates(self) -> list[str]:
        setup = self._setup
        estimated = self._is_bic and setup.rows.free_dispersion and not setup.family.quadratic
        return self._drawn[2][len(self._names) :][:1] if estimated else []

    def _facts(self) -> dict[str, str]:
        facts, family = self._data_facts(), self._setup.family
        facts["Coefficient prior"] = self._prior_text
        if self._prior and family.dispersion_name and not form_of(self._prior).df:
            facts["Dispersion prior"] = family.dispersion_prior
        return facts

    @property
    def _parameters(self) -> np.ndarray:
        setup = self._setup
        if not setup.rows.free_dispersion:
            return setup.parameters(self._posterior.moments.mean, np.exp(setup.null_log_dispersion))
        samples = self._posterior.samples
        drawn = setup.parameters(np.concatenate(samples.coefs), samples.dispersion.ravel())
        return np.median(drawn, axis=1)

    def _predictions(self, rows: PredictionRows, posterior: Any, random: bool) -> Predictions:
        return RegressionPredictions(
            setup=self._setup, rows=rows, options=posterior.options, posterior=posterior
        )
