"""Predictions and their intervals, averaged over models."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._errors import DataError, DataWarning, rows_text, warn
from bayesglm._formula.design import Rows
from bayesglm._formula.sources import Sources
from bayesglm._inference.posteriors import JointPosterior
from bayesglm._regression.preparation import Setup
from bayesglm._regression.response import total_offset
from bayesglm._sampling import options

_BLOCK = 2**18
_MOST_DRAWS = 20_000
_MOST_EXACT = 32


@dataclass(frozen=True)
class Cases:
    """Rows to predict: the `complete` ones among `index`, in the kernels' coordinates."""

    index: pd.Index
    complete: np.ndarray
    columns: np.ndarray
    offset: np.ndarray
    weight: np.ndarray

    def spread(self, values: np.ndarray) -> np.ndarray:
        full = np.full((len(self.index), *values.shape[1:]), np.nan)
        full[self.complete] = values
        return full

    def linear(self, coefs: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """The linear predictor under each row of coefficients, for a few cases at a time."""
        step, by_column = max(1, _BLOCK // len(coefs)), np.ascontiguousarray(coefs.T)
        for first in range(0, len(self.offset), step):
            part = slice(first, first + step)
            yield part, self.columns[part] @ by_column + self.offset[part, None]


def read_cases(setup: Setup, newdata: Any, given: dict[str, Any]) -> Cases:
    """`given` has the offset and exposure, and the weights if they matter."""
    if newdata is None:
        if named := [name for name, value in given.items() if value is not None]:
            raise DataError(f"`{named[0]}` goes with `newdata`; the fitted rows have their own.")
        rows, response = setup.design.rows, setup.response
        index = rows.index[rows.complete]
        weight = response.trials if setup.family.name == "binomial" else response.weight
        columns, offset = rows.matrix.values @ setup.basis.transform, response.offset + setup.level
        weight = np.where(weight > 0, weight, 1)
        return Cases(index, np.ones(len(index), bool), columns, offset, weight)
    sources, extras = Sources(newdata, {}, "newdata"), dict(given)
    for name in given.keys() & setup.by_name.keys():
        if given[name] is None and setup.by_name[name] in sources.positions:
            extras[name] = setup.by_name[name]
        elif given[name] is None and name != "weights":
            column = f", or the column {setup.by_name[name]!r}" if setup.by_name[name] else ""
            raise DataError(f"The fit has an {name}, so predictions need `{name}=`{column}.")
    own = setup.by_name.keys() & {"offset", "exposure"} or setup.space.formula.offsets
    for name in ("offset", "exposure"):
        if own and given[name] is not None and name not in setup.by_name:
            message = (
                f"The fit had no `{name}`, so this one is added to the offset that it did have."
            )
            warn(DataWarning, message)
    rows = setup.design.encoder.encode(sources, extras)
    if not rows.complete.any():
        empty = np.zeros(0)
        return Cases(
            rows.index, rows.complete, np.zeros((0, len(setup.basis.source))), empty, empty
        )
    _check_estimable(setup, rows)
    weight = _weights(setup, sources, rows) if "weights" in given else np.ones(len(rows.offset))
    columns = rows.matrix.values @ setup.basis.transform
    offset = total_offset(rows, setup.family) + setup.level
    return Cases(rows.index, rows.complete, columns, offset, weight)


def _weights(setup: Setup, sources: Sources, rows: Rows) -> np.ndarray:
    if "weights" in rows.extras:
        if (rows.extras["weights"] <= 0).any():
            raise DataError("The `weights` of new observations must be positive.")
        return rows.extras["weights"]
    weight, known = np.ones(len(rows.index)), np.zeros(len(rows.index), bool)
    paired = isinstance(setup.design.response, pd.DataFrame)
    if paired:
        known, counts = setup.design.encoder.response(sources)
        weight[known] = np.maximum(counts.to_numpy().sum(axis=1), 1) if known.any() else 1
    if (paired or "weights" in setup.by_name) and (unknown := rows.complete & ~known).any():
        what = "number of trials" if setup.family.name == "binomial" else "weight"
        where = rows_text(rows.index[unknown])
        warn(DataWarning, f"The {what} is taken as 1 in {where}. Pass `weights` to set it.")
    return weight[rows.complete]


def _check_estimable(setup: Setup, rows: Rows) -> None:
    values, basis = rows.matrix.values, setup.basis
    tolerance = basis.null_tolerance + 1e-6 * (np.abs(values) @ np.abs(basis.null_space))
    outside = (np.abs(values @ basis.null_space) > tolerance).any(axis=1)
    if outside.any():
        warn(
            DataWarning,
            f"Predictions for {rows_text(rows.index[rows.complete][outside])} rest on coefficients "
            "that the data could not estimate, such as an empty cell's. Those are taken as 0.",
        )


def predict(setup: Setup, posterior: JointPosterior, cases: Cases, which: str) -> np.ndarray:
    if which == "linear" or setup.family.link == "identity":
        return cases.columns @ posterior.moments.mean + cases.offset
    coefs, weights = posterior.points
    result = np.empty(len(cases.offset))
    for part, eta in cases.linear(coefs):
        result[part] = setup.family.mean(eta) @ weights
    return result


def interval(
    setup: Setup,
    posterior: JointPosterior,
    cases: Cases,
    which: str,
    new_observation: bool,
    alpha: float,
) -> np.ndarray:
    """Lower and upper limits, as two columns."""
    family, levels = setup.family, np.array([alpha / 2, 1 - alpha / 2])
    transform = family.mean if which == "mean" else np.asarray
    closed_form = not new_observation or family.name == "gaussian"
    if closed_form and (mixture := posterior.exact_mixture(_MOST_EXACT)):
        noise = 1 / cases.weight if new_observation else None
        return transform(mixture.quantiles(cases.columns, levels, noise) + cases.offset[:, None])
    samples = posterior.samples
    step = -(-samples.g.size // _MOST_DRAWS)
    coefs = samples.coefs.reshape(samples.g.size, -1)[::step]
    dispersion = samples.dispersion.ravel()[::step]
    limits = np.empty((len(cases.offset), 2))
    rng = np.random.Generator(posterior.options.stream(options.PREDICTION))
    start = rng.bit_generator.state
    for part, eta in cases.linear(coefs):
        if not new_observation:
            limits[part] = transform(np.quantile(eta, levels, axis=1).T)
            continue
        for mean, weight in zip(eta, cases.weight[part], strict=True):
            # Each row starts from the same random numbers, so the other rows do not affect it.
            rng.bit_generator.state = start
            mean[:] = family.simulate(rng, family.mean(mean), weight, dispersion)
        limits[part] = np.quantile(eta, levels, axis=1, method="inverted_cdf").T
    return limits
