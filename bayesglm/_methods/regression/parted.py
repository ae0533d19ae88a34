"""The result of a regression whose formula has two parts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.response.families.parted import PartedFamily
from bayesglm._core.response.links import Identity, Link
from bayesglm._core.response.prediction import Predictions
from bayesglm._errors import DataError, check_choice
from bayesglm._methods.regression.result import RegressionAverage


class PartedAverage(RegressionAverage):
    """Its predictions may be of one part, which `which` names."""

    @property
    def _family(self) -> PartedFamily:
        assert isinstance(self._setup.family, PartedFamily)
        return self._setup.family

    @property
    def _parameters(self) -> np.ndarray:
        """Averaged as they are, since two models may reach one value by different coefficients."""
        coefs, weights = self._posterior.points
        return self._setup.parameters(coefs, np.ones(len(coefs))) @ weights

    def _facts(self) -> dict[str, str]:
        facts = list(super()._facts().items())
        return dict([*facts[:2], *self._family.part_facts.items(), *facts[2:]])

    def _predictions_at(
        self, newdata: Any = None, *, which: str = "mean", **arguments: Any
    ) -> Predictions:
        check_choice("which", which, dict.fromkeys(["mean", "linear", *self._family.predictors]))
        at = super()._predictions_at(newdata, **arguments)
        return at if which in ("mean", "linear") else self._showing(at, which)

    def _showing(self, at: Predictions, predictor: str, link: Link | None = None) -> Predictions:
        return replace(at, setup=replace(at.setup, family=self._family.showing(predictor, link)))

    def _predictions_of_kind(
        self, newdata: Any, kind: str, which: str, weights: Any, **arguments: Any
    ) -> Predictions:
        if kind == "prediction" and which != "mean":
            raise DataError("A new observation comes from both parts, so use which='mean'.")
        return super()._predictions_of_kind(newdata, kind, which, weights, **arguments)

    def _interval_of(
        self, at: Predictions, alpha: float, *, linear: bool, new: bool
    ) -> pd.DataFrame:
        if not linear:
            return super()._interval_of(at, alpha, linear=False, new=new)
        frames = {
            own: self._interval_of(self._showing(at, own, Identity()), alpha, linear=False, new=new)
            for own in self._family.predictors
        }
        return pd.concat(frames, axis=1).swaplevel(axis=1)[["mean", "lower", "upper"]]
