"""One mixed model's evidence, by bridge sampling over its parameters."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from bayesglm._mixed.problem import LOG_G, VARIANCE, Problem
from bayesglm._mixed.sites import Sites
from bayesglm._sampling.bridge import log_normalising_constant
from bayesglm._sampling.chains import Run, evenly

_MOST_POINTS = 4_000
_FEWEST_POINTS = 400
_PATIENT_SECONDS = 20


class _Marginal:
    """The likelihood with all effects integrated out at once, by a sparse factorisation.

    It is exact under the sites. Any value of the effects adds what the sites miss there, and for
    one drawn under the sites, that makes it an unbiased estimate.
    """

    def __init__(self, problem: Problem, model: np.ndarray, sites: Sites) -> None:
        self.problem, self.sites = problem, sites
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
        self.identity = sparse.eye_array(self.size, format="csc")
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
        pattern = sparse.csc_array(sparse.block_diag(blocks, format="csc"))
        return pattern, pattern.data.astype(int) - 1

    def _loadings(self, values: np.ndarray) -> dict[int, np.ndarray]:
        whole = {at: self.problem.loadings(values, at) for at in self.order}
        return {at: whole[at][np.ix_(self.present[at], self.present[at])] for at in self.order}

    def _factor(self, loadings: dict[int, np.ndarray], variance: float) -> SuperLU:
        self.pattern.data = np.concatenate([m.ravel() for m in loadings.values()])[self.source]
        system = self.pattern.T @ self.products @ self.pattern / variance + self.identity
        return splu(system.tocsc(), "NATURAL", 0, options={"SymmetricMode": True})

    def seconds(self, values: np.ndarray) -> float:
        rest = 1e-3 + 3e-8 * len(self.problem.y)
        if not self.size:
            return rest
        filled = np.diff(self._factor(self._loadings(values), values[VARIANCE]).L.indptr)
        return rest + 1e-6 * self.size + 1e-9 * float(filled @ filled.astype(float))

    def log_density(self, values: np.ndarray, given: np.ndarray | np.random.Generator) -> float:
        """`given` has the effects that were drawn with these values, or draws new ones."""
        problem, sites, variance = self.problem, self.sites, values[VARIANCE]
        eta, total = values[problem.places.beta] @ problem.columns, 0.0
        thresholds = values[problem.places.thresholds]
        if self.size:
            loadings = self._loadings(values)
            factor = self._factor(loadings, variance)
            upper, anchors = factor.U, self.rows.anchors(thresholds) if self.rows else 0
            root = np.sqrt(upper.diagonal())
            score = self.design.T @ (sites.linear + sites.weight * (anchors - eta)) / variance
            centre = factor.solve(self.pattern.T @ score)
            if isinstance(given, np.random.Generator):
                noise = given.standard_normal(self.size)
                unit = centre + factor.solve(upper.T @ (noise / root))
            else:
                unit = np.concatenate([self._unit(given, *item) for item in loadings.items()])
                noise = upper @ (unit - centre) / root
            eta += self.design @ (self.pattern @ unit)
            total = (noise @ noise - unit @ unit) / 2 - np.log(root).sum()
        if self.rows:
            return total + self.rows.at(eta, thresholds).sum()
        squares = problem.weight @ (problem.y - problem.offset - eta) ** 2
        return total - (squares / variance + problem.observations * math.log(variance)) / 2

    def _unit(self, bulk: np.ndarray, at: int, loading: np.ndarray) -> np.ndarray:
        effects = bulk[self.problem.places.effects[at]].reshape(-1, self.problem.effects[at].groups)
        return np.linalg.solve(loading, effects[self.present[at]]).T.ravel()


class _Coordinates:
    """A model's parameters without bounds: σ², the sds and the thresholds' gaps as logs."""

    def __init__(self, problem: Problem, draw: np.ndarray) -> None:
        self.problem, self.draw, places = problem, draw, problem.places
        self.slopes = problem.flat + np.flatnonzero(draw[places.beta][problem.flat :])
        self.free = draw != 0
        self.free[VARIANCE] = problem.gaussian
        self.free[LOG_G] = problem.g_prior.random and len(self.slopes) > 0
        self.free[places.thresholds] = np.arange(len(problem.thresholds)) > 0
        self.logged = np.zeros(len(draw), bool)
        self.logged[VARIANCE] = True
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
        problem, places, prior = self.problem, self.problem.places, self.problem.re_prior
        sd = values[places.sd[0].start : places.sd[-1].stop] / prior.scale
        total = np.log(2 / np.pi / (sd[sd > 0] + 1 / sd[sd > 0])).sum()
        gamma = values[places.gamma[0].start :] / prior.correlation_sd
        total -= gamma @ gamma / 2
        total -= np.count_nonzero(gamma) * math.log(math.sqrt(2 * math.pi) * prior.correlation_sd)
        total += np.log(np.diff(values[places.thresholds])).sum()
        if len(self.slopes):
            scale = np.exp(values[LOG_G]) * (values[VARIANCE] if problem.scaled else 1)
            precision = problem.precision[np.ix_(self.slopes, self.slopes)] / scale
            beta = values[places.beta][self.slopes]
            total += (np.linalg.slogdet(precision / (2 * np.pi))[1] - beta @ precision @ beta) / 2
        return total + (problem.g_prior.kernel().log_pdf(values[LOG_G]) if self.free[LOG_G] else 0)


def log_evidence(
    problem: Problem, run: Run, sites: Sites, bit_generator: np.random.BitGenerator
) -> tuple[float, float]:
    """Up to a constant that all models share, with its standard error."""
    draws = run.values[:, :: run.stride]
    marginal, free = _Marginal(problem, run.models[0, 0], sites), _Coordinates(problem, draws[0, 0])
    affordable = int(_PATIENT_SECONDS / marginal.seconds(draws[0, 0]))
    most = max(min(affordable, _MOST_POINTS), _FEWEST_POINTS, 20 * int(free.free.sum()))
    some = evenly(draws.shape[1], max(most // len(draws), 8))
    rng = np.random.Generator(bit_generator)

    def log_joint(values: np.ndarray, given: np.ndarray | np.random.Generator) -> float:
        try:
            return free.log_prior(values) + marginal.log_density(values, given)
        except (RuntimeError, ValueError):  # So far out that the system is singular, or σ² is 0.
            return -math.inf

    def at_points(points: np.ndarray) -> np.ndarray:
        return np.array([log_joint(free.values(point), rng) for point in points])

    def at_draws(part: slice) -> np.ndarray:
        chains = range(len(draws))
        return np.array(
            [[log_joint(draws[c, d], run.bulk[c, d]) for d in some[part]] for c in chains]
        )

    with np.errstate(all="ignore"):
        points = free.points(draws[:, some])
        return log_normalising_constant(points, at_points, bit_generator, at_draws)
