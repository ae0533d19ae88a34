"""Exact enumeration in slices, whose tallies are pooled as they arrive."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayesglm._core.kernels.enumeration import Enumeration
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.workers import TASK_SECONDS, Workers
from bayesglm._core.space.counting import ModelCounter

BEST_MODELS = 2_048
SAMPLED_MODELS = 8_192


@dataclass(frozen=True)
class Moments:
    """The coefficients' mean and covariance, and the share of the weight on doubtful fits."""

    mean: np.ndarray
    cov: np.ndarray
    doubtful: float

    def mixed(self, other: "Moments", share: float) -> "Moments":
        """The mixture that gives `share` to the other."""
        shift = other.mean - self.mean
        cov = (1 - share) * (self.cov + share * np.outer(shift, shift)) + share * other.cov
        doubtful = (1 - share) * self.doubtful + share * other.doubtful
        return Moments(self.mean + share * shift, cov, doubtful)


@dataclass(frozen=True)
class PackedModels:
    """Packed models with their log weights, and the keys that they were chosen by."""

    keys: np.ndarray
    log_weights: np.ndarray
    bits: np.ndarray

    def merged(self, other: "PackedModels", most: int) -> "PackedModels":
        keys = np.concatenate([self.keys, other.keys])
        top = np.argpartition(-keys, most - 1)[:most] if len(keys) > most else slice(None)
        log_weights = np.concatenate([self.log_weights, other.log_weights])
        return PackedModels(
            keys[top], log_weights[top], np.concatenate([self.bits, other.bits])[top]
        )

    def models(self, terms: int) -> np.ndarray:
        octets = self.bits.astype("<u8").view(np.uint8)
        return np.unpackbits(octets, axis=1, count=terms, bitorder="little").astype(bool)


@dataclass(frozen=True)
class Tally:
    """Sums over models. `by_term` has the probabilities of being out and of being in."""

    log_total: float
    count: int
    by_term: np.ndarray
    by_size: np.ndarray
    best: PackedModels
    sample: PackedModels
    moments: Moments

    def pooled(self, other: "Tally") -> "Tally":
        log_total = float(np.logaddexp(self.log_total, other.log_total))
        mine, theirs = np.exp([self.log_total - log_total, other.log_total - log_total])
        return Tally(
            log_total,
            self.count + other.count,
            mine * self.by_term + theirs * other.by_term,
            mine * self.by_size + theirs * other.by_size,
            self.best.merged(other.best, BEST_MODELS),
            self.sample.merged(other.sample, SAMPLED_MODELS + 1),
            self.moments.mixed(other.moments, theirs),
        )

    def mixture(self, terms: int) -> tuple[np.ndarray, np.ndarray]:
        """Models and weights that stand for all: exact, but for light models in a vast space."""
        log_weights = self.sample.log_weights
        if len(log_weights) > SAMPLED_MODELS:
            threshold = self.sample.keys.min()
            raised = np.maximum(log_weights, threshold)
            log_weights = np.where(self.sample.keys > threshold, raised, -np.inf)
        weights = np.exp(log_weights - self.log_total)
        order = np.argsort(-weights, kind="stable")
        # The lightest models, together, are below the accuracy of any one fit.
        order = order[np.cumsum(weights[order][::-1])[::-1] > 1e-10]
        return self.sample.models(terms)[order], weights[order] / weights[order].sum()


def enumerate_models(
    kernel: Callable[[int, int], Enumeration],
    counter: ModelCounter,
    seconds_per_model: float,
    options: Options,
) -> Tally:
    """`kernel` must pickle, and builds an enumeration from the lengths of its two shortlists."""
    slices = counter.slices(max(1, int(TASK_SECONDS / seconds_per_model)))
    pooled: list[Tally] = []
    with Workers(options, "models", counter.total(), common=kernel) as workers:

        def receive(tally: Tally) -> None:
            pooled[:] = [pooled[0].pooled(tally) if pooled else tally]
            workers.done = pooled[0].count

        workers.in_order((partial(_run_slice, kernel, *part) for part in slices), receive)
    return pooled[0]


def _run_slice(kernel: Callable[[int, int], Enumeration], *prefixes: Any) -> Tally:
    *sums, best, sample, moments = kernel(BEST_MODELS, SAMPLED_MODELS + 1).run(*prefixes)
    log_total, count, by_term, by_size = sums
    shortlists = PackedModels(*best), PackedModels(*sample)
    return Tally(log_total, count, by_term, by_size, *shortlists, Moments(*moments))
