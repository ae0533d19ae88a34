"""Monte Carlo errors and convergence, for series shaped (chain, draw, quantity)."""

from dataclasses import dataclass

import numpy as np

_BATCHES = 256


@dataclass(frozen=True)
class Diagnostics:
    mean: np.ndarray
    mcse: np.ndarray
    ess: np.ndarray
    r_hat: np.ndarray


def diagnose(series: np.ndarray) -> Diagnostics:
    """Split R-hat, and errors by Geyer's initial monotone sequence across the half-chains.

    Long chains are first averaged in batches, which leaves the variance of their mean unchanged.
    """
    step = max(1, 2**22 // (series.shape[0] * series.shape[1]))
    blocks = [_diagnose(series[..., i : i + step]) for i in range(0, series.shape[2] or 1, step)]
    return Diagnostics(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))


def _diagnose(series: np.ndarray) -> tuple[np.ndarray, ...]:
    chains, draws, width = series.shape
    centred = series.astype(float)
    mean = centred.mean(axis=(0, 1))
    centred -= mean
    size = max(1, draws // 2 // _BATCHES)
    length = draws // 2 // size
    halves = centred[:, draws - 2 * length * size :].reshape(2 * chains, length * size, width)
    batches = halves.reshape(2 * chains, length, size, width).mean(axis=2)
    centres = batches.mean(axis=1)
    between = centres.var(axis=0, ddof=1)
    squares = np.einsum("cdq,cdq->q", halves, halves) / (2 * chains * length * size)
    within = np.maximum(squares - (centres**2).mean(axis=0), 0)
    varies = within + between > 1e-24 * mean**2

    spectrum = np.fft.rfft(batches - centres[:, None], 2 * length, axis=1)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=0)
    covariance = np.fft.irfft(power, axis=0)[: length - length % 2] / length + between
    pairs = np.minimum.accumulate(covariance[::2] + covariance[1::2], axis=0)
    long_run = np.maximum(2 * np.maximum(pairs, 0).sum(axis=0) - covariance[0], covariance[0] / 2)
    mcse = np.where(varies, np.sqrt(long_run * size / (chains * draws)), 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ess = np.where(mcse > 0, (within + between) / mcse**2, chains * draws)
        r_hat = np.where(varies, np.sqrt((within + between) / within), 1)
    return mean, mcse, ess, r_hat
