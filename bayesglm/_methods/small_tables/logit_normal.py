"""Multinomials whose logits are N(μ, C), by empirical Bayes (Leonard and Hsu 1994, section 18.3).

Logits are written in orthonormal contrasts, since their common level means nothing. With a group's
information R, the formulas use W = R(I + CR)⁻¹ and never invert C, which is often singular.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, special

_MOST_ROUNDS = 3_000
_SETTLED = 1e-6
_SPARSE = 0.25


@dataclass(frozen=True)
class LogitNormal:
    """Each group's posterior mode is μ + C·u, with u its row of `scores`."""

    basis: np.ndarray
    counts: np.ndarray
    mean: np.ndarray
    cov: np.ndarray
    scores: np.ndarray
    converged: bool

    @classmethod
    def fit(cls, counts: np.ndarray) -> Self:
        """The fixed point of the EM algorithm in equations 3.15 and 3.16.

        It has Σu = 0 and UC = W̄C, with U the covariance of the u. EM creeps towards it when C is
        singular. Multiplying a root of C by a power of W̄⁻¹U gets there geometrically.
        """
        groups, basis = len(counts), linalg.helmert(counts.shape[1]).T
        mean, cov = np.log(counts.sum(axis=0)) @ basis, np.eye(basis.shape[1])
        root = cov.copy()
        logits, before = np.log(counts + 0.5) @ basis, np.zeros(1)
        for _ in range(_MOST_ROUNDS):
            scores = find_modes(counts, basis, mean, cov, logits)
            fit = cls(basis, counts, mean=mean, cov=cov, scores=scores, converged=True)
            logits, now = mean + scores @ cov, np.append(fit.probabilities, np.arcsinh(cov) / 10)
            if np.abs(now - before).max() < _SETTLED:
                return fit
            before, weight = now, fit.weights.mean(axis=0)
            step = np.linalg.solve(weight, scores.mean(axis=0))
            mean = mean + step / max(1, np.abs(step).max())
            centred = scores - scores.mean(axis=0)
            ratios, axes = linalg.eigh(centred.T @ centred / (groups - 1), weight)
            root = axes * ratios.clip(1e-4) ** 0.25 @ (axes.T @ weight @ root)
            cov = root @ root.T
        return cls(basis, counts, mean=fit.mean, cov=fit.cov, scores=fit.scores, converged=False)

    @property
    def common(self) -> np.ndarray:
        return special.softmax(self.basis @ self.mean)

    @property
    def probabilities(self) -> np.ndarray:
        return special.softmax((self.mean + self.scores @ self.cov) @ self.basis.T, axis=1)

    @property
    def weights(self) -> np.ndarray:
        information = _information(self.counts, self.probabilities, self.basis)
        return np.linalg.solve(np.eye(len(self.cov)) + information @ self.cov, information)

    @property
    def logit_cov(self) -> np.ndarray:
        return self.basis @ self.cov @ self.basis.T

    def sparsity_warning(self) -> str:
        empty = (self.counts == 0).mean()
        return (
            f"{empty:.0%} of the cells are empty. The logit-normal's approximation then shrinks "
            "too far, with short intervals. Try method='dirichlet'."
        ) * bool(empty > _SPARSE)

    def interval(self, alpha: float) -> np.ndarray:
        """Limits by group, category and end, with a last row for a group that has no one.

        They are normal on each category's logit. The variance allows for the estimation of μ and,
        to second order, of C, as Prasad and Rao (1990) do.
        """
        weights, groups = np.pad(self.weights, ((0, 1), (0, 0), (0, 0))), len(self.counts)
        scores = np.pad(self.scores, ((0, 1), (0, 0)))
        total = np.linalg.inv(weights[:-1].mean(axis=0))
        pulled = np.eye(len(total)) - self.cov @ weights
        moved = scores @ total
        outer = moved[:, :, None] * moved[:, None]
        spread = (moved * scores).sum(axis=1)[:, None, None] * total + outer
        of_estimation = pulled @ (total + 2 * spread) @ pulled.swapaxes(1, 2) / groups
        reach = special.stdtrit(groups - 1, [alpha / 2, 1 - alpha / 2])
        return self.limits(pulled @ self.cov + of_estimation, reach)

    def limits(self, variance: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """From each group's covariance of contrasts, at these multiples of a logit's sd."""
        shares = np.vstack([self.probabilities, self.common]).clip(1e-300, 1 - 1e-15)
        slopes = (self.basis - (shares @ self.basis)[:, None]) / (1 - shares)[..., None]
        sd = np.sqrt(np.maximum((slopes @ variance * slopes).sum(axis=2), 0))
        return special.expit(special.logit(shares)[..., None] + sd[..., None] * reach)


def _information(counts: np.ndarray, shares: np.ndarray, basis: np.ndarray) -> np.ndarray:
    centred = basis - (shares @ basis)[:, None]
    return (centred * (counts.sum(axis=1)[:, None] * shares)[..., None]).swapaxes(1, 2) @ centred


def find_modes(
    counts: np.ndarray, basis: np.ndarray, mean: np.ndarray, cov: np.ndarray, logits: np.ndarray
) -> np.ndarray:
    """Each group's u, by Newton's method from these logits, with no long step."""
    sizes, identity = counts.sum(axis=1, keepdims=True), np.eye(len(cov))
    for _ in range(200):
        shares = special.softmax(logits @ basis.T, axis=1)
        information = _information(counts, shares, basis)
        gradient = (counts - sizes * shares) @ basis
        target = gradient[..., None] + information @ (logits - mean)[..., None]
        scores = np.linalg.solve(identity + information @ cov, target)[..., 0]
        step = mean + scores @ cov - logits
        longest = np.abs(step @ basis.T).max(axis=1, keepdims=True)
        if longest.max() < 1e-4:
            break
        logits = logits + step / np.maximum(longest, 1)
    return scores
