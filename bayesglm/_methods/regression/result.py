"""The result of `bic` and `glm`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.sources import Sources
from bayesglm._core.posterior.coefficients import CoefficientPosterior
from bayesglm._core.response.effects.members import EffectAverage
from bayesglm._core.response.new_rows import PredictionRows
from bayesglm._core.response.prediction import Predictions
from bayesglm._core.response.specification import PER_ROW
from bayesglm._core.results.assessment import Assessment
from bayesglm._core.results.coefficients import CoefficientAverage
from bayesglm._errors import Notes
from bayesglm._methods.regression.blanks.imputation import Imputed, ObservedColumns
from bayesglm._methods.regression.blanks.incomplete import IncompleteData
from bayesglm._methods.regression.blanks.new_rows import RowCompleter
from bayesglm._methods.regression.pooling import InformationLoss
from bayesglm._methods.regression.prediction import RegressionPredictions
from bayesglm._methods.regression.preparation import RegressionSetup
from bayesglm._prior_forms import form_of


class RegressionAverage(EffectAverage, CoefficientAverage):
    """An average of generalised linear models, as returned by `bic` and `glm`."""

    _setup: RegressionSetup
    _loss: InformationLoss | None = None
    _imputed: Imputed | None = None

    def __init__(
        self,
        setup: RegressionSetup,
        prior: Any,
        posterior: CoefficientPosterior,
        assessment: Assessment,
        notes: Notes,
        loss: InformationLoss | None = None,
        imputed: Imputed | None = None,
    ) -> None:
        self._setup, self._assessment = setup, assessment
        self._loss, self._imputed = loss, imputed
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

    @property
    def fmi(self) -> pd.Series:
        """For each coefficient of the largest model, the fraction of its information that is lost.

        That is to the blanks under ``missing="impute"``, or to imputation or synthesis in
        `mi.select`. Otherwise it is 0.
        """
        return pd.Series(
            self._loss.fmi if self._loss else 0.0, self.params.index, name="fmi", copy=True
        )

    # Blanks

    @cached_property
    def _completer(self) -> RowCompleter:
        assert self._imputed
        design, arguments = self._setup.design, self._call.arguments
        per_row = {name: arguments.get(name) for name in PER_ROW}
        data = IncompleteData.read(design.encoder.formula, self._call.sources, per_row)
        return RowCompleter(self._setup, ObservedColumns(data, design.rows.complete, self._imputed))

    @property
    def _has_imputed(self) -> bool:
        return bool(self._imputed and self._imputed.sets)

    def _read_rows(self, newdata: Any, given: dict[str, Any], random: bool) -> PredictionRows:
        if self._imputed and (newdata is not None or self._has_imputed):
            return self._completer.read(newdata, given)
        return super()._read_rows(newdata, given, random)

    @property
    def _fitted_sources(self) -> Sources:
        if not (self._imputed and self._has_imputed):
            return super()._fitted_sources
        first = {name: own[0] for name, own in self._imputed.sets.items()}
        return self._completer.observed.sources(first)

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
        facts |= self._loss.facts if self._loss else {}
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
