"""Repeated sampling under the null, for the combining rules and for the whole pipeline.

The rules get sets from the plain normal imputer below, which shares no code with the package.
`python tests/mi/simulations.py` prints the tables in docs/accuracy.md.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

from bayesglm import bic, glm, mi


def with_ones(x):
    return np.column_stack([np.ones(len(x)), x])


def predictive(rng, x, y, new):
    """A draw of y's columns at `new`, from the posterior of a multivariate regression."""
    x, new = with_ones(x), with_ones(new)
    inverse = np.linalg.inv(x.T @ x)
    coef = inverse @ (x.T @ y)
    left, (rows, width), count = y - x @ coef, x.shape, y.shape[1]
    bartlett = np.tril(rng.normal(size=(count, count)), -1)
    bartlett += np.diag(np.sqrt(rng.chisquare(rows - width - np.arange(count))))
    root = np.linalg.solve(bartlett, np.linalg.cholesky(left.T @ left).T)
    coef = coef + np.linalg.cholesky(inverse) @ rng.normal(size=coef.shape) @ root
    return new @ coef + rng.normal(size=(len(new), count)) @ root


def least_squares(x, y):
    x = with_ones(x)
    inverse = np.linalg.inv(x.T @ x)
    coef = inverse @ (x.T @ y[:, 0])
    left = y[:, 0] - x @ coef
    return coef[1:], inverse[1:, 1:] * (left @ left) / (len(x) - len(coef))


def make_sets(rng, design, m, n, x, y):
    """Nests of (x, y). The two-stage designs are those of Kinney's Tables 2.1 and 2.6."""
    early, late = len(y) // 5, len(y) * 7 // 10

    def fill_x(y):
        return np.vstack([x[:late], predictive(rng, y[:late], x[:late], y[late:])])

    if design == "missing":
        draws = (predictive(rng, x[:late], y[:late], x[late:]) for _ in range(m))
        return [[(x, np.vstack([y[:late], new]))] for new in draws]
    if design == "synthetic":
        return [[(x, predictive(rng, x, y, x))] for _ in range(m)]
    if design == "missing+synthetic":
        firsts = (fill_x(y) for _ in range(m))
        return [[(own, predictive(rng, own, y, own)) for _ in range(n)] for own in firsts]
    draws = (predictive(rng, x[early:late], y[early:late], x[:early]) for _ in range(m))
    firsts = (np.vstack([new, y[early:]]) for new in draws)
    return [[(fill_x(own), own) for _ in range(n)] for own in firsts]


def rule_rates(design, m, n, k, runs, population=False, likelihood=False, rows=1000, seed=0):
    """Coverage of 95% intervals, and rejections at 5% by the Wald and likelihood-ratio tests."""
    rng, outcomes, staged = np.random.default_rng(seed), [], n > 1
    names = [f"x{at}" for at in range(k)]
    for _ in range(runs):
        x, y = np.sqrt(2) * rng.normal(size=(rows, k)), rng.normal(size=(rows, 1))
        truth = least_squares(x, y)[0] * population
        nests = make_sets(rng, design, m, n, x, y)
        fits = [[least_squares(*own) for own in nest] for nest in nests]
        parts = [[[fit[at] for fit in nest] for nest in fits] for at in (0, 1)]
        parts = parts if staged else [[nest[0] for nest in part] for part in parts]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pooled = mi.combine(*parts, design=design, population=population)
            limits, ratio = pooled.conf_int().to_numpy(), np.nan
            wald = pooled.wald(pooled.params.index, truth).pvalue < 0.05
            if likelihood:
                frames = [
                    [pd.DataFrame(np.hstack(own), columns=[*names, "y"]) for own in nest]
                    for nest in nests
                ]
                sets = mi.Imputations(frames if staged else [nest[0] for nest in frames], design)
                ratio = mi.lr_test(sets, "y ~ .", "y ~ 1").pvalue < 0.05
        outcomes.append([((limits[:, 0] < truth) & (truth < limits[:, 1])).mean(), wald, ratio])
    return np.mean(outcomes, axis=0)


def scenario(name, rng, rows):
    """Data, a formula with its family and true coefficients, and options for the imputer."""
    x, z, b = rng.normal(size=rows), rng.normal(size=rows), rng.random(rows) < 0.4
    x = 0.6 * z + 0.8 * x
    data, eta = pd.DataFrame({"z": z, "b": 1.0 * b, "x": x}), 1 + 0.5 * x - 0.5 * z + b
    formula, family, options = "y ~ x + z + b", "gaussian", {}
    if name == "binary":
        data["y"], family = 1.0 * (rng.random(rows) < special.expit(eta)), "binomial"
    elif name == "skewed":
        data["y"], formula = np.exp(rng.normal(eta)), "log(y) ~ x + z + b"
    elif name == "heavy":
        data["y"] = eta + rng.standard_t(3, rows)
    else:
        data["y"] = rng.normal(eta)
        options = {"methods": {"y": "kde"}} if name == "kde" else {}
    return data, formula, family, np.array([1, 0.5, -0.5, 1]), options


def pipeline_coverage(design, name, runs, rows=400, seed=0, **more):
    """By coefficient. x and y are both drawn, and go missing at random given z."""
    rng, covered = np.random.default_rng(seed), []
    for _ in range(runs):
        data, formula, family, truth, options = scenario(name, rng, rows)
        options |= {"seed": rng}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if design == "synthetic":
                data["group"] = np.arange(rows) % more.get("groups", 1)
                sets = mi.synthesize(data, ["x", "y"], by="group", **options)
            else:
                for column, sign in (("x", 1), ("y", -1)):
                    data.loc[rng.random(rows) < special.expit(sign * data.z - 1.2), column] = np.nan
                stages = {"second": "y", "n": 2} if design == "nested" else {}
                sets = mi.impute(data, **stages, **options, **more)
            if design == "missing+synthetic":
                sets = mi.synthesize(sets, "y", m=3, **options)
            limits = mi.pool(sets, formula, family=family).conf_int().to_numpy()
        covered.append((limits[:, 0] < truth) & (truth < limits[:, 1]))
    return np.mean(covered, axis=0)


def true_model_first(method, runs, rows, columns=("y",), seed=0, **options):
    """How often it is, from five copies and from the real data (Kinney, 5.2.1 and 5.3.1)."""
    rng, first = np.random.default_rng(seed), []
    names = np.array([f"x{at}" for at in range(1, 7)])
    for _ in range(runs):
        data = pd.DataFrame(rng.normal(size=(rows, 6)), columns=names)
        inside = rng.random(6) < rng.beta(2, 2, size=6)
        data["y"] = rng.normal(data.to_numpy() @ (inside * rng.normal(size=6)))
        sets = mi.synthesize(data, columns, seed=rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = mi.select("y ~ .", sets, method=method, seed=rng, **options)
        prior = {"prior": options.get("prior")}
        real = glm("y ~ .", data, **prior) if method == "augment" else bic("y ~ .", data)
        truth = " + ".join(names[inside]) or "1"
        first.append([own.models.model[0] == truth for own in (fit, real)])
    return np.sum(first, axis=0)


RULE_CASES = [
    *((design, m, 1) for design in ("missing", "synthetic") for m in (2, 5, 10)),
    *(("missing+synthetic", m, n) for m in (4, 8) for n in (2, 4)),
    *(("nested", m, n) for m in (2, 5) for n in (2, 5)),
]


def print_rules():
    for population in (False, True):
        for design, m, n in RULE_CASES[: 6 if population else None]:
            rates = [rule_rates(design, m, n, k, 2000, population) for k in (5, 10, 20)]
            ratio = np.nan if population else rule_rates(design, m, n, 5, 1000, False, True)[2]
            figures = [rates[0][0], *(own[1] for own in rates), ratio]
            cells = [design + ", population" * population, m, n, *(f"{f:.1%}" for f in figures)]
            print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_pipeline():
    cases = [
        (d, s, {})
        for d in ("synthetic", "missing")
        for s in ("linear", "kde", "skewed", "heavy", "binary")
    ]
    cases += [("synthetic", "linear", {"groups": 40}), ("synthetic", "binary", {"groups": 40})]
    cases += [("nested", "linear", {}), ("missing+synthetic", "linear", {})]
    for design, name, more in cases:
        covered = pipeline_coverage(design, name, 1000, **more)
        print(design, name, more, covered.round(3), flush=True)


def print_selection():
    print("augment", true_model_first("augment", 1000, 1000), flush=True)
    print("augment, x1 too", true_model_first("augment", 1000, 1000, ("x1", "y")), flush=True)
    for method in ("bic", "bic_redrawn"):
        print(method, true_model_first(method, 500, 10_000), flush=True)


if __name__ == "__main__":
    for table in sys.argv[1:] or ("rules", "pipeline", "selection"):
        globals()[f"print_{table}"]()
