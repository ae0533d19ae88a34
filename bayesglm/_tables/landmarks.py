"""A search for good models before sampling, and a normal approximation to each of them.

In a sparse table, or between separate modes, no one quadratic serves all the good models. These
only shape proposals, so their errors cost time and not accuracy.
"""

import heapq
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesglm._kernels.newton import Newton
from bayesglm._space.layout import Layout
from bayesglm._tables.counts import Counts

_SECONDS = 1
_MOST_FITS = 400
_MOST_LANDMARKS = 24
_MOST_VALUES = 2**21
_MOST_RUNGS = 60
# In log posterior. A model further than this below the best is not worth a visit.
_REACH = 15


@dataclass(frozen=True)
class Landmarks:
    """Models as a `LandmarkReplica` takes them, with their `centres` and approximate `probability`.

    A model whose score is below `floor` has no probability to speak of. The landmarks are
    `complete` if they hold nearly all the probability that the search found.
    """

    models: np.ndarray
    quadratics: np.ndarray
    weights: np.ndarray
    rungs: np.ndarray
    centres: np.ndarray
    probability: np.ndarray
    floor: float
    complete: bool

    @classmethod
    def none(cls) -> "Landmarks":
        empty = np.zeros(0)
        return cls(
            np.zeros(0, bool), empty, empty, np.zeros(0, np.intc), empty, empty, -math.inf, False
        )


class Search:
    """Scores models by Laplace's approximation under a fixed prior `precision`."""

    def __init__(self, layout: Layout, counts: Counts, precision: np.ndarray) -> None:
        self.layout, self.precision = layout, precision
        self.counts = replace(counts, offset=counts.offset.copy())
        self.likelihood = self.counts.likelihood()
        self.newton = Newton(self.likelihood, layout.columns, 1e-3, precision)
        self.diagonal = np.count_nonzero(precision) == np.count_nonzero(precision.diagonal())
        self.fits: dict[bytes, tuple[float, np.ndarray]] = {}
        self.children = [
            [child for child, parents in enumerate(layout.parents) if term in parents]
            for term in range(layout.terms)
        ]
        width, cells = layout.columns / 2, len(counts.y)
        seconds = 5 * (counts.seconds_per_pass(width) + 1e-10 * width**2 * (cells + width))
        self.budget = min(int(_SECONDS / seconds), _MOST_FITS)

    def _fit(self, columns: np.ndarray, start: np.ndarray) -> tuple[float, np.ndarray]:
        coef, log_integral = self.newton.laplace(columns, start)
        slopes = columns[1:]
        if self.diagonal:
            return log_integral + np.log(self.precision[slopes, slopes]).sum() / 2, coef
        return log_integral + np.linalg.slogdet(self.precision[np.ix_(slopes, slopes)])[1] / 2, coef

    def score(self, model: np.ndarray, near: np.ndarray | None = None) -> float:
        """`near` is a model that has been scored, from whose fit this one starts."""
        if model.tobytes() not in self.fits:
            start = np.zeros(self.layout.columns) if near is None else self.fits[near.tobytes()][1]
            evidence, coef = self._fit(self.layout.columns_of(model), start)
            value = evidence + float(self.layout.log_prior(model))
            self.fits[model.tobytes()] = value if math.isfinite(value) else -math.inf, coef
        return self.fits[model.tobytes()][0]

    def _flipped(self, model: np.ndarray, term: int) -> np.ndarray:
        """A term comes in with its parents, and goes with its children."""
        other, linked = model.copy(), self.children if model[term] else self.layout.parents
        other[[term, *linked[term]]] = not model[term]
        return other

    def _climb(self, model: np.ndarray) -> np.ndarray:
        order = range(self.layout.terms)[:: -1 if model.all() else 1]
        while len(self.fits) < self.budget:
            before = model
            for term in order:
                if self.score(model) < self.score(other := self._flipped(model, term), model):
                    model = other
            if model is before:
                break
        return model

    def _explore(self) -> list[np.ndarray]:
        """Climb from far-apart models, then look round the best so far. Returns the peaks."""
        rng, peaks = np.random.default_rng(0), []
        for start in (1, 0, 2, 3, 4, 5):
            if len(self.fits) < self.budget:
                peaks.append(self._climb(self.layout.starting_model(start, rng)))
        frontier = [(-value, key) for key, (value, _) in self.fits.items()]
        heapq.heapify(frontier)
        while frontier and len(self.fits) < self.budget:
            model = np.frombuffer(heapq.heappop(frontier)[1], bool)
            for other in (self._flipped(model, term) for term in range(self.layout.terms)):
                if other.tobytes() not in self.fits:
                    heapq.heappush(frontier, (-self.score(other, model), other.tobytes()))
        return peaks

    @property
    def _affordable(self) -> bool:
        listed = self.layout.listed
        return self.budget >= (3 * self.layout.terms if listed is None else len(listed))

    def first_peak(self) -> np.ndarray:
        """The coefficients of a good model, or zeros if finding one would take too long."""
        layout = self.layout
        if not self._affordable:
            return np.zeros(layout.columns)
        models = (
            [self._climb(np.zeros(layout.terms, bool))] if layout.listed is None else layout.listed
        )
        return self.fits[max(models, key=self.score).tobytes()][1]

    def landmarks(self) -> Landmarks:
        layout, listed = self.layout, self.layout.listed
        most = min(_MOST_LANDMARKS, _MOST_VALUES // len(self.precision) ** 2)
        if not (most and self._affordable):
            return Landmarks.none()
        peaks = self._explore() if listed is None and layout.terms else []
        for model in [np.zeros(layout.terms, bool)] if listed is None else listed:
            self.score(model)
        ranked = sorted(self.fits, key=lambda key: -self.fits[key][0])
        floor = self.fits[ranked[0]][0] - _REACH
        keys = dict.fromkeys([ranked[0], *(peak.tobytes() for peak in peaks), *ranked])
        models = [np.frombuffer(key, bool) for key in keys if self.fits[key][0] > floor][:most]
        if not models:
            return Landmarks.none()
        scores, quadratics, rungs, centres = map(
            np.array, zip(*map(self._refine, models), strict=True)
        )
        # The approximations can be out by a few units, which flatter weights allow for.
        weights = special.softmax(scores * (0.6 if rungs.max() > 1 else 0.9))
        found = special.logsumexp([value for value, _ in self.fits.values()])
        complete = sum(math.exp(self.score(model) - found) for model in models) > 0.95
        chosen = np.array(models).reshape(len(models), layout.terms)
        return Landmarks(
            chosen,
            quadratics,
            weights,
            rungs.astype(np.intc),
            centres,
            special.softmax(scores),
            floor,
            complete,
        )

    def _refine(self, model: np.ndarray) -> tuple[float, np.ndarray, int, np.ndarray]:
        """A model's score, quadratic, rungs and centre, by the variational normal approximation.

        With s² the variance of a cell's log mean, that is the fit with an offset of s²/2.
        """
        counts, columns = self.counts, self.layout.columns_of(model)
        value, coef = self.fits[model.tobytes()]
        design, block = counts.columns[columns, : counts.exact], np.ix_(columns, columns)
        level, inflation = counts.offset.copy(), np.zeros(counts.exact)
        for iteration in range(12):
            quadratic = self.likelihood.expand(coef[None], 0)
            factor = np.linalg.cholesky(quadratic[block] + self.precision[block])
            loadings = np.linalg.solve(factor, design)
            change = (loadings**2).sum(axis=0) / 2 - inflation
            if np.abs(change).max() < 0.1 or iteration == 11:
                break
            inflation += 0.7 * change.clip(-3, 3)
            counts.offset[: counts.exact] = level[: counts.exact] + inflation
            value, coef = self._fit(columns, coef)
            value += float(self.layout.log_prior(model))
        counts.offset[:] = level
        means = np.exp(coef[columns] @ design + level[: counts.exact] + inflation)
        value += (means - counts.y[: counts.exact]) @ inflation
        shifts = np.random.default_rng(0).standard_normal((64, len(columns))) @ loadings
        errors = (np.exp((shifts - inflation).clip(max=50)) - shifts - shifts**2 / 2) @ means
        spread = np.ptp(np.quantile(errors, [0.16, 0.84])) / 2
        return (
            value,
            quadratic,
            1 if spread < 0.7 else min(math.ceil(4 * spread**2), _MOST_RUNGS),
            coef,
        )
