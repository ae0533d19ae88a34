"""The joint predictive distribution of some variables, given the values of others.

The given values are news about the parameters too. So each draw is weighted by their density under
it, and the result is the conditional of the distribution that `sample` draws from.
"""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.sources import Sources
from bayesglm._errors import ConvergenceWarning, DataError, rows_text, suggestion, warn
from bayesglm._methods.graphs.distributions import Conditional, Distributions, by_pattern
from bayesglm._methods.graphs.observations import CodedRows, GraphData
from bayesglm._methods.graphs.prediction import (
    RowPredictor,
    count_known,
    find_target,
    mixture_quantile,
    read_cases,
    without,
)

# It warns if the weights leave both fewer effective draws, and a smaller share of them, than these.
_FEW_DRAWS, _SMALL_SHARE = 50, 0.1


def find_targets(data: GraphData, names: Any, argument: str = "target") -> list[Variable]:
    found = [find_target(data, name, argument) for name in names]
    if not found or len(set(found)) < len(found):
        raise DataError(f"{argument} must name at least one variable, and each only once.")
    return found


def read_given(data: GraphData, given: Any) -> CodedRows:
    """One row, in the data's units."""
    sources = Sources({} if given is None else given, {}, "given")
    known = {name for v in data.variables for name in [v.label, *v.names()]}
    if unknown := [name for name in sources.positions if name not in known]:
        hint = suggestion(unknown[0], known)
        raise DataError(f"`given` has {unknown[0]!r}, which is not a variable of the graph.{hint}")
    assert sources.frame is not None
    if not sources.positions:
        codes, values = np.full((1, len(data.codings)), -1), np.full((1, len(data.labels)), np.nan)
        return CodedRows(pd.RangeIndex(1), codes, values)
    if len(sources.frame) != 1:
        raise DataError(f"`given` must have one value for each name, not {len(sources.frame):,}.")
    as_given = replace(data, centre=0 * data.centre, scale=np.ones_like(data.scale))
    row = read_cases(as_given, sources.frame, argument="given")
    used = {name for v in known_in(data, row) for name in [v.label, *v.names()]}
    filled = (name for name in sources.positions if not columns.blanks(sources.column(name)).all())
    if idle := [name for name in filled if name not in used]:
        raise DataError(
            f"`given` has {idle[0]!r}, which does not fix any variable of the graph. Give the "
            "other columns of its expression too."
        )
    return row


def known_in(data: GraphData, row: CodedRows) -> list[Variable]:
    flags = np.r_[row.codes[0] >= 0, ~np.isnan(row.values[0])]
    return list(itertools.compress([*data.codings, *data.continuous], flags))


def _check_weights(effective: np.ndarray, draws: int, index: pd.Index) -> None:
    if (few := effective < min(_FEW_DRAWS, _SMALL_SHARE * draws)).any():
        where = f" in {rows_text(index[few])}" * (len(index) > 1)
        warn(
            ConvergenceWarning,
            f"The given values{where} are so unlike the data that as few as {effective.min():.0f} "
            f"of {draws:,} draws carry the prediction, which is therefore rough.",
        )


def _weights(given: Conditional, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probability of each draw and cell by row, and each row's effective number of draws."""
    weights = special.softmax(given.log_joint(values), axis=(0, 1))
    return weights, 1 / (weights.sum(axis=1) ** 2).sum(axis=0)


class JointPredictor(RowPredictor):
    """Averages over draws that are weighted by what each row has."""

    def table(self, targets: list[Variable]) -> pd.DataFrame:
        """The continuous targets' means, then the probability of each cell of the discrete ones."""
        data, cases = self.data, self.cases
        places = [data.continuous.index(v) for v in targets if v not in data.codings]
        factors = [variable for variable in targets if variable in data.codings]
        levels = [pd.Index(data.codings[v].levels, name=v.label) for v in factors]
        codes = data.grid[:, [list(data.codings).index(variable) for variable in factors]]
        margin_of = CodedRows(cases.index, codes, cases.values).cells(
            {variable: data.codings[variable] for variable in factors}
        )
        means, effective = np.zeros((len(cases.index), len(places))), np.zeros(len(cases.index))
        shares = np.zeros((len(cases.index), math.prod(map(len, levels))))
        for rows, given in self._batches(cases):
            weights, effective[rows] = _weights(given, cases.values[rows])
            np.add.at(shares, (rows, margin_of[given.cells, None]), weights.sum(axis=0))
            for column, at in enumerate(places):
                own = given.normal(at, cases.values[rows])[0]
                means[rows, column] = (weights * own).sum(axis=(0, 1))
        _check_weights(effective, len(self.draws), cases.index)
        means = data.centre[places] + data.scale[places] * means
        table = pd.DataFrame(means, cases.index, [data.labels[at] for at in places])
        if not factors:
            return table
        cells = pd.MultiIndex.from_product(levels)
        if not places:
            return pd.DataFrame(shares, cases.index, cells if len(levels) > 1 else levels[0])
        names = [":".join(map("{}[{}]".format, cells.names, cell)) for cell in cells]
        return pd.DataFrame(np.hstack([means, shares]), cases.index, [*table.columns, *names])

    def joint_log_density(self, targets: list[Variable]) -> np.ndarray:
        """Of those targets that a row has, given the rest. NaN if it has none."""
        given = without(self.data, self.cases, *targets)
        found, effective = np.zeros((2, len(given.index)))
        for rows in self._slices():
            whole, part = (self._log_joint(cases, rows) for cases in (self.cases, given))
            found[rows] = special.logsumexp(whole, axis=0) - special.logsumexp(part, axis=0)
            effective[rows] = 1 / (special.softmax(part, axis=0) ** 2).sum(axis=0)
        _check_weights(effective, len(self.draws), given.index)
        return np.where(count_known(self.cases) > count_known(given), found, np.nan)


class RowCompletion:
    """The predictive distribution of all that one row lacks. The `row` is in the data's units."""

    def __init__(self, data: GraphData, draws: Distributions, row: CodedRows) -> None:
        self.data, self.row, self.values = data, row, (row.values - data.centre) / data.scale
        _, self.given = next(by_pattern(draws, data.grid, row.codes, self.values))
        self.weights, effective = _weights(self.given, self.values)
        _check_weights(effective, len(draws), row.index)

    def sample(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        """Whole rows, with the given values exactly as they were."""
        given, known, by_draw = self.given, self.given.known, self.weights.sum(axis=(1, 2))
        mean = given.draws.mean
        shift = given.slopes @ (self.values[0, known] - mean[..., known])[..., None]
        rest = Distributions(
            special.log_softmax(given.log_joint(self.values)[..., 0], axis=1),
            mean[..., ~known] + shift[..., 0],
            given.draws.precision[:, :, ~known][..., ~known],
        )
        values = np.zeros((count, len(known)))
        cells, values[:, ~known] = rest.simulate(rng.choice(len(rest), count, p=by_draw), rng)
        frame = self.data.frame(given.cells[cells], values)
        for at in np.flatnonzero(known):
            frame[self.data.labels[at]] = self.row.values[0, at]
        return frame

    def density(self, target: Variable, tail: float, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points that leave out this probability at each end, and the density at those."""
        at = self.data.continuous.index(target)
        means, sd = self.given.normal(at, self.values)
        low, high = (
            mixture_quantile(self.weights, means, sd, own).item() for own in (tail, 1 - tail)
        )
        points, heights = np.linspace(low, high, count), self.weights / sd / math.sqrt(2 * math.pi)
        found = np.array([np.vdot(heights, np.exp(-(((x - means) / sd) ** 2) / 2)) for x in points])
        return self.data.centre[at] + self.data.scale[at] * points, found / self.data.scale[at]

    def probabilities(self, target: Variable) -> np.ndarray:
        codes = self.data.grid[self.given.cells, list(self.data.codings).index(target)]
        size = len(self.data.codings[target].levels)
        return np.bincount(codes, self.weights.sum(axis=(0, 2)), size)
