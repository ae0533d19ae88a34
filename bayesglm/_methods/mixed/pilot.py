"""A short chain in the largest model under a wide prior, which shows what the data alone say."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesglm._core.response.checks import screening
from bayesglm._core.response.checks.estimate import RESOLVED, Estimate, largest_model
from bayesglm._core.sampling import chains
from bayesglm._core.sampling.options import Options
from bayesglm._methods.mixed.problem import DISPERSION, MixedProblem
from bayesglm._methods.mixed.sampler import MixedSampler
from bayesglm._methods.mixed.sites import Sites, first_points
from bayesglm._prior_forms import GPrior

_WARMUP, _DRAWS, _DRAWS_PER_COLUMN = 60, 240, 4
# Of a column's coefficient: on the link's scale, or in standard deviations of a Gaussian response.
_WIDE_SD = 10


@dataclass(frozen=True)
class PilotRun:
    """Draws of a chain's `values`, and of the `effects`. The `problem` has the wide prior."""

    problem: MixedProblem
    values: np.ndarray
    effects: np.ndarray

    @classmethod
    def run(cls, problem: MixedProblem, options: Options) -> Self | None:
        """Its seed is fixed. None if it is stuck, or nothing is left to estimate σ from."""
        model = _widest_model(problem)
        width = int(problem.layout.widths(model[None])[0])
        if problem.fixed_layout.start[0] + 2 * problem.family.has_scale > problem.observations:
            return None
        variance = 1.0
        if problem.gaussian:
            variance = np.average((problem.y - problem.offset) ** 2, weights=problem.weight)
        precision = problem.products / max(problem.products[0, 0], 1e-300) / variance / _WIDE_SD**2
        precision[: problem.flat, : problem.flat] = 0
        wide = replace(problem, precision=precision, g_prior=GPrior("fixed", 0, 1), scaled=False)
        settings = replace(
            options,
            draws=max(_DRAWS, _DRAWS_PER_COLUMN * width),
            warmup=_WARMUP,
            chains=1,
            entropy=(0,),
            progress=False,
            executor=None,
        )
        run = chains.sample(MixedSampler(wide, True, longest_stride=1).only(model), settings)
        moved = np.isfinite(run.values).all() and np.ptp(run.values, axis=1).any()
        exact = (
            problem.family.has_scale and not run.values[..., DISPERSION].min() > RESOLVED * variance
        )
        if exact or not moved:
            return None
        return cls(wide, run.values[0], run.bulk[0])

    @cached_property
    def estimate(self) -> Estimate:
        """Aliased columns stay at zero, and are left out. The degrees of freedom are a guess."""
        beta = self.values[:, self.problem.places.beta]
        columns = np.flatnonzero(np.ptp(beta, axis=0) > 0)
        coef = beta[:, columns].mean(axis=0)
        centred = beta[:, columns] - coef
        cov = centred.T @ centred / (len(beta) - 1)
        cov += np.diag(1e-10 * cov.diagonal())
        if not self.problem.family.has_scale:
            dispersion = float(np.median(self.values[:, DISPERSION]))
            return Estimate(columns, coef, cov, dispersion=dispersion)
        # The posterior sd of log σ² is √(2/df).
        log_variance = np.log(self.values[:, DISPERSION])
        df = min(2 / log_variance.var(), max(self.problem.observations - len(columns), 1))
        scale = float(np.exp(log_variance.mean()))
        return Estimate(columns, coef, cov, scale, df, scale)

    def parameters(self) -> np.ndarray:
        """The family's, at the estimate."""
        centre = self.values.mean(axis=0)
        centre[DISPERSION] = self.estimate.dispersion
        return self.problem.parameters(centre)

    def eta(self) -> np.ndarray:
        """The posterior mean, for every row."""
        problem = self.problem
        return problem.linear(self.values.mean(axis=0), self.effects.mean(axis=0)) + problem.offset

    def covariances(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the estimate's coefficients with η at these rows, and of each η with itself."""
        problem, columns = self.problem, self.estimate.columns
        beta = self.values[:, problem.places.beta][:, columns] - self.estimate.coef
        eta = problem.columns[columns][:, rows].T @ beta.T
        effects = np.ascontiguousarray((self.effects - self.effects.mean(axis=0)).T)
        for own, place in zip(problem.effects, problem.places.effects, strict=True):
            by_column = effects[place].reshape(own.q, own.groups, len(beta))
            for column, effect in zip(own.design, by_column, strict=True):
                eta += column[rows, None] * effect[own.codes[rows]]
        return (eta @ beta).T / (len(beta) - 1), np.einsum("nd,nd->n", eta, eta) / (len(beta) - 1)


def _widest_model(problem: MixedProblem) -> np.ndarray:
    """The largest, or if that is too wide the fixed terms that screening finds."""
    model, fixed = largest_model(problem.layout), problem.fixed_layout
    if (
        fixed.widths(model[: fixed.terms]) <= screening.WIDEST_SHARE * problem.observations
        or not fixed.terms
    ):
        return model
    sites, anchors = Sites.exact(problem), np.zeros(len(problem.y))
    if not problem.gaussian:
        points = first_points(problem)
        sites = Sites.expanded(problem, points, problem.thresholds, problem.first_dispersion)
        anchors = problem.likelihood().anchors(problem.thresholds)
    score = sites.linear + sites.weight * anchors
    working = screening.WorkingResponse(score, sites.weight, 0, problem.observations, 0)
    allowed, none = fixed.only(model[: fixed.terms]), np.zeros(fixed.terms, bool)
    model[: fixed.terms] = screening.extended_model(
        allowed, problem.columns, none, working, screening.SPARE_COLUMNS
    )
    return model
