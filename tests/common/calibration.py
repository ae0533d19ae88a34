"""What the checks of samplers share: marks for slow cases, short runs and tests of their output."""

import itertools

import numpy as np
import pytest
from scipy import stats

from bayesglm._core.sampling import chains
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._core.sampling.options import Options


def slow(*values):
    """A case that the default run leaves to `.ci/calibration`."""
    return pytest.param(*values, marks=pytest.mark.calibration)


def slow_except(quick, cases):
    """The cases, each a tuple of arguments, with all but those in `quick` marked as slow."""
    cases = list(cases)
    assert all(case in cases for case in quick)
    return [case if case in quick else slow(*case) for case in cases]


def sample(problem, draws, seed=0, chains_=4, warmup=0, temperatures=None):
    options = Options.read(draws, warmup, chains_, temperatures, seed, False, None)
    return chains.sample(problem, options)


def exact_prior(layout):
    models = np.array(list(itertools.product([False, True], repeat=layout.terms)))
    models = models[[all(m[layout.parents[t]].all() for t in np.flatnonzero(m)) for m in models]]
    weights = np.exp(layout.log_prior(models))
    return models, weights / weights.sum()


def assert_means(series, expected):
    found = diagnose(series)
    assert (abs(found.mean - expected) <= 4 * found.mcse).all()
    assert (found.mcse < 0.012).all()


def assert_uniform(ranks):
    """Ranks run from 0 to 19. Each test has a 0.1% chance of a false alarm."""
    counts = np.array([np.bincount(column // 4, minlength=5) for column in ranks.T])
    assert stats.chisquare(counts, axis=1).pvalue.min() > 0.001 / len(counts)
