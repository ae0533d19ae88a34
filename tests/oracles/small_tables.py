"""Leonard and Hsu's EM algorithm as printed, with no code from the package."""

import numpy as np
from scipy import special


def plain_em(counts, rounds):
    """Equations 3.12 to 3.16, with one Newton step in each round. Returns ξ and the θ."""
    size, totals = counts.shape[1], counts.sum(axis=1, keepdims=True)
    logits = np.log(counts + 0.5) - np.log(counts + 0.5).mean(axis=1, keepdims=True)
    mean, cov = logits.mean(axis=0), np.eye(size)
    for _ in range(rounds):
        shares, inverse = special.softmax(logits, axis=1), np.linalg.inv(cov)
        information = (totals * shares)[:, :, None] * (np.eye(size) - shares[:, None])
        spreads = np.linalg.inv(information + inverse)
        slopes = counts - totals * shares - (logits - mean) @ inverse
        logits = logits + np.einsum("gab,gb->ga", spreads, slopes)
        mean, cov = logits.mean(axis=0), np.cov(logits.T) + spreads.mean(axis=0)
    return special.softmax(mean), special.softmax(logits, axis=1)
