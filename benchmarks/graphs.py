"""`ggm` beside R's BDgraph, and larger graphs alone."""

from functools import partial

import numpy as np
import pandas as pd
from harness import Workload, compare, timed

from bayesglm import cgm, datasets, ggm, priors


def ring(rows: int, variables: int) -> pd.DataFrame:
    """Each variable depends on the next, with a partial correlation from 0.15 to 0.4."""
    rng = np.random.default_rng(0)
    links = np.roll(np.diag(rng.uniform(0.15, 0.4, variables)), 1, axis=1)
    root = np.linalg.cholesky(np.eye(variables) - links - links.T)
    values = np.linalg.solve(root.T, rng.normal(size=(variables, rows))).T
    return pd.DataFrame(values, columns=[f"x{at + 1}" for at in range(variables)])


BDGRAPH = (
    "{ p <- plinks(bdgraph(scale(as.matrix(d)), iter = 20000, burnin = 2000, g.prior = 0.5, "
    "cores = 1, verbose = FALSE), round = 6); t(p)[lower.tri(p)] }"
)
SMALL, LARGE, IRIS = ring(200, 30), ring(500, 100), datasets.load("iris")
AS_BDGRAPH = partial(ggm, data=SMALL, prior=priors.g_wishart(3), model_prior=priors.uniform())
RING_30 = Workload(SMALL, AS_BDGRAPH, "BDgraph", BDGRAPH, True, 50, 0.05)
MANY = ring(10_000, 20)
HOLES = MANY.mask(np.random.default_rng(1).random(MANY.shape) < 0.1)
ALONE = {
    "blanks_20": partial(ggm, data=HOLES, missing="impute"),
    "ring_100": partial(ggm, data=LARGE),
    "ring_100_uniform": partial(ggm, data=LARGE, model_prior=priors.uniform()),
    "ring_100_wishart": partial(AS_BDGRAPH, data=LARGE),
    "iris": partial(cgm, data=IRIS),
    "iris_hierarchical": partial(cgm, data=IRIS, space="hierarchical"),
}


def time_alone(name: str) -> str:
    seconds, fit = timed(ALONE[name], 0)
    line = f"{seconds:.1f} s, largest error of inclusion {fit.inclusion_mcse.max():.4f}"
    if name.startswith("ring"):
        steps = [abs(int(a[1:]) - int(b[1:])) for a, b in fit.graph().edges]
        true = sum(step in (1, LARGE.shape[1] - 1) for step in steps)
        line += f", {true} true edges and {len(steps) - true} false"
    return line


TARGETS = {"ring_30": partial(compare, RING_30)}
OTHERS = {name: partial(time_alone, name) for name in ALONE}
