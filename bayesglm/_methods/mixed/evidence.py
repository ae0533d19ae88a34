"""One mixed model's evidence, by bridge sampling over its parameters."""

import math
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from bayesglm._core.kernels.criteria import ScalePrior
from bayesglm._core.posterior.prior_mean import mean_of
from bayesglm._core.sampling.bridge import log_normalising_constant
from bayesglm._core.sampling.chains import Run, evenly
from bayesglm._methods.mixed.dispersion import DispersedProblem
from bayesglm._methods.mixed.kernels.dispersed import dispersion_terms
from bayesglm._methods.mixed.problem import DISPERSION, LOG_G, MixedProblem
from bayesglm._methods.mixed.sites import Sites

_MOST_POINTS = 4_000
_FEWEST_POINTS = 400
_PATIENT_SECONDS = 20
_BATCH = 50_000


class _Marginal:
    """The likelihood with all effects integrated out at once, by a sparse factorisation.

    It is exact under the sites. Any value of the effects adds what the sites miss there, and for
    one drawn under the sites, that makes it an unbiased estimate. Methods take a row of `values`
    for each of many points, whose systems are solved as the blocks of one. The sites are taken at
    the dispersion `base`, and each point divides them all by one number.
    """

    def __init__(self, problem: MixedProblem, model: np.ndarray, sites: Sites, base: float) -> None:
        self.problem, self.divisor = problem, partial(sites.divisor, base=base)
        self.sites = sites = sites.at(base)
        self.rows = None if problem.gaussian else problem.likelihood()
        # The finest grouping comes first, which keeps the factor sparse.
        self.order = sorted(range(len(problem.effects)), key=lambda at: -problem.effects[at].groups)
        self.present = {at: problem.effects[at].present(model) for at in self.order}
        parts, count = [], len(problem.y)
        for at in self.order:
            own, k = problem.effects[at], int(self.present[at].sum())
            where = (own.codes[:, None] * k + np.arange(k)).ravel(), k * np.arange(count + 1)
            values = own.design[self.present[at]].T.ravel()
            parts.append(sparse.csr_array((values, *where), (count, own.groups * k)))
        self.design = sparse.hstack(parts, format="csr")
        self.products = sparse.csc_array(self.design.T @ (self.design * sites.weight[:, None]))
        self.size = self.design.shape[1]
        self.pattern, self.source = self._pattern()

    def _pattern(self) -> tuple[sparse.csc_array, np.ndarray]:
        """The loadings of all groups on one diagonal, and which entry of which goes where."""
        blocks, first = [], 1
        for at in self.order:
            k = int(self.present[at].sum())
            numbered = np.tril(first + np.arange(k * k).reshape(k, k))
            groups = sparse.eye_array(self.problem.effects[at].groups)
            blocks.append(sparse.kron(groups, sparse.coo_array(numbered), format="csc"))
            first += k * k
        pattern = sparse.csc_array(
            sparse.block_diag([sparse.coo_array(own) for own in blocks], format="csc")
        )
        return pattern, pattern.data.astype(int) - 1

    def _loadings(self, values: np.ndarray) -> dict[int, np.ndarray]:
        whole = {at: self.problem.loadings(values, at) for at in self.order}
        return {at: whole[at][:, self.present[at]][:, :, self.present[at]] for at in self.order}

    def _factor(self, values: np.ndarray) -> tuple[sparse.csc_array, SuperLU]:
        """The loadings on one diagonal, and the precision of the effects that they multiply."""
        count, pattern = len(values), self.pattern
        entries = np.hstack([m.reshape(count, -1) for m in self._loadings(values).values()])
        rows = (pattern.indices + self.size * np.arange(count)[:, None]).ravel()
        starts = np.r_[0, np.tile(np.diff(pattern.indptr), count).cumsum()]
        spread = sparse.csc_array((entries[:, self.source].ravel(), rows, starts))
        scales = sparse.diags_array(1 / self.divisor(values[:, DISPERSION]))
        products = sparse.kron(scales, self.products, "csc")
        system = spread.T @ products @ spread + sparse.eye_array(count * self.size)
        return spread, splu(system.tocsc(), "NATURAL", 0, options={"SymmetricMode": True})

    def seconds(self, values: np.ndarray) -> float:
        """For each point."""
        rest = 2e-4 + 3e-8 * len(self.problem.y)
        if not self.size:
            return rest
        filled = np.diff(self._factor(values[:1])[1].L.indptr)
        return rest + 1e-6 * self.size + 1e-9 * float(filled @ filled.astype(float))

    def log_density(
        self, values: np.ndarray, given: np.ndarray | np.random.Generator
    ) -> np.ndarray:
        """`given` has the effects that were drawn with these values, or draws new ones."""
        count = len(values)
        if count == 1 or count * (self.products.nnz + len(self.problem.y)) <= _BATCH:
            try:
                return self._together(values, given)
            except (RuntimeError, ValueError):  # A point is so far out that its system is singular.
                if count == 1:
                    return np.full(1, -np.inf)
        halves = slice(count // 2), slice(count // 2, None)
        own = [given[half] if isinstance(given, np.ndarray) else given for half in halves]
        return np.concatenate(list(map(self.log_density, (values[h] for h in halves), own)))

    def _together(self, values: np.ndarray, given: np.ndarray | np.random.Generator) -> np.ndarray:
        problem, sites, variance = self.problem, self.sites, self.divisor(values[:, DISPERSION])
        eta, total = values[:, problem.places.beta] @ problem.columns, np.zeros(len(values))
        thresholds = np.ascontiguousarray(values[:, problem.places.thresholds])
        if self.size:
            spread, factor = self._factor(values)
            anchors = np.array([self.rows.anchors(own) for own in thresholds]) if self.rows else 0
            upper = factor.U
            root = np.sqrt(upper.diagonal())
            score = (sites.linear + sites.weight * (anchors - eta)) / variance[:, None]
            centre = factor.solve(spread.T @ (score @ self.design).ravel())
            if isinstance(given, np.random.Generator):
                noise = given.standard_normal(len(root))
                unit = centre + factor.solve(upper.T @ (noise / root))
            else:
                loadings = self._loadings(values).items()
                unit = np.hstack([self._unit(given, *item) for item in loadings]).ravel()
                noise = upper @ (unit - centre) / root
            eta += (spread @ unit).reshape(-1, self.size) @ self.design.T
            total = ((noise**2 - unit**2) / 2 - np.log(root)).reshape(-1, self.size).sum(axis=1)
        if self.rows:
            for at, dispersion in enumerate(values[:, DISPERSION]):
                self.rows.disperse(dispersion)
                total[at] += self.rows.at(eta[at], thresholds[at]).sum()
            return total
        squares = (problem.y - problem.offset - eta) ** 2 @ problem.weight
        return total - (squares / variance + problem.observations * np.log(variance)) / 2

    def _unit(self, bulk: np.ndarray, at: int, loading: np.ndarray) -> np.ndarray:
        own = self.problem.effects[at]
        effects = bulk[:, self.problem.places.effects[at]].reshape(len(bulk), own.q, own.groups)
        unit = np.linalg.solve(loading, effects[:, self.present[at]])
        return unit.swapaxes(1, 2).reshape(len(bulk), -1)


class _Coordinates:
    """A model's parameters without bounds: the dispersion, sds and thresholds' gaps as logs."""

    def __init__(self, problem: MixedProblem, draw: np.ndarray) -> None:
        self.problem, self.draw, places = problem, draw, problem.places
        self.slopes = problem.flat + np.flatnonzero(draw[places.beta][problem.flat :])
        self.free = draw != 0
        self.rest = problem.rest.likelihood() if isinstance(problem, DispersedProblem) else None
        self.free[DISPERSION] = bool(problem.family.dispersion_name)
        self.free[LOG_G] = problem.g_prior.random and len(self.slopes) > 0
        self.free[places.thresholds] = np.arange(len(problem.thresholds)) > 0
        self.logged = np.zeros(len(draw), bool)
        self.logged[DISPERSION] = True
        self.logged[places.thresholds.start : places.sd[-1].stop] = True
        self.logged &= self.free

    def points(self, values: np.ndarray) -> np.ndarray:
        values = values.copy()
        cuts = values[..., self.problem.places.thresholds]
        cuts[..., 1:] = np.diff(cuts)
        values[..., self.logged] = np.log(values[..., self.logged])
        return values[..., self.free]

    def values(self, point: np.ndarray) -> np.ndarray:
        values = self.draw.copy()
        values[self.free] = point
        values[self.logged] = np.exp(values[self.logged])
        if len(cuts := values[self.problem.places.thresholds]):
            cuts[:] = cuts.cumsum() - cuts.cumsum().mean()
        return values

    def log_prior(self, values: np.ndarray) -> float:
        """With the likelihood's terms in the dispersion alone."""
        problem, places, prior = self.problem, self.problem.places, self.problem.re_prior
        sd = values[places.sd[0].start : places.sd[-1].stop] / prior.scale
        total = np.log(2 / np.pi / (sd[sd > 0] + 1 / sd[sd > 0])).sum()
        gamma = values[places.gamma[0].start :] / prior.correlation_sd
        total -= gamma @ gamma / 2
        total -= np.count_nonzero(gamma) * math.log(math.sqrt(2 * math.pi) * prior.correlation_sd)
        total += np.log(np.diff(values[places.thresholds])).sum()
        if self.rest is not None:
            total += dispersion_terms(self.rest, np.log(values[DISPERSION]))
        if len(self.slopes):
            scale = np.exp(values[LOG_G]) * (values[DISPERSION] if problem.scaled else 1)
            precision = problem.precision[np.ix_(self.slopes, self.slopes)] / scale
            beta = (values[places.beta] - mean_of(problem.precision))[self.slopes]
            total += (np.linalg.slogdet(precision / (2 * np.pi))[1] - beta @ precision @ beta) / 2
        return total + (
            ScalePrior(*problem.g_prior).log_pdf(values[LOG_G]) if self.free[LOG_G] else 0
        )


def log_evidence(
    problem: MixedProblem, run: Run, sites: Sites, bit_generator: np.random.BitGenerator
) -> tuple[float, float]:
    """Up to a constant that all models share, with its standard error."""
    draws = run.values[:, :: run.stride]
    base = 1 if problem.gaussian else float(np.median(draws[..., DISPERSION]))
    marginal = _Marginal(problem, run.models[0, 0], sites, base)
    free = _Coordinates(problem, draws[0, 0])
    affordable = int(_PATIENT_SECONDS / marginal.seconds(draws[0]))
    most = max(min(affordable, _MOST_POINTS), _FEWEST_POINTS, 20 * int(free.free.sum()))
    some = evenly(draws.shape[1], max(most // len(draws), 8))
    rng = np.random.Generator(bit_generator)

    def log_joint(values: np.ndarray, given: np.ndarray | np.random.Generator) -> np.ndarray:
        return marginal.log_density(values, given) + [free.log_prior(own) for own in values]

    def at_points(points: np.ndarray) -> np.ndarray:
        return log_joint(np.array([free.values(point) for point in points]), rng)

    def at_draws(part: slice) -> np.ndarray:
        chains = zip(draws, run.bulk, strict=True)
        return np.array([log_joint(own[some[part]], bulk[some[part]]) for own, bulk in chains])

    with np.errstate(all="ignore"):
        points = free.points(draws[:, some])
        return log_normalising_constant(points, at_points, bit_generator, at_draws)
