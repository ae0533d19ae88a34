"""Regional totals from three lists, on tables like that of Overstall and King (2014), section 4."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy import linalg

from bayesglm import loglin, priors
from oracles.loglinear import table

# Eleven regions along a coast. τ can be at most 0.518.
MAP = nx.path_graph(11)
TAU = 0.5
LISTS = {"S1": 0, "S2": 0, "S3": 0}
ONE_SCALE = {"prior": priors.inverse_gamma_g()}
NEIGHBOURS = {"levels": {"region": priors.car(MAP)}}
pytestmark = [
    pytest.mark.calibration,
    pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning", "ignore:The total is not id"),
    pytest.mark.filterwarnings("ignore::bayesglm.FitWarning", "ignore:The prior conflicts"),
]


def simulate(rng, reach=0.0, sd=0.15):
    """Effects come from the CAR prior. Each list's reach varies by region, and so do the sizes;
    any other interaction is present with probability a half. `reach` moves the lists' effects."""
    cells = table(0, S1=2, S2=2, S3=2, age=2, sex=2, region=11)
    signs = {name: 2 * cells[name] - 1 for name in cells.columns[:5]}
    contrasts = linalg.null_space(np.ones((1, 11)))
    precision = contrasts.T @ (np.eye(11) - TAU * nx.to_numpy_array(MAP)) @ contrasts / 11

    def field():
        coefs = rng.multivariate_normal(np.zeros(10), np.linalg.inv(precision))
        return (contrasts @ coefs)[cells.region]

    eta = field()
    for name, sign in signs.items():
        eta += sign * (rng.normal() + field() * (name in LISTS or rng.random() < 0.5))
    for first, second in itertools.combinations(signs.values(), 2):
        eta += first * second * rng.normal() * (rng.random() < 0.5)
    eta = sd * eta + reach * sum(signs[name] for name in LISTS)
    cells["count"] = rng.poisson(np.exp(eta - 0.5))
    return cells[cells[list(LISTS)].any(axis=1)], cells.groupby("region")["count"].sum()


def coverage(fit, truth):
    """Totals are whole numbers, so a limit is covered by its share within the central 95%."""
    draws = fit._estimates.totals([5])[0].reshape(-1, 11)
    below, through = (draws < truth).mean(axis=0) - 1e-9, (draws <= truth).mean(axis=0)
    inside = np.clip(through, 0.025, 0.975) - np.clip(below, 0.025, 0.975)
    return (inside / (through - below)).mean()


def study(replicates, reach, *analyses):
    """By replicate and analysis: coverage, coverage with whole limits, and width in logarithms."""
    rng, found = np.random.default_rng(0), []
    for seed in range(replicates):
        seen, truth = simulate(rng, reach)
        for analysis in analyses:
            arguments = {"seed": seed, "chains": 2, "draws": 600, "warmup": 240, **analysis}
            fit = loglin("count ~ .^2", seen, unseen=LISTS, **arguments)
            totals = fit.total(by="region")
            within = truth.between(totals.lower, totals.upper).mean()
            width = np.log(totals.upper / totals.lower).mean()
            found.append([coverage(fit, truth.to_numpy()), within, width])
    found = np.reshape(found, (replicates, len(analyses), 3))
    errors = found.std(axis=0) / np.sqrt(replicates)
    print("Means", found.mean(axis=0).round(3), "Errors", errors.round(3), sep="\n")
    return found


def assert_covers(shares):
    assert shares.mean() == pytest.approx(0.95, abs=3 * shares.std() / np.sqrt(len(shares)))


def test_the_default_covers():
    for found in study(50, 0, {}, NEIGHBOURS).swapaxes(0, 1):
        assert_covers(found[:, 0])


def test_intervals_cover_and_neighbours_narrow_them():
    plain, tied = study(50, 0, ONE_SCALE, ONE_SCALE | NEIGHBOURS).swapaxes(0, 1)
    assert_covers(plain[:, 0])
    assert_covers(tied[:, 0])
    gain = plain[:, 2] - tied[:, 2]
    assert gain.mean() > 3 * gain.std() / np.sqrt(len(gain))


def test_the_default_covers_when_lists_reach_few():
    """The first choice of prior runs beside it for the manual's figure."""
    assert_covers(study(50, -0.55, {}, ONE_SCALE)[:, 0, 0])
