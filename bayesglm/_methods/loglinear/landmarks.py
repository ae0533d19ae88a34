"""A search for good models before sampling, and a normal approximation to each of them.

In a sparse table, or between separate modes, no one quadratic serves all the good models. These
only shape proposals, so their errors cost time and not accuracy.
"""

import heapq
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesglm._core.kernels.criteria import ScalePrior
from bayesglm._core.kernels.newton import BorderedNewton
from bayesglm._core.posterior.jump import LOG_G, JumpSampler
from bayesglm._core.posterior.prior_mean import mean_of
from bayesglm._methods.loglinear.design.counts import CellCounts

_SECONDS = 1
_MOST_FITS = 400
_MOST_LANDMARKS = 24
_MOST_VALUES = 2**21
_MOST_RUNGS = 60
# In log posterior. A model further than this below the best is not worth a visit.
_REACH = 15


@dataclass(frozen=True, kw_only=True)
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
    log_gs: np.ndarray
    probability: np.ndarray
    floor: float
    complete: bool


NO_LANDMARKS = Landmarks(
    models=np.zeros(0, bool),
    quadratics=np.zeros(0),
    weights=np.zeros(0),
    rungs=np.zeros(0, np.intc),
    centres=np.zeros(0),
    log_gs=np.zeros(0),
    probability=np.zeros(0),
    floor=-math.inf,
    complete=False,
)


class LaplaceFit(NamedTuple):
    """A model's log posterior up to a constant, its coefficients and its log g."""

    score: float
    coef: np.ndarray
    log_g: float


class LandmarkSearch:
    """Scores models by Laplace's approximation, over the coefficients and a random g.

    With `aliased`, some models have columns that earlier ones can make.
    """

    def __init__(self, sampler: JumpSampler, counts: CellCounts, aliased: bool = False) -> None:
        self.sampler, self.layout, self.aliased = sampler, sampler.layout, aliased
        self.counts = replace(counts, offset=counts.offset.copy())
        self.likelihood, self.g_density = self.counts.likelihood(), ScalePrior(*sampler.g_prior)
        # The kernel reads this array, which `_fit` rescales.
        self.precision = sampler.precision.copy()
        self.newton = BorderedNewton(self.likelihood, self.layout.columns, 1e-3, self.precision)
        self.mean = mean_of(self.precision)
        self.diagonal = (
            np.count_nonzero(self.precision[:-1, :-1]) < len(self.precision) - sampler.flat
        )
        self.fits: dict[bytes, LaplaceFit] = {}
        width = min(self.layout.columns / 2, int(self.layout.start[self.layout.choices]))
        cells = len(counts.y)
        seconds = 5 * (counts.seconds_per_pass(width) + 1e-10 * width**2 * (cells + width))
        self.budget = min(int(_SECONDS / seconds), _MOST_FITS)

    def columns_of(self, model: np.ndarray) -> np.ndarray:
        """Without the aliased ones, as in the kernels. Their pivots hardly exceed the ridge."""
        columns = self.layout.columns_of(model)
        if not self.aliased:
            return columns
        products = self.sampler.products[np.ix_(columns, columns)]
        squares = products.diagonal()
        pivots = np.linalg.cholesky(products + np.diag(1e-12 * squares)).diagonal() ** 2
        return columns[pivots > 1e-8 * squares]

    def _fit(self, model: np.ndarray, start: LaplaceFit) -> LaplaceFit:
        """A random g moves to its mode by the updates of MacKay (1992)."""
        columns, prior, (_, coef, log_g) = self.columns_of(model), self.sampler.g_prior, start
        slopes, typical = columns[self.sampler.flat :], self.sampler.typical_log_g
        for attempt in range(6):
            self.precision[:] = self.sampler.precision_at(log_g)
            coef, value, roots = self.newton.laplace(columns, coef)
            own = self.precision[slopes, slopes]
            if not (prior.random and len(slopes)):
                break
            determined = max((1 - own / roots[self.sampler.flat :] ** 2).sum(), 1)
            squares = coef @ self.sampler.precision[:-1, :-1] @ coef
            better = min(max(prior.log_mode(squares, determined), typical - 20), typical + 30)
            if not (abs(better - log_g) * math.sqrt(determined) > 0.5 and attempt < 5):
                value += self.g_density.log_pdf(log_g) - math.log(determined) / 2
                break
            log_g = better
        block = None if self.diagonal else self.precision[np.ix_(slopes, slopes)]
        log_det = np.log(own).sum() if block is None else np.linalg.slogdet(block)[1]
        value += log_det / 2 - np.log(roots).sum() + float(self.layout.log_prior(model))
        value -= own @ self.mean[slopes] ** 2 / 2
        if not math.isfinite(value):
            return start._replace(score=-math.inf)
        return LaplaceFit(value, coef, log_g)

    def fit(self, model: np.ndarray, near: np.ndarray | None = None) -> LaplaceFit:
        """`near` is a model that has been fitted, from whose fit this one starts."""
        if model.tobytes() not in self.fits:
            blank = LaplaceFit(0, np.zeros(self.layout.columns), self.sampler.first_values[LOG_G])
            self.fits[model.tobytes()] = self._fit(model, blank if near is None else self.fit(near))
        return self.fits[model.tobytes()]

    def _climb(self, model: np.ndarray) -> np.ndarray:
        order = range(self.layout.choices)[:: -1 if model.all() else 1]
        while len(self.fits) < self.budget:
            before = model
            for term in order:
                other = self.layout.flipped(model, term)
                if self.fit(model).score < self.fit(other, model).score:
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
        frontier = [(-fit.score, key) for key, fit in self.fits.items()]
        heapq.heapify(frontier)
        while frontier and len(self.fits) < self.budget:
            model = np.frombuffer(heapq.heappop(frontier)[1], bool)
            for other in (self.layout.flipped(model, term) for term in range(self.layout.choices)):
                if other.tobytes() not in self.fits:
                    heapq.heappush(frontier, (-self.fit(other, model).score, other.tobytes()))
        return peaks

    def landmarks(self) -> Landmarks:
        layout, listed = self.layout, self.layout.listed
        most = min(_MOST_LANDMARKS, _MOST_VALUES // len(self.precision) ** 2)
        if not most or self.budget < (3 * layout.choices if listed is None else len(listed)):
            return NO_LANDMARKS
        peaks = self._explore() if listed is None and layout.terms else []
        for model in [layout.smallest_model()] if listed is None else listed:
            self.fit(model)
        ranked = sorted(self.fits, key=lambda key: -self.fits[key].score)
        floor = self.fits[ranked[0]].score - _REACH
        keys = dict.fromkeys([ranked[0], *(peak.tobytes() for peak in peaks), *ranked])
        models = [np.frombuffer(key, bool) for key in keys if self.fits[key].score > floor][:most]
        if not models:
            return NO_LANDMARKS
        found = special.logsumexp([fit.score for fit in self.fits.values()])
        refined = zip(*map(self._refine, models), strict=True)
        scores, centres, log_gs, quadratics, rungs = map(np.array, refined)
        return Landmarks(
            models=np.array(models),
            quadratics=quadratics,
            # The approximations can be out by a few units, which flatter weights allow for.
            weights=special.softmax(scores * (0.6 if rungs.max() > 1 else 0.9)),
            rungs=rungs.astype(np.intc),
            centres=centres,
            log_gs=log_gs,
            probability=special.softmax(scores),
            floor=floor,
            complete=sum(math.exp(self.fit(model).score - found) for model in models) > 0.95,
        )

    def _refine(self, model: np.ndarray) -> tuple[float, np.ndarray, float, np.ndarray, int]:
        """A model's score, centre, log g, quadratic and rungs, by a variational normal fit.

        With s² the variance of a cell's log mean, that is the mode under an offset of s²/2.
        """
        counts, columns, fit = self.counts, self.columns_of(model), self.fit(model)
        exact, block, level = slice(counts.exact), np.ix_(columns, columns), counts.level
        design, inflation = counts.columns[columns, exact], np.zeros(counts.exact)
        for iteration in range(12):
            quadratic = self.likelihood.expand(fit.coef[None], 0)
            prior = self.sampler.precision_at(fit.log_g)[block]
            values, vectors = np.linalg.eigh(quadratic[block] + prior)
            loadings = (vectors / np.sqrt(np.maximum(values, 1e-14 * values[-1]))).T @ design
            change = (loadings**2).sum(axis=0) / 2 - inflation
            if np.abs(change).max(initial=0) < 0.1 or iteration == 11:
                break
            inflation += 0.7 * change.clip(-3, 3)
            counts.offset[exact] = level + inflation
            fit = self._fit(model, fit)
        counts.offset[:] = level
        means = counts.share * np.exp(fit.coef[columns] @ design + level + inflation)
        score = fit.score + (means - counts.share * counts.y[exact]) @ inflation
        shifts = np.random.default_rng(0).standard_normal((64, len(columns))) @ loadings
        errors = (np.exp((shifts - inflation).clip(max=50)) - shifts - shifts**2 / 2) @ means
        spread = np.ptp(np.quantile(errors, [0.16, 0.84])) / 2
        rungs = 1 if spread < 0.7 else min(math.ceil(4 * spread**2), _MOST_RUNGS)
        return score, fit.coef, fit.log_g, quadratic, rungs
