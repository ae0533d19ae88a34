"""The normal distribution, whose dispersion is σ²."""

from typing import Any

import numpy as np

from bayesglm._core.response.families.exponential import ContinuousFamily, Merging
from bayesglm._core.response.families.family import SUSPECT_ROWS, Discrepancy, FittedRows, NullFit
from bayesglm._core.response.links import Identity
from bayesglm._errors import DataError


class Gaussian(ContinuousFamily):
    name, dispersion_name = "gaussian", "sigma"
    links = mixed_links = (Identity(),)
    dispersion_prior = "flat on log sigma"
    quadratic, trusted_leverage = True, 1
    for_variances = (
        "In bic or glm, give the spread terms of its own, as in dispersion={terms!r}. If it grows "
        "with the mean, model log(y) instead. If the variances are known, give `weights` in "
        "inverse proportion to them"
    )
    for_outliers = (
        f"{SUSPECT_ROWS} If the response is skewed, model log(y) instead. Otherwise, in bic or "
        "glm, family='student_t' gives outliers little weight."
    )

    def named(self, parameters: np.ndarray) -> dict[str, np.ndarray]:
        return super().named(np.sqrt(parameters))

    def kernel_terms(self, merging: Merging) -> dict[str, Any]:
        constant = merging.rows.frequency @ np.log(merging.rows.weight / (2 * np.pi)) / 2
        return {"constant": constant, "within": -merging.squares.sum() / 2}

    def null_fit(self, rows: Any, intercept: bool) -> NullFit:
        level = intercept * (rows.weight @ (rows.y - rows.offset)) / rows.weight.sum()
        return NullFit(
            np.array([level]), log_dispersion=np.log(rows.squares(level) / rows.observations)
        )

    def variance(self, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return parameters[0] * np.ones_like(expected[0])

    def deviance(self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return (y - expected[0]) ** 2 / parameters[0]

    def log_density(
        self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        variance = parameters[0] / weight
        return -((y - expected[0]) ** 2 / variance + np.log(2 * np.pi * variance)) / 2

    def simulate(
        self, rng: np.random.Generator, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        return rng.normal(expected[0], np.sqrt(parameters[0] / weight))

    def discrepancy(self, name: str) -> Discrepancy:
        if name == "freeman_tukey":
            raise DataError(f"{name} takes square roots, so it is not for a gaussian response.")
        return super().discrepancy(name)

    def normal_scores(self, rows: FittedRows) -> np.ndarray:
        return (rows.y - rows.eta) * np.sqrt(rows.weight / rows.parameters[0])
