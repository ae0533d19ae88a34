"""Predictions of any one variable from whichever others a row has."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesglm._core.formula.evaluation import Captured, Evaluator
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.sources import Sources
from bayesglm._core.sampling.chains import evenly
from bayesglm._errors import DataError, DataWarning, listing, near_name, rows_text, suggestion, warn
from bayesglm._methods.graphs.distributions import Distributions, by_pattern
from bayesglm._methods.graphs.observations import CodedRows, GraphData

_DRAWS = 200, 4_000  # The fewest and the most to average over.
_WORK = 10**8
_HELD = 4 * 10**6  # Densities in memory at one time.


def find_target(data: GraphData, target: Any, argument: str = "target") -> Variable:
    """By its label, or a factor by the column that it was made from."""
    names = {name: v for v in data.codings if len(v.names()) == 1 for name in v.names()}
    names |= {variable.label: variable for variable in data.variables}
    if not (isinstance(target, str) and target in names):
        known = listing((variable.label for variable in data.variables), 12)
        raise DataError(
            f"{argument} must name one of the variables {known}, not {target!r}."
            f"{suggestion(str(target), names)}"
        )
    return names[target]


def read_cases(
    data: GraphData, newdata: Any, *ignored: Variable | None, argument: str = "newdata"
) -> CodedRows:
    """Absent columns and blank values are unknown. So are the `ignored` variables."""
    if newdata is None:
        if data.rows is None:
            raise DataError("This result was fitted to summaries, so it has no rows of its own.")
        return without(data, data.rows, *ignored)
    sources = Sources(newdata, {}, argument)
    assert sources.frame is not None
    index = sources.frame.index
    _check_columns(data, sources, ignored)
    codes = np.full((len(index), len(data.codings)), -1)
    values = np.full((len(index), len(data.continuous)), np.nan)
    for variable in data.variables:
        known, value = (None, None) if variable in ignored else _read(data, variable, sources)
        if value is None:
            continue
        if variable in data.codings:
            coding = data.codings[variable]
            if variable.label in sources.positions and variable.column is None:
                coding = replace(coding, values=coding.levels)
            at = list(data.codings).index(variable)
            codes[known, at] = coding.codes(value, variable.label, index[known])
        else:
            at = data.continuous.index(variable)
            values[known, at] = columns.as_numbers(value, repr(variable.label))
    values = (values - data.centre) / data.scale
    if (far := (np.abs(values) > 1e100).any(axis=1)).any():
        raise DataError(f"`{argument}` has values too large to square in {rows_text(index[far])}.")
    return CodedRows(index, codes, values)


def _read(data: GraphData, variable: Variable, sources: Sources) -> tuple[np.ndarray, Any]:
    if data.encoder and (variable.column == variable.label or variable.label not in sources):
        if set(data.encoder.inputs([variable])) <= set(sources.positions):
            data.encoder.check_row_wise([variable])
        return data.encoder.where_known(variable, sources)
    if variable.label not in sources.positions:
        return np.zeros(0, bool), None
    column = sources.column(variable.label)
    if not (known := ~columns.blanks(column)).any():
        return known, None
    evaluate = Evaluator(Variable.named(variable.label), Captured())
    return known, evaluate({variable.label: columns.plain(column[known])}, column.index[known])


def _check_columns(data: GraphData, sources: Sources, ignored: tuple[Variable | None, ...]) -> None:
    """An absent column is summed over, so a misspelt one must not pass in silence."""
    used = {name for variable in data.variables for name in [variable.label, *variable.names()]}
    others = [name for name in sources.positions if name not in used]
    if others and len(others) == len(sources.positions):
        first = next((v for v in data.variables if v not in ignored), data.variables[0])
        lead = "`newdata` has none of the graph's variables."
        raise DataError(f"{lead} {sources.not_found(first.label)}")
    for variable in data.variables:
        for name in [] if variable in ignored or variable.label in sources else variable.names():
            if name not in sources and (near := near_name(name, others, 0.85)):
                warn(DataWarning, f"`newdata` has {near!r} but not {name!r}, so that is unknown.")
    if data.rows is None and not data.given_means:
        warn(
            DataWarning,
            f"A covariance matrix has no means, so `{sources.argument}` is read as deviations from "
            "them, in the matrix's units. To avoid that, fit with `means`.",
        )


def without(data: GraphData, cases: CodedRows, *variables: Variable | None) -> CodedRows:
    discrete = np.array([other in variables for other in data.codings], bool)
    continuous = np.array([other in variables for other in data.continuous], bool)
    codes, values = np.where(discrete, -1, cases.codes), np.where(continuous, np.nan, cases.values)
    return CodedRows(cases.index, codes, values)


class RowPredictor:
    """Averages predictions over draws, fewer if the rows are many. All is in the data's units."""

    def __init__(self, data: GraphData, draws: Distributions, cases: CodedRows) -> None:
        self.data, self.cases = data, cases
        cells = np.prod(np.where(cases.codes < 0, data.grid.max(axis=0) + 1, 1), axis=1).sum()
        count = np.clip(_WORK // max(cells * (len(data.continuous) + 10), 1), *_DRAWS)
        self.draws = draws if count >= len(draws) else draws[evenly(len(draws), count)]

    def _batches(self, cases: CodedRows, rows: Any = slice(None)) -> Any:
        return by_pattern(self.draws, self.data.grid, cases.codes[rows], cases.values[rows])

    def _slices(self) -> list[slice]:
        step = max(1, _HELD // len(self.draws))
        return [slice(start, start + step) for start in range(0, len(self.cases.index), step)]

    def probabilities(self, target: Variable) -> pd.DataFrame:
        levels = self.data.codings[target].levels
        level_of = self.data.grid[:, list(self.data.codings).index(target)]
        found = np.zeros((len(self.cases.index), len(levels)))
        for rows, given in self._batches(self.cases):
            by_cell = given.weights(self.cases.values[rows]).mean(axis=0)
            found[rows] = by_cell.T @ np.eye(len(levels))[level_of[given.cells]]
        return pd.DataFrame(found, self.cases.index, pd.Index(levels, name=target.label))

    def continuous(self, target: Variable, levels: list[float], new: bool = False) -> np.ndarray:
        """By row, the mean, then quantiles of that mean or of a `new` observation."""
        at = self.data.continuous.index(target)
        found = np.zeros((len(self.cases.index), 1 + len(levels)))
        for rows, given in self._batches(self.cases):
            weights = given.weights(self.cases.values[rows])
            means, sd = given.normal(at, self.cases.values[rows])
            by_draw = (weights * means).sum(axis=1)
            if new:
                shares = weights / len(weights)
                limits = [mixture_quantile(shares, means, sd, level) for level in levels]
            else:
                limits = [np.quantile(by_draw, level, axis=0) for level in levels]
            found[rows] = np.column_stack([by_draw.mean(axis=0), *limits])
        return self.data.centre[at] + self.data.scale[at] * found

    def log_density(self, target: Variable | None) -> np.ndarray:
        """Of all that a row has, or of its target given the rest. NaN if that is blank."""
        given = without(self.data, self.cases, target) if target else None
        found = np.zeros(len(self.cases.index))
        for rows in self._slices():
            by_draw = self._log_joint(self.cases, rows)
            by_draw -= self._log_joint(given, rows) if given else 0
            found[rows] = special.logsumexp(by_draw, axis=0) - math.log(len(by_draw))
        known = count_known(self.cases) - (count_known(given) if given else 0)
        return np.where(known > 0, found, np.nan)

    def _log_joint(self, cases: CodedRows, rows: slice) -> np.ndarray:
        values = cases.values[rows]
        found = np.zeros((len(self.draws), len(values)))
        for batch, given in self._batches(cases, rows):
            found[:, batch] = special.logsumexp(given.log_joint(values[batch]), axis=1)
        return found - ~np.isnan(values) @ np.log(self.data.scale)


def count_known(cases: CodedRows) -> np.ndarray:
    return (cases.codes >= 0).sum(axis=1) + (~np.isnan(cases.values)).sum(axis=1)


def mixture_quantile(
    weights: np.ndarray, means: np.ndarray, sd: np.ndarray, level: float
) -> np.ndarray:
    """For each row, of normals by draw and cell: Newton's method, kept within a bracket."""
    own = means + special.ndtri(level) * sd
    low, high = own.min(axis=(0, 1)), own.max(axis=(0, 1))
    point = (weights * own).sum(axis=(0, 1))
    for _ in range(100):
        z = (point - means) / sd
        excess = (weights * special.ndtr(z)).sum(axis=(0, 1)) - level
        if np.abs(excess).max() < 1e-6 * min(level, 1 - level):
            break
        low, high = np.where(excess < 0, point, low), np.where(excess > 0, point, high)
        density = (weights / sd * np.exp(-(z**2) / 2)).sum(axis=(0, 1)) / math.sqrt(2 * math.pi)
        step = point - excess / np.maximum(density, 1e-300)
        point = np.where((low <= step) & (step <= high), step, (low + high) / 2)
    return point
