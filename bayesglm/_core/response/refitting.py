"""Fitting again without one observation."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesglm._core.response.prediction import Predictions
from bayesglm._core.response.specification import Specification
from bayesglm._core.results.call import Call
from bayesglm._core.sampling.options import CHECK
from bayesglm._errors import DataError, FormulaError


@dataclass(frozen=True, kw_only=True)
class Refitter:
    """It repeats the `call` with one frequency lowered, so the rows and their columns stay."""

    call: Call
    setup: Specification
    posterior: Any
    prior: Any
    imputed: bool = False

    def seconds(self) -> float:
        """A rough cost. Several sets take no array of frequencies, and imputing is too slow."""
        if "sets" in self.call.arguments or self.imputed:
            return np.inf
        setup, found = self.setup, self.posterior.over_models
        reading = 0.05 + 1e-7 * len(setup.response.y) * len(setup.origin)
        if not (run := found.run):
            return reading + found.count * self.posterior.sampler.seconds_per_model()
        each = sum(run.sampler.seconds_per_draw(own) * len(own.heats) for own in run.states)
        return reading + each * (run.lengths[0] + self.posterior.options.warmup)

    def without(self, row: int) -> tuple[Predictions, Any] | None:
        """What the new fit says of the fitted rows, and its posterior. None if there is no fit."""
        setup, complete = self.setup, self.setup.design.rows.complete
        frequency = np.full(len(complete), np.nan)
        frequency[complete] = setup.response.frequency - (np.arange(complete.sum()) == row)
        changes = {
            "freq_weights": frequency,
            "model_prior": setup.space.prior,
            "missing": "drop",
            "seed": np.random.Generator(self.posterior.options.stream(CHECK, row)),
            "progress": False,
        }
        changes |= {} if self.prior is None else {"prior": self.prior}
        try:
            with warnings.catch_warnings(action="ignore"):  # The first fit has given its own.
                # Terms are spelt out, or `.` would take in a column of frequencies.
                fit = self.call.again(". ~ .", changes, {})
        except (DataError, FormulaError):
            return None
        same_levels = fit._setup.family.categories == setup.family.categories
        return (fit._predictions_at(), fit._posterior) if same_levels else None
