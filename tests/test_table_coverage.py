"""Regional totals from three lists, on tables like that of Overstall and King (2014), section 4."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy import linalg
from table_oracles import table

from bayesglm import loglin, priors

# Eleven regions along a coast. τ can be at most 0.518.
MAP = nx.path_graph(11)
TAU = 0.5
LISTS = {"S1": 0, "S2": 0, "S3": 0}


def simulate(rng, sd=0.15):
    """Effects come from the CAR prior. Each list's reach varies by region, and so do the sizes;
    any other interaction is present with probability a half."""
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
    cells["count"] = rng.poisson(np.exp(sd * eta - 0.5))
    return cells[cells[list(LISTS)].any(axis=1)], cells.groupby("region")["count"].sum()


def study(replicates):
    """Without and with CAR: the intervals' coverage, and their mean width in logarithms."""
    rng, found = np.random.default_rng(0), []
    for seed in range(replicates):
        seen, truth = simulate(rng)
        for levels in (None, {"region": priors.car(MAP)}):
            arguments = {"levels": levels, "seed": seed, "chains": 2, "draws": 600, "warmup": 240}
            totals = loglin("count ~ .^2", seen, unseen=LISTS, **arguments).total(by="region")
            # Counts are whole numbers, so one on a limit is half covered.
            covered = (np.sign(truth - totals.lower) + np.sign(totals.upper - truth)) / 2
            found.append([covered.mean(), np.log(totals.upper / totals.lower).mean()])
    return np.reshape(found, (replicates, 2, 2))


@pytest.mark.calibration
@pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning", "ignore:The total is not ident")
def test_intervals_cover_and_neighbours_narrow_them():
    found = study(50)
    coverage, width = found[..., 0], found[..., 1]
    print("Coverage and width, without and with CAR:", found.mean(axis=0).T.round(3))
    errors = coverage.std(axis=0) / np.sqrt(len(found))
    assert (abs(coverage.mean(axis=0) - 0.95) < 3 * errors).all()
    gain = width[:, 0] - width[:, 1]
    assert gain.mean() > 3 * gain.std() / np.sqrt(len(gain))
