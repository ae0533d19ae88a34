"""Answers about graphical models by brute force, sharing no code with the package."""

import itertools
import warnings

import networkx as nx
import numpy as np
import pandas as pd
from scipy import special, stats


def ring(n, q, seed=0, strength=(0.15, 0.4)):
    rng = np.random.default_rng(seed)
    precision = np.eye(q)
    for i, rho in enumerate(rng.uniform(*strength, q)):
        precision[i, (i + 1) % q] = precision[(i + 1) % q, i] = -rho
    values = rng.multivariate_normal(np.zeros(q), np.linalg.inv(precision), n, method="cholesky")
    return pd.DataFrame(values).add_prefix("x")


def mixed(n, seed=0):
    """Its graph is A-B, A-w, w-x, C-y and y-z, and the variance of y differs by C."""
    rng = np.random.default_rng(seed)
    a, c = rng.integers(2, size=n), rng.integers(3, size=n)
    b = np.where(rng.random(n) < 0.7, a, 1 - a)
    w = a + rng.normal(size=n)
    y = c / 2 + rng.normal(size=n) * np.array([1, 0.5, 2])[c]
    x, z = 0.6 * w + rng.normal(size=n), 0.5 * y + rng.normal(size=n)
    discrete = {"A": np.array(["no", "yes"])[a], "B": b > 0, "C": pd.Categorical(c)}
    return pd.DataFrame(discrete | {"w": w, "x": x, "y": y, "z": z})


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments, **options)


def subsets(items):
    sizes = range(len(items) + 1)
    return [chosen for size in sizes for chosen in itertools.combinations(items, size)]


def by_term(terms, models, log_evidence, errors=0):
    """Inclusion probabilities under a uniform model prior, and their standard errors."""
    weights = special.softmax(log_evidence)
    has = np.array([[term in model for term in terms] for model in models])
    inclusion = weights @ has
    return inclusion, np.linalg.norm((weights * errors)[:, None] * (has - inclusion), axis=0)


def log_mean(log_values):
    values = np.exp(log_values - log_values.max())
    return log_values.max() + np.log(values.mean()), stats.sem(values) / values.mean()


def decomposable_inclusion(data, df):
    """The hyper-inverse Wishart's closed form, for every decomposable graph."""
    n, q = data.shape
    posterior = np.eye(q) + (n - 1) * data.corr().to_numpy()

    def complete(members):
        k, block = len(members), posterior[np.ix_(members, members)]
        before, after = (df + k - 1) / 2, (df + n + k - 2) / 2
        gammas = special.multigammaln(after, k) - special.multigammaln(before, k)
        return gammas - after * np.linalg.slogdet(block)[1]

    known = {members: complete(members) if members else 0 for members in subsets(range(q))}
    pairs, models, log_evidence = list(itertools.combinations(range(q), 2)), [], []
    for edges in subsets(pairs):
        graph, total = nx.empty_graph(q), 0
        graph.add_edges_from(edges)
        if nx.is_chordal(graph):
            while graph:
                vertex = next(
                    v
                    for v in graph
                    if all(graph.has_edge(*pair) for pair in itertools.combinations(graph[v], 2))
                )
                near = sorted(graph[vertex])
                total += known[tuple(sorted([vertex, *near]))] - known[tuple(near)]
                graph.remove_node(vertex)
            models.append(edges)
            log_evidence.append(total)
    return by_term(pairs, models, log_evidence)[0]


def beta_inclusion(data, a, count=60_000):
    """Partial correlations from the prior by rejection, and partial precisions by importance."""
    rng, (n, q) = np.random.default_rng(0), data.shape
    scatter = (n - 1) * data.corr().to_numpy() + 0.002 * np.eye(q)
    pairs, found = list(itertools.combinations(range(q), 2)), []
    for edges in subsets(pairs):
        scaled = np.tile(np.eye(q), (count, 1, 1))
        for i, j in edges:
            scaled[:, i, j] = scaled[:, j, i] = 2 * rng.beta(a, a, count) - 1
        scaled = scaled[np.linalg.eigvalsh(scaled)[:, 0] > 0]
        logs = rng.normal(0.3, 0.7, (len(scaled), q))
        precision = scaled * np.exp((logs[:, None] + logs[..., None]) / 2)
        fit = (n - 1) * np.linalg.slogdet(precision)[1] - (precision * scatter).sum(axis=(1, 2))
        found.append(log_mean(fit / 2 + (0.001 * logs - stats.norm.logpdf(logs, 0.3, 0.7)).sum(1)))
    return by_term(pairs, subsets(pairs), *np.transpose(found))


def interactions_of(discrete, continuous):
    """Each is a string of one-letter variables, such as "Axx", with at least two distinct ones."""
    parts = ["", *continuous, *map("".join, itertools.combinations_with_replacement(continuous, 2))]
    found = ("".join(factors) + part for factors in subsets(discrete) for part in parts)
    return [name for name in found if len(set(name)) > 1]


def mixed_models(discrete, continuous, space):
    """Every model, as a set of interactions."""
    names = interactions_of(discrete, continuous)
    if space == "graphical":
        return [
            {
                n
                for n in names
                if all(a + b in edges for a, b in itertools.combinations(sorted(set(n)), 2))
            }
            for edges in subsets([name for name in names if len(name) == 2])
        ]

    def needs(name):
        fewer = [name[:at] + name[at + 1 :] for at in range(len(name))]
        factors = name.rstrip(continuous)
        squares = [factors + 2 * v for v in name[len(factors) :] if len(name) == len(factors) + 2]
        return {other for other in fewer + squares if other in names}

    return [set(m) for m in subsets(names) if all(needs(name) <= set(m) for name in m)]


def label(name):
    square = len(name) > len(set(name))
    return ":".join([*name[:-2], f"I({name[-1]}^2)"] if square else name)


def draw_mixed_prior(model, discrete, continuous, count, rng):
    """The documented prior for binary factors and two continuous variables or one, as a recipe.

    Returns each cell's log probability, mean and precision.
    """
    signs = np.array(list(itertools.product([1, -1], repeat=len(discrete))))
    q, cells = len(continuous), len(signs)
    constant, linear = np.zeros((count, cells)), np.zeros((count, cells, q))
    precision = np.zeros((count, cells, q, q))
    for name in [*discrete, *continuous, *sorted(model)]:
        sign = signs[:, [discrete.index(v) for v in name if v in discrete]].prod(axis=1)
        places = [continuous.index(v) for v in name if v in continuous]
        effect = rng.standard_t(3, (count, 1)) * sign
        if len(places) == 2:
            for i, j in {tuple(places), tuple(places[::-1])}:
                precision[..., i, j] += effect / 2
        elif places:
            linear[..., places[0]] += effect
        else:
            constant += effect
    if q == 2:
        precision += rng.standard_t(3, (count, 1, 1, 1)) / 2 * np.diag([1, -1]) / np.sqrt(2)
    # Add the multiple of the identity that makes the average variance 1/m.
    level, values = rng.exponential(size=count), np.linalg.eigvalsh(precision).reshape(count, -1)
    least = values.min(axis=1)
    gaps, lift = values - least[:, None], level / values.shape[1]
    for _ in range(12):
        inverse = 1 / (gaps + lift[:, None])
        variance = inverse.mean(axis=1)
        lift += (level - 1 / variance) * variance**2 / (inverse**2).mean(axis=1)
    precision += (lift - least)[:, None, None, None] * np.eye(q)
    mean = np.linalg.solve(precision, linear[..., None])[..., 0]
    weight = constant + ((linear * mean).sum(axis=2) - np.linalg.slogdet(precision)[1]) / 2
    return special.log_softmax(weight, axis=1), mean, precision


def partial_units(data, discrete, continuous):
    values = data[list(continuous)]
    values = ((values - values.mean()) / values.std()).to_numpy(copy=True)
    cells = pd.get_dummies(data[list(discrete)].agg("".join, axis=1)).to_numpy(float)
    for j in range(values.shape[1]):
        design = np.column_stack([cells, np.delete(values, j, axis=1)])
        df = len(data) - design.shape[1]
        values[:, j] /= (np.linalg.lstsq(design, values[:, j])[1][0] / df) ** (df / (df + 2) / 2)
    return values


def mixed_evidence(data, model, discrete, continuous, count):
    """The likelihood's mean over draws of the prior. Factors have the levels "0" and "1"."""
    log_probability, mean, precision = draw_mixed_prior(
        model, discrete, continuous, count, np.random.default_rng(0)
    )
    by_cell, total = log_probability + np.linalg.slogdet(precision)[1] / 2, 0
    cells = [int(code, 2) for code in data[list(discrete)].agg("".join, axis=1)]
    for cell, row in zip(cells, partial_units(data, discrete, continuous), strict=True):
        gap = row - mean[:, cell]
        total += by_cell[:, cell] - np.einsum("di,dij,dj->d", gap, precision[:, cell], gap) / 2
    return log_mean(total)


def observed_likelihood(values, covariance):
    """By covariance matrix: the log density of the known values with the mean integrated out, and
    the mean's posterior mean. Each row contributes its own marginal normal."""
    count, q = covariance.shape[:2]
    total, information, score = np.zeros(count), np.zeros((count, q, q)), np.zeros((count, q))
    known = ~np.isnan(values)
    for pattern in np.unique(known, axis=0):
        at = np.flatnonzero(pattern)
        rows = values[(known == pattern).all(axis=1)][:, at]
        inverse = np.linalg.inv(covariance[:, at[:, None], at])
        total += len(rows) * np.linalg.slogdet(inverse)[1] - (inverse * (rows.T @ rows)).sum((1, 2))
        information[:, at[:, None], at] += len(rows) * inverse
        score[:, at] += inverse @ rows.sum(axis=0)
    mean = np.linalg.solve(information, score[..., None])[..., 0]
    return (total + (mean * score).sum(axis=1) - np.linalg.slogdet(information)[1]) / 2, mean


def incomplete_posterior(data, count, a=1, df=None):
    """Every graph's log evidence and its error, and the averaged means, by importance sampling.

    The prior is the G-Wishart if it has `df`, and otherwise that of the partial correlations.
    """
    rng, q = np.random.default_rng(0), data.shape[1]
    values = ((data - data.mean()) / data.std()).to_numpy()
    found, means = [], []

    def from_prior(scaled, degree, proposal):
        """Precision matrices, and their log weights under the prior but for its constant."""
        logs = proposal.rvs(scaled.shape[:2], rng).clip(-15, 15)
        precision = scaled * np.exp((logs[:, None] + logs[..., None]) / 2)
        weight = 0.001 * (logs - np.exp(logs)).sum(axis=1)
        if df:
            weight = (df - 2) / 2 * np.linalg.slogdet(precision)[1] + logs @ (1 + degree / 2)
            weight -= np.exp(logs).sum(axis=1) / 2
        return precision, weight - proposal.logpdf(logs).sum(axis=1)

    for edges in subsets(list(itertools.combinations(range(q), 2))):
        scaled, degree = np.tile(np.eye(q), (count, 1, 1)), np.zeros(q)
        for i, j in edges:
            scaled[:, i, j] = scaled[:, j, i] = 2 * rng.beta(a, a, count) - 1
            degree[[i, j]] += 1
        scaled = scaled[np.linalg.eigvalsh(scaled)[:, 0] > 0]
        # The posterior's variances are near 1, which says where its partial precisions are.
        centre = np.log(np.linalg.inv(scaled).diagonal(axis1=1, axis2=2))
        precision, weight = from_prior(scaled, degree, stats.t(5, centre, 0.65))
        constant = (0, 0)
        if df:
            near_prior = stats.t(5, np.log(df + degree) + 0 * centre, 0.9)
            constant = log_mean(from_prior(scaled, degree, near_prior)[1])
        fit, mean = observed_likelihood(values, np.linalg.inv(precision))
        value, error = log_mean(weight + fit)
        found.append((value - constant[0], np.hypot(error, constant[1])))
        means.append(special.softmax(weight + fit) @ mean)
    log_evidence, errors = np.transpose(found)
    return log_evidence, errors, data.mean() + data.std() * (special.softmax(log_evidence) @ means)
