"""The posterior over models, from an enumeration or from chains."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesglm._core.kernels.enumeration import Enumeration, ScoredEnumeration
from bayesglm._core.kernels.scorers import Scorer
from bayesglm._core.kernels.space import Space
from bayesglm._core.sampling.chains import Run, sample
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._core.sampling.enumeration import BEST_MODELS, Tally, enumerate_models
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.walks import WalkSampler
from bayesglm._core.space.counting import ModelCounter
from bayesglm._core.space.layout import Layout
from bayesglm._core.space.prior import size_distribution
from bayesglm._errors import ConvergenceWarning, Notes

MCSE_LIMIT = 0.02
R_HAT_LIMIT = 1.05
ESS_LIMIT = 200
_NEARLY_ALL = 0.98


@dataclass(frozen=True)
class Ranking:
    """The best models, best first. `log_evidence` is None where it is not known."""

    models: np.ndarray
    probability: np.ndarray
    mcse: np.ndarray
    log_evidence: np.ndarray | None
    best_visits: float = math.inf


class Enumerated:
    """Exact probabilities. Terms and sizes are the selectable ones."""

    method = "enumeration"
    run = None

    def __init__(self, tally: Tally, layout: Layout) -> None:
        self.tally, self.layout = tally, layout
        self.exclusion, self.inclusion = (tally.by_term / tally.by_term.sum(1, keepdims=True)).T
        self.mcse = np.zeros(layout.terms)
        self.by_size, self.count = tally.by_size, tally.count

    @cached_property
    def ranking(self) -> Ranking:
        models, log_weights = self.tally.best.models(self.layout.terms), self.tally.best.log_weights
        order = np.lexsort((models.sum(axis=1), -log_weights.round(9)))
        models, log_weights = models[order], log_weights[order]
        probability = np.minimum(np.exp(log_weights - self.tally.log_total), 1)
        log_evidence = log_weights - self.layout.log_prior(models)
        return Ranking(models, np.minimum.accumulate(probability), 0 * probability, log_evidence)

    @cached_property
    def mixture(self) -> tuple[np.ndarray, np.ndarray]:
        return self.tally.mixture(self.layout.terms)


class Sampled:
    """Probabilities from chains. With `scored`, each draw's first value is its log evidence."""

    method = "mcmc"

    def __init__(self, run: Run, layout: Layout, scored: bool) -> None:
        self.run, self.layout, self.scored = run, layout, scored
        self.inclusion, self.mcse = run.inclusion.mean.clip(0, 1), run.inclusion.mcse
        self.exclusion = 1 - self.inclusion

    @cached_property
    def visits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct models' first draws and counts, and which of them each draw is."""
        chains, draws, terms = self.run.models.shape
        packed = np.zeros((chains * draws, terms // 8 + 1), np.uint8)
        packed[:, : -(-terms // 8)] = np.packbits(self.run.models, axis=2).reshape(len(packed), -1)
        rows = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, which, counts = np.unique(rows, True, True, True)
        return first, counts, which.reshape(chains, draws)

    @property
    def count(self) -> int:
        return len(self.visits[0])

    @cached_property
    def by_size(self) -> np.ndarray:
        sizes = self.run.models.sum(axis=2).ravel()
        return np.bincount(sizes, minlength=self.layout.terms + 1) / len(sizes)

    @cached_property
    def mixture(self) -> tuple[np.ndarray, np.ndarray]:
        first, counts, which = self.visits
        return self.run.models[np.unravel_index(first, which.shape)], counts / counts.sum()

    @cached_property
    def ranking(self) -> Ranking:
        return self._by_score() if self.scored else self._by_visits()

    def _by_visits(self) -> Ranking:
        _, counts, which = self.visits
        models, shares = self.mixture
        order = np.lexsort((models.sum(axis=1), -counts))[:BEST_MODELS]
        # A rare model's visits are too few to show their own correlation, so it borrows the rest's.
        often = order[:64]
        measured = diagnose(which[..., None] == often)
        inflation = np.median(which.size / measured.ess)
        mcse = np.sqrt(shares[order] * (1 - shares[order]) * max(inflation, 1) / which.size)
        mcse[: len(often)] = measured.mcse
        return Ranking(models[order], shares[order], mcse, None, int(counts[order[0]]))

    def _by_score(self) -> Ranking:
        """The visited models' odds are exact, so only their total probability is estimated.

        It is found from how often each half of the run is in models that the other half visited.
        """
        first, counts, which = self.visits
        models, score = self.mixture[0], self.run.values[..., 0].ravel()[first]
        log_weights = score + self.layout.log_prior(models)
        shares = special.softmax(log_weights)
        halves = np.array_split(which, 2, axis=1)
        seen = [np.bincount(half.ravel(), minlength=len(first)) > 0 for half in halves]
        again = diagnose(np.hstack([seen[1][halves[0]], seen[0][halves[1]]])[..., None])
        hits = max(again.mean[0], 1 / which.size)
        total = min(2 * hits / (shares @ seen[0] + shares @ seen[1]), 1)
        error = math.hypot(again.mcse[0], 1 / which.size) / hits
        if total > _NEARLY_ALL:
            total, error = 1, math.hypot(error, 1 - total)
        order = np.lexsort((models.sum(axis=1), -log_weights.round(9)))[:BEST_MODELS]
        probability = np.minimum.accumulate(total * shares[order])
        return Ranking(
            models[order], probability, error * probability, score[order], counts[order[0]]
        )

    def check(self, labels: list[str], notes: Notes, tempers: bool = True) -> None:
        """Warn if the chains have not settled the inclusion probabilities or the parameters."""
        mixing, faults = self.run.mixing, []
        if self.mcse.max(initial=0) > MCSE_LIMIT:
            worst = int(self.mcse.argmax())
            faults.append(
                f"the inclusion of {labels[worst]} is uncertain by {self.mcse[worst]:.2f}"
            )
        if not mixing.r_hat.max(initial=1) <= R_HAT_LIMIT:
            faults.append(f"the chains disagree (R-hat {mixing.r_hat.max():.2f})")
        if not mixing.ess.min(initial=math.inf) >= ESS_LIMIT:
            faults.append(f"the effective sample size is only {mixing.ess.min():.0f}")
        if faults:
            hotter = ", or, if the chains are stuck apart, try temperatures=(1, 2, 4, 8)" * tempers
            notes.warn(
                ConvergenceWarning,
                f"The sampler has not converged: {'; '.join(faults)}. Run longer with `draws` or "
                f"extend(){hotter}.",
            )


class ModelPrior(NamedTuple):
    """Each term's odds and each size's probability, and the chains if they were needed."""

    odds: np.ndarray
    by_size: np.ndarray
    sampled: Sampled | None = None

    @classmethod
    def of(cls, found: Enumerated | Sampled) -> "ModelPrior":
        with np.errstate(divide="ignore"):
            odds = found.inclusion / found.exclusion
        return cls(odds, found.by_size, found if isinstance(found, Sampled) else None)


def model_prior(layout: Layout, options: Options) -> ModelPrior:
    unrelated = layout.listed is None and not layout.graphs and not any(layout.parents)
    if unrelated and layout.max_columns == layout.columns:
        by_size = size_distribution(layout.size_prior, layout.term_prior)
        if layout.term_prior.any() or not layout.terms:
            return ModelPrior(np.exp(layout.term_prior), by_size)
        mean = by_size @ np.arange(layout.terms + 1)
        return ModelPrior(np.full(layout.terms, mean / (layout.terms - mean)), by_size)
    quiet = replace(options, progress=False, executor=None, draws=None, temperatures=(1.0,))
    counter = ModelCounter(layout)
    found: Enumerated | Sampled
    if counter.total() <= (2**18 if layout.graphs else 2**23):
        tally = enumerate_models(partial(_prior_kernel, layout), counter, 1e-7, quiet)
        found = Enumerated(tally, layout)
    else:
        found = Sampled(
            sample(WalkSampler(layout, np.eye(layout.columns + 1)), quiet), layout, True
        )
    return ModelPrior.of(found)


def _prior_kernel(layout: Layout, best: int, sample: int) -> Enumeration:
    return ScoredEnumeration(Scorer(Space(layout)), 1, 1, layout.edge_prior)
