"""How often the checks of fit warn: on right models, and on the faults that they look for.

Run `python benchmarks/checks.py [replicates]`. It prints the manual's tables.
"""

import itertools
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from simulation import Random, in_parallel, markdown, respond, respond_in_parts

from bayesglm import DataError, bic, glmer, loglin

Case = Callable[[Random], Any]
COVARIATES: dict[str, Callable[..., np.ndarray]] = {
    "normal": Random.standard_normal,
    "skewed": lambda rng, size: (rng.lognormal(size=size) - 1.65) / 2.16,
}
FAMILIES = {
    "Gaussian": ("gaussian", 0, {}),
    "Gamma, shape 0.5": ("gamma", 0, {"shape": 0.5}),
    "Gamma, shape 5": ("gamma", 0, {"shape": 5}),
    "Binary": ("binomial", -1, {}),
    "Binomial, 20 trials": ("binomial", -1, {"trials": 20}),
    "Poisson, mean 0.2": ("poisson", np.log(0.2), {}),
    "Poisson, mean 3": ("poisson", np.log(3), {}),
    "Poisson, mean 10,000": ("poisson", np.log(1e4), {}),
    "Negative binomial": ("negative_binomial", np.log(3), {}),
    "Ordinal": ("ordinal", 0, {}),
    "Multinomial": ("multinomial", 0, {}),
    "Beta-binomial, 20 trials": ("beta_binomial", -1, {"trials": 20}),
    "Student's t": ("student_t", 0, {}),
}
SIZES = [(15, 2), (60, 5), (100, 30), (1000, 5)]
PARTED_SIZES = [(60, 5), (200, 30), (1000, 5)]


def regression(name: str, covariates: str, rows: int, terms: int, rng: Random) -> Any:
    family, level, options = FAMILIES[name]
    x = COVARIATES[covariates](rng, (rows, terms))
    data = pd.DataFrame(x).add_prefix("x").assign(f=np.resize(list("abc"), rows))
    formula = f"y ~ {' + '.join(data.columns)}"
    data, extras = respond(rng, data, family, level + 0.4 * x[:, 0] - 0.3 * x[:, 1], **options)
    # The checks are those of the largest model, whichever models are averaged.
    return bic(formula, data, family=family, models=["1", formula], **extras)


def in_parts(family: str, covariates: str, rows: int, terms: int, rng: Random) -> Any:
    x = COVARIATES[covariates](rng, (rows, terms))
    data = pd.DataFrame(x).add_prefix("x").assign(f=np.resize(list("abc"), rows))
    formula = f"y ~ . + {'dispersion' if family == 'gaussian' else 'zero'}(x0 + x1)"
    y = respond_in_parts(rng, family, 1 + 0.4 * x[:, 0] - 0.3 * x[:, 1], 0.4 * x[:, 1] - 0.3)
    return bic(formula, data.assign(y=y), family=family, select=False)


def mixed(family: str, groups: int, size: int, level: float, options: Any, rng: Random) -> Any:
    g = np.arange(groups).repeat(size)
    data = pd.DataFrame({"g": g, "x": rng.normal(size=len(g)), "t": g % 2})
    eta = level + 0.4 * data.x + 0.5 * data.t + 0.7 * rng.normal(size=groups)[g]
    data, extras = respond(rng, data, family, eta.to_numpy(), **options)
    return glmer("y ~ x + t + (1 | g)", data, family=family, **extras, **BRIEF)


def table(sizes: tuple[int, ...], mean: float, three_way: float, rng: Random) -> Any:
    grid = np.array(list(itertools.product(*map(range, sizes))))
    eta = sum(0.3 * rng.normal(size=size)[codes] for size, codes in zip(sizes, grid.T, strict=True))
    signs = 2 * (grid[:, :3] % 2) - 1
    eta += np.log(mean) + 0.2 * signs[:, 0] * signs[:, 1] + three_way * signs.prod(axis=1)
    data = pd.DataFrame(grid).add_prefix("v").assign(count=rng.poisson(np.exp(eta)))
    return loglin("count ~ .^2", data, method="bic", select=False)


BRIEF = {"draws": 4, "warmup": 0, "chains": 1, "seed": 0}
RIGHT: dict[str, list[Case]] = {
    name: [partial(regression, name, kind, *size) for kind in COVARIATES for size in SIZES]
    for name in FAMILIES
}
RIGHT |= {
    name: [partial(in_parts, family, kind, *size) for kind in COVARIATES for size in PARTED_SIZES]
    for name, family in [
        ("Zero-inflated Poisson", "zero_inflated_poisson"),
        ("Zero-inflated negative binomial", "zero_inflated_negative_binomial"),
        ("Hurdle Poisson", "hurdle_poisson"),
        ("Hurdle negative binomial", "hurdle_negative_binomial"),
        ("Gaussian, with `dispersion`", "gaussian"),
    ]
}
RIGHT["`glmer`"] = [
    partial(mixed, family, *size, level, options)
    for family, level, options in [
        ("gaussian", 0, {}),
        ("poisson", -1, {}),
        ("poisson", 3, {}),
        ("binomial", 0, {}),
        ("binomial", -1, {"trials": 20}),
        ("ordinal", 0, {}),
    ]
    for size in [(8, 4), (50, 10)]
]
RIGHT["`glmer`, counts in pairs"] = [
    partial(mixed, family, 500, 2, level, options)
    for family, level, options in [
        ("poisson", 0, {}),
        ("binomial", -1, {"trials": 6}),
        ("negative_binomial", 1.5, {}),
    ]
]
RIGHT["`loglin`"] = [
    partial(table, sizes, mean, 0)
    for sizes in [(2, 2, 2), (3, 3, 4), (2, 2, 2, 3, 3, 4)]
    for mean in (0.5, 5, 1000)
]


def faulty(family: str, draw: Callable[..., np.ndarray], rows: int, rng: Random) -> Any:
    x, z = rng.normal(size=(2, rows))
    data = pd.DataFrame({"x": x, "z": z, "few": np.arange(rows) < rows // 10})
    return bic("y ~ x + z + few", data.assign(y=draw(rng, x, data.few)), family=family)


FAULTS: dict[str, tuple[str, Callable[..., np.ndarray]]] = {
    "Counts with twice the Poisson variance": (
        "poisson",
        lambda rng, x, _: rng.poisson(rng.gamma(5 * np.exp(0.3 * x))),
    ),
    "A tenth of the counts, of mean 5, set to zero": (
        "poisson",
        lambda rng, x, _: rng.poisson(5 * np.exp(0.3 * x)) * (rng.random(len(x)) > 0.1),
    ),
    "A tenth of the rows with three times the sd": (
        "gaussian",
        lambda rng, x, few: rng.normal(x, 1 + 2 * few),
    ),
    "Errors from a t with 2 degrees of freedom": (
        "gaussian",
        lambda rng, x, _: x + rng.standard_t(2, len(x)),
    ),
    "A missing 0.4·x², Gaussian": ("gaussian", lambda rng, x, _: rng.normal(x + 0.4 * x**2)),
    "A missing 0.7·x², binary": (
        "binomial",
        lambda rng, x, _: rng.random(len(x)) < special.expit(x + 0.7 * x**2 - 0.7),
    ),
    "A missing 0.7·x² in one of three categories": (
        "multinomial",
        lambda rng, x, _: rng.gumbel(np.c_[0 * x, -x, x + 0.7 * x**2 - 0.7]).argmax(axis=1),
    ),
    "Counts with 1.05 times the Poisson variance": (
        "poisson",
        lambda rng, x, _: rng.poisson(rng.gamma(100 * np.exp(0.3 * x), 0.05)),
    ),
    "A missing 0.02·x², Gaussian": ("gaussian", lambda rng, x, _: rng.normal(x + 0.02 * x**2)),
}


def failures(case: Case, replicates: int) -> Counter[str]:
    """By check, and under "any" and "fits"."""
    warnings.simplefilter("ignore")
    counted: Counter[str] = Counter()
    for seed in range(replicates):
        try:
            checks = case(np.random.default_rng(seed)).checks
        except DataError:  # Such as a response that is all zero.
            continue
        failed = checks.index[~checks.passed]
        counted.update(["fits", *failed, *["any"] * bool(len(failed))])
    return counted


def run_right(name: str, number: int, replicates: int) -> Counter[str]:
    case: Any = RIGHT[name][number]
    return failures(case, replicates * 2 // 5 if case.func is in_parts else replicates)


def run_faulty(name: str, rows: int, replicates: int) -> Counter[str]:
    return failures(partial(faulty, *FAULTS[name], rows), replicates // (1 + rows // 10_000))


def main(replicates: int = 500) -> None:
    rows = []
    for name, cases in RIGHT.items():
        found = in_parallel(run_right, [(name, at, replicates) for at in range(len(cases))])
        for case, own in zip(cases, found, strict=True):
            print(*case.args, dict(own), file=sys.stderr)
        whole, worst = sum(found, Counter()), max(own["any"] / own["fits"] for own in found)
        rows.append([name, len(cases), f"{whole['any'] / whole['fits']:.1%}", f"{worst:.1%}"])
    print(markdown(["Right model", "Designs", "Warned", "In the worst design"], rows))
    sizes, rows = (100, 1000, 100_000), []
    for name in FAULTS:
        found = in_parallel(run_faulty, [(name, size, replicates // 2) for size in sizes])
        rows.append([name, *(f"{own['any'] / own['fits']:.0%}" for own in found)])
    print(markdown(["Fault", *(f"{size:,} rows" for size in sizes)], rows))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
