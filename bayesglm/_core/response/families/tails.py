"""The logs of a link's probabilities, which stay accurate where those round to 0 or 1."""

from functools import singledispatch

import numpy as np
from scipy import special

from bayesglm._core.response.links import Cloglog, Link, Logit, Probit


@singledispatch
def log_chances(link: Link, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the event, and of its absence."""
    chance = link.inside(link.mean(eta))
    return np.log(chance), np.log1p(-chance)


@log_chances.register
def _logit(link: Logit, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    shared = np.log1p(np.exp(-np.abs(eta)))
    return np.minimum(eta, 0) - shared, np.minimum(-eta, 0) - shared


@log_chances.register
def _probit(link: Probit, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rare = special.log_ndtr(-np.abs(eta))
    common = np.log1p(-np.exp(rare))
    return np.where(eta < 0, rare, common), np.where(eta < 0, common, rare)


@log_chances.register
def _cloglog(link: Cloglog, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rate = np.exp(eta.clip(-600, 600))
    return np.log(-np.expm1(-rate)) + np.minimum(eta + 600, 0), -rate


def log_between(link: Link, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """log(F(high) − F(low)), for a symmetric F. It is taken in the tail where it is accurate."""
    flip = low > -high
    smaller, larger = np.where(flip, -high, low), np.where(flip, -low, high)
    below, up_to = log_chances(link, smaller)[0], log_chances(link, larger)[0]
    return up_to + np.log(np.maximum(-np.expm1(below - up_to), 1e-300))
