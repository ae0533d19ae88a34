"""Regional totals from three lists, on tables like that of Overstall and King (2014), section 4."""

import networkx as nx
import numpy as np
import pytest
from table_oracles import table

from bayesglm import loglin, priors

# Eleven regions, on a lattice that lacks one corner.
MAP = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4)).subgraph(range(11))
LISTS = {"S1": 0, "S2": 0, "S3": 0}


def simulate(rng):
    """The regions' sizes, and each list's reach in them, vary smoothly over the map."""
    cells = table(0, S1=2, S2=2, S3=2, age=2, sex=2, region=11)
    s1, s2, s3, age, sex = (2 * cells[name] - 1 for name in cells.columns[:5])
    places = np.array([divmod(region, 4) for region in range(11)])
    alike = np.exp(-((places[:, None] - places) ** 2).sum(axis=2) / 8)
    size, *reach = rng.multivariate_normal(np.zeros(11), alike, 4)[:, cells.region]
    eta = 1.2 + 0.6 * size - 0.6 * s1 - 0.7 * s2 - 0.4 * s3 + 0.3 * age + 0.3 * sex + 0.15 * s1 * s3
    eta += 0.5 * (reach[0] * s1 + reach[1] * s2 + reach[2] * s3)
    cells["count"] = rng.poisson(np.exp(eta))
    return cells[cells[list(LISTS)].any(axis=1)], cells.groupby("region")["count"].sum()


def study(replicates):
    """Without and with CAR: the intervals' coverage, and their mean width in logarithms."""
    rng, found = np.random.default_rng(0), []
    for seed in range(replicates):
        seen, truth = simulate(rng)
        for levels in (None, {"region": priors.car(MAP)}):
            arguments = {"levels": levels, "seed": seed, "chains": 2, "draws": 600, "warmup": 240}
            totals = loglin("count ~ .^2", seen, unseen=LISTS, **arguments).total(by="region")
            covered = (totals.lower <= truth) & (truth <= totals.upper)
            found.append([covered.mean(), np.log(totals.upper / totals.lower).mean()])
    return np.reshape(found, (replicates, 2, 2))


@pytest.mark.calibration
@pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning", "ignore:The total is not ident")
def test_intervals_cover_and_neighbours_narrow_them():
    found = study(60)
    coverage, width = found[..., 0], found[..., 1]
    errors = coverage.std(axis=0) / np.sqrt(len(found))
    assert (abs(coverage.mean(axis=0) - 0.95) < 0.01 + 3 * errors).all()
    gain = width[:, 0] - width[:, 1]
    assert gain.mean() > 4 * gain.std() / np.sqrt(len(gain))
