"""Frames with the habits of real surveys, each with a regression whose coefficients are known.

`python tests/mi/survey_frames.py` prints the table in docs/accuracy.md.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

from bayesglm import mi

CASES = {}


def case(formula, truth, **options):
    """The truth is that of the slopes. The function gives a frame with blanks."""

    def register(make):
        CASES[make.__name__] = make, formula, np.array(truth), options
        return make

    return register


def blanks(rng, cause, share=0.3):
    """At random, and likelier where the cause is high."""
    standard = (cause - np.mean(cause)) / np.std(cause)
    return rng.random(len(cause)) < special.expit(standard + 1.2 * special.logit(share))


def hide(values, where):
    return np.where(where, np.nan, values)


@case("weight ~ x", [9])
def weight_and_bmi(rng, n):
    x, height = rng.normal(size=n), rng.normal(1.7, 0.08, n)
    weight = hide(70 + 9 * x + rng.normal(0, 4, n), blanks(rng, x, 0.4))
    bmi = (weight / height**2).round(1)
    return pd.DataFrame({"x": x, "height": height, "weight": weight, "bmi": bmi})


@case("y ~ bmi + age", [0.8, 0.3])
def bmi_as_a_predictor(rng, n):
    age, height = rng.integers(20, 70, n), rng.normal(170, 9, n).round()
    weight = np.exp(rng.normal(4.1 + age / 250 + (height - 170) / 100, 0.15)).round(1)
    y = rng.normal(0.8 * (1e4 * weight / height**2).round(1) + 0.3 * age, 4)
    height, weight = hide(height, blanks(rng, age, 0.15)), hide(weight, blanks(rng, y))
    bmi = (1e4 * weight / height**2).round(1)
    return pd.DataFrame({"age": age, "height": height, "weight": weight, "bmi": bmi, "y": y})


def costs(rng, n):
    x = rng.normal(size=n)
    parts = np.exp(rng.normal(3 + 0.3 * x[:, None], 0.4, (n, 3))).round(2)
    data = pd.DataFrame(parts, columns=list("abc")).assign(x=x, total=parts.sum(axis=1))
    return data.assign(y=rng.normal(parts @ [0.1, 0.05, 0]))


@case("y ~ a + b + c", [0.1, 0.05, 0])
def total_blank_with_its_parts(rng, n):
    data = costs(rng, n)
    for name in "abc":
        data[name] = hide(data[name], blanks(rng, data.x, 0.2))
    return data.assign(total=data.a + data.b + data.c)


@case("y ~ a + b + c", [0.1, 0.05, 0])
def total_without_its_parts(rng, n):
    data = costs(rng, n)
    data.loc[blanks(rng, data.total), ["a", "b", "c"]] = np.nan
    return data


@case("y ~ score + x", [0.2, 0.5])
def score_of_six_items(rng, n):
    x, trait = rng.normal(size=(2, n))
    items = np.rint(rng.normal(3 + (0.7 * trait + 0.3 * x)[:, None], 0.8, (n, 6))).clip(1, 5)
    y = rng.normal(0.2 * items.sum(axis=1) + 0.5 * x)
    items = np.column_stack([hide(item, blanks(rng, y, 0.1)) for item in items.T])
    return pd.DataFrame(items).add_prefix("item").assign(score=items.sum(axis=1), x=x, y=y)


@case("y ~ x + z + xz", [1, 1, 1])
def product(rng, n):
    x, z = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], n).T
    y = rng.normal(x + z + x * z)
    x = hide(x, blanks(rng, y))
    return pd.DataFrame({"x": x, "z": z, "xz": x * z, "y": y})


@case("y ~ x + z + xz", [0.5, 0.5, 0.8], family="binomial")
def product_and_an_event(rng, n):
    x, z = rng.normal(size=(2, n))
    y = 1 * (rng.logistic(0.5 * x + 0.5 * z + 0.8 * x * z) > 0)
    x, z = hide(x, blanks(rng, y, 0.25)), hide(z, rng.random(n) < 0.15)
    return pd.DataFrame({"x": x, "z": z, "xz": (x * z).round(2), "y": y})


@case("y ~ x + square", [1, 1])
def square(rng, n):
    x = rng.normal(size=n)
    y = rng.normal(x + x**2)
    x = hide(x, blanks(rng, y))
    return pd.DataFrame({"x": x, "square": x**2, "y": y})


@case("y ~ band + x", [1, 2, 0.5])
def age_band(rng, n):
    x = rng.normal(size=n)
    age = rng.normal(45 + 5 * x, 12).clip(18).round()
    band = pd.cut(age, [0, 39, 54, 200], labels=["a", "b", "c"])
    y = rng.normal(band.codes + 0.5 * x)
    gone = blanks(rng, y, 0.4)
    data = pd.DataFrame({"x": x, "age": hide(age, gone), "band": band, "y": y})
    data.loc[gone & (rng.random(n) < 0.6), "band"] = np.nan
    return data


@case("log(creatinine) ~ x", [0.15])
def formula_of_unknown_form(rng, n):
    x, age, female = rng.normal(size=n), rng.integers(20, 80, n), rng.random(n) < 0.5
    creatinine = hide(np.exp(rng.normal(0.15 * x, 0.15)), blanks(rng, x, 0.4))
    ratio = creatinine / np.where(female, 0.7, 0.9)
    rate = 142 * np.minimum(ratio**-0.3, ratio**-1.2) * 0.994**age
    columns = {"x": x, "age": age, "female": female, "creatinine": creatinine}
    return pd.DataFrame(columns).assign(rate=rate.round())


@case("height ~ sqrt(age)", [30])
def growth(rng, n):
    age = rng.uniform(0, 18, n)
    height = (50 + 30 * np.sqrt(age)) * rng.normal(1, 0.04, n)
    return pd.DataFrame({"age": age, "height": hide(height, blanks(rng, -age))})


@case("share ~ x", [0.19899])
def proportion(rng, n):
    x = rng.normal(size=n)
    share = rng.beta(3 * special.expit(0.5 + x), 3 * special.expit(-0.5 - x))
    return pd.DataFrame({"x": x, "share": hide(share, blanks(rng, x))})


@case("score ~ x", [3.55887])
def score_out_of_20(rng, n):
    x = rng.normal(size=n)
    score = rng.binomial(20, special.expit(1 + x))
    return pd.DataFrame({"x": x, "score": hide(score, blanks(rng, x))})


@case("log(income) ~ x", [0.5])
def skewed_amount(rng, n):
    x = rng.normal(size=n)
    return pd.DataFrame({"x": x, "income": hide(rng.gamma(2, np.exp(7 + x / 2)), blanks(rng, x))})


@case("log(y) ~ x + z", [1, 0.5])
def log_linear(rng, n):
    data = linear(rng, n)
    return data.assign(y=np.exp(data.y))


@case("y ~ x", [1])
def unequal_errors(rng, n):
    x = rng.normal(size=n)
    return pd.DataFrame({"x": x, "y": hide(rng.normal(x, np.exp(x / 4)), blanks(rng, -x))})


def linear(rng, n, steepness=1):
    x, z = rng.normal(size=(2, n))
    y = rng.normal(x + 0.5 * z)
    gone = rng.logistic(steepness * x - 1) > 0
    return pd.DataFrame({"x": x, "z": hide(z, rng.random(n) < 0.15), "y": hide(y, gone)})


@case("y ~ x + z", [1, 0.5], methods="pmm")
def linear_by_matching(rng, n):
    return linear(rng, n)


@case("y ~ x + z", [1, 0.5])
def blanks_past_the_observed_range(rng, n):
    return linear(rng, n, 6)


@case("y ~ x + z", [1, 0.5])
def forty_rows(rng, n):
    return linear(rng, 40)


def study(name, runs, rows=400, seed=0, **more):
    """By slope: how often its 95% interval covers the truth, and its bias in standard errors.
    Then the share of the runs in which `impute` warned."""
    (make, formula, truth, options), rng = CASES[name], np.random.default_rng(seed)
    options = options | more
    family, covered, errors, spreads, warned = options.pop("family", "gaussian"), [], [], [], 0
    for _ in range(runs):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sets = mi.impute(make(rng, rows), seed=rng, **options)
            warned += bool(caught)
            pooled = mi.pool(sets, formula, family=family)
        limits = pooled.conf_int().to_numpy()[1:]
        covered.append((limits[:, 0] < truth) & (truth < limits[:, 1]))
        errors.append(pooled.params.to_numpy()[1:] - truth)
        spreads.append(pooled.bse.to_numpy()[1:])
    return (
        np.mean(covered, axis=0),
        np.mean(errors, axis=0) / np.mean(spreads, axis=0),
        warned / runs,
    )


if __name__ == "__main__":
    runs, *names = sys.argv[1:] or ["500"]
    for name in names or CASES:
        covered, bias, warned = study(name, int(runs))
        print(name, covered.round(3), bias.round(2), f"warned {warned:.1%}", flush=True)
