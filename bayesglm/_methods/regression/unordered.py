"""The result of a regression whose categories have no order, and so no mean."""

from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.response.prediction import MOST_DRAWS
from bayesglm._errors import DataError, check_number
from bayesglm._methods.regression.result import RegressionAverage


class UnorderedAverage(RegressionAverage):
    """Where other results describe the mean, this describes each category's probability."""

    def _interval(
        self, newdata: Any, kind: str, alpha: float, which: str, weights: Any, **arguments: Any
    ) -> pd.DataFrame:
        check_number("alpha", alpha, below=1)
        if kind == "prediction":
            raise DataError(
                "Categories in no order have no interval. predict() gives their probabilities, and "
                "predict_draws(kind='prediction') draws them."
            )
        at = self._predictions_of_kind(newdata, kind, which, weights, **arguments)
        family, linear, drawn = self._setup.family, which == "linear", at.draws(MOST_DRAWS)
        blocks = (
            eta if linear else family.expected(eta, drawn.parameters) for _, eta in drawn.blocks()
        )
        limits = [np.quantile(own, [alpha / 2, 1 - alpha / 2], axis=2) for own in blocks]
        table = np.vstack(
            [at.linear() if linear else at.expected(), *np.concatenate(limits, axis=2)]
        )
        labels = [["mean", "lower", "upper"], family.categories[linear:]]
        return pd.DataFrame(
            at.rows.spread(table.T), at.rows.index, pd.MultiIndex.from_product(labels)
        )

    def _residual_view(self) -> tuple[np.ndarray, np.ndarray, str]:
        used = self._setup.response.count > 0
        chance = self._setup.family.link.inside(self._expected.T[used])
        scaled = self.resid.to_numpy()[used] / np.sqrt(chance * (1 - chance))
        return chance.ravel(), scaled.ravel(), "Pearson residual"

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each category's averaged probability, in each row that was used."""
        rows, labels = self._setup.design.rows, self._setup.family.categories
        return pd.DataFrame(self._expected.T, rows.index[rows.complete], labels, copy=True)

    @property
    def resid(self) -> pd.DataFrame:
        """1 for the category that was seen and 0 for the others, less `fittedvalues`."""
        return np.eye(len(self._expected))[self._setup.response.y.astype(int)] - self.fittedvalues
