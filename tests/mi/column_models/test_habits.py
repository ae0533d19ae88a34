"""Special codes, bounds, curves and matching: what a column's real values plainly do."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesglm import DataError, DataWarning, datasets, mi
from mi.survey_frames import CASES, blanks, hide


def imputed(data, name, **options):
    sets = mi.impute(data, seed=0, **options)
    return np.concatenate([done[name][data[name].isna()] for done in sets])


def income(rng, x):
    return np.exp(rng.normal(7 + 0.4 * x, 0.3)).round()


SPIKED = {
    "refusals": (income, {-8: 0.1, -9: 0.05}),
    "a rare code": (income, {-1: 0.01}),
    "nines": (lambda rng, x: rng.normal(50 + 5 * x, 10).round(), {998: 0.03, 999: 0.05}),
    "just past the scale": (lambda rng, x: rng.integers(18, 91, len(x)), {99: 0.06}),
    "among negative values": (lambda rng, x: rng.normal(x), {-999: 0.08}),
    "with decimals": (lambda rng, x: rng.normal(25 + x, 3).round(1), {99.9: 0.05}),
    "inside the range": (income, {999: 0.1}),
    "full time": (lambda rng, x: rng.normal(35 + 3 * x, 10).round().clip(1), {40: 0.35, 20: 0.1}),
    "a detection limit": (lambda rng, x: 0.05 + np.exp(rng.normal(x)), {0.05: 0.2}),
    "beside zeros": (lambda rng, x: income(rng, x) // 100 * 100, {0: 0.2, -8: 0.1}),
    "on a short scale": (lambda rng, x: rng.binomial(4, special.expit(x)) + 1, {-8: 0.05, 9: 0.05}),
}


@pytest.mark.parametrize("task", ["synthesize", "impute", "pmm"])
@pytest.mark.parametrize("name", SPIKED)
def test_spikes_stay_spikes(name, task):
    (make, shares), rng = SPIKED[name], np.random.default_rng(0)
    x = rng.normal(size=1500)
    amounts = make(rng, x)
    spikes = rng.choice([*shares, np.nan], len(x), p=[*shares.values(), 1 - sum(shares.values())])
    data = pd.DataFrame({"x": x, "y": np.where(np.isnan(spikes), amounts, spikes)})
    if task == "synthesize":
        drawn = np.concatenate([copy.y for copy in mi.synthesize(data, "y", seed=0)])
    else:
        data.loc[::3, "y"] = np.nan
        drawn = imputed(data, "y", m=15, methods="pmm" if task == "pmm" else None)
    for value in shares:
        real = (data.y.dropna() == value).mean()
        assert (drawn == value).mean() == pytest.approx(real, abs=3 * np.sqrt(real / 1000))
    others, real = drawn[~np.isin(drawn, list(shares))], amounts[~np.isin(amounts, list(shares))]
    assert stats.ks_2samp(others, real).statistic < 0.06
    assert others.min() >= real.min() - 2 * real.std() and (real.min() < 0 or others.min() >= 0)


@pytest.mark.parametrize("task", ["synthesize", "impute"])
def test_a_code_in_a_predictor_is_no_amount(task):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    data = pd.DataFrame({"x": np.where(rng.random(1000) < 0.1, -999, x), "y": rng.normal(2 * x)})
    if task == "synthesize":
        sets = mi.synthesize(data, "y", seed=0)
    else:
        sets = mi.impute(data.assign(y=hide(data.y, rng.random(1000) < 0.5)), seed=0)
    answered = mi.Imputations([own[own.x > -999] for own in sets], sets.design)
    assert mi.pool(answered, "y ~ x").params["x"] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: rng.normal(3, 4, 2000).round(),
        lambda rng: rng.normal(80, 6, 2000).round(),
        lambda rng: 5 * rng.normal(6, 3, 2000).round(),
        lambda rng: rng.standard_t(2, 2000).round(1),
    ],
)
def test_ordinary_numbers_have_no_spikes(make):
    for seed in range(5):
        data = pd.DataFrame({"y": make(np.random.default_rng(seed))})
        assert "two_part" not in mi.synthesize(data, "y", m=1, seed=0).models.method["y"]


BOUNDED = {
    "proportion": (lambda rng, p: rng.beta(3 * p, 3 - 3 * p), 0, 1),
    "percentage": (lambda rng, p: (100 * rng.beta(8 * p, 8 - 8 * p)).round(1), 0, 100),
    "out of 20": (lambda rng, p: rng.binomial(20, p), 0, 20),
    "out of 60": (lambda rng, p: rng.binomial(60, p**0.5), 0, 60),
    "ages 18 to 65": (lambda rng, p: rng.integers(18, 66, len(p)), 18, 65),
    "at least one": (lambda rng, p: 1 + rng.negative_binomial(1, 1 - p / 1.1), 1, np.inf),
    "a skewed amount": (lambda rng, p: rng.gamma(0.7, 100 * p), 1e-300, np.inf),
    "a debt": (lambda rng, p: -rng.gamma(1.5, 100 * p), -np.inf, 0),
}


@pytest.mark.parametrize("rows", [60, 600])
@pytest.mark.parametrize("name", BOUNDED)
def test_imputations_keep_plain_bounds(name, rows):
    (make, low, high), rng = BOUNDED[name], np.random.default_rng(0)
    x = rng.normal(size=rows)
    data = pd.DataFrame({"x": x, "y": hide(make(rng, special.expit(0.5 + x)), blanks(rng, x))})
    drawn = imputed(data, "y", m=10)
    assert low <= drawn.min() and drawn.max() <= high


def test_imputations_are_rounded_as_the_real_values_are():
    rng = np.random.default_rng(0)
    steps = {"tenths": 0.1, "halves": 0.5, "hundreds": 100}
    data = pd.DataFrame(
        {n: (s * rng.normal(200, 30, 300).round()).round(1) for n, s in steps.items()}
    )
    [done] = mi.impute(data.mask(rng.random(data.shape) < 0.2), m=1, iterations=2, seed=0)
    for name, step in steps.items():
        assert (done[name] == (step * (done[name] / step).round()).round(1)).all()


@pytest.mark.parametrize(
    "curve", [lambda a: 50 + 30 * np.sqrt(a), lambda a: (a - 9) ** 2, lambda a: 30 * np.sin(a / 2)]
)
def test_imputations_follow_a_curve(curve):
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 18, 600)
    data = pd.DataFrame(
        {"age": age, "y": hide(rng.normal(curve(age), 3), gone := blanks(rng, age))}
    )
    errors = imputed(data, "y") - np.tile(curve(age[gone]), 5)
    assert errors.std() == pytest.approx(3, rel=0.15) and np.abs(errors).max() < 15


def test_a_chance_may_be_curved_too():
    rng = np.random.default_rng(0)
    age = rng.uniform(15, 80, 1000)
    works = rng.logistic(3 - ((age - 45) / 12) ** 2) > 0
    data = pd.DataFrame({"age": age, "works": hide(works, gone := rng.random(1000) < 0.4)})
    drawn, ages = imputed(data, "works"), np.tile(age[gone], 5)
    assert drawn[np.abs(ages - 45) < 8].mean() > 0.88 and drawn[ages > 75].mean() < 0.08


def test_stages_keep_their_order_past_the_observed_rows():
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 20, 700)
    stage = pd.cut(rng.logistic(age), [-99, 11, 13, 14, 16, 99], labels=list("abcde"))
    data = pd.DataFrame({"age": age, "size": rng.normal(age, 1), "stage": stage})
    data.loc[age < 9, "stage"] = np.nan
    sets = mi.impute(data, m=10, seed=0)
    assert np.mean([(done.stage[age < 5] == "a").mean() for done in sets]) > 0.98


def test_an_ordinal_model_has_the_binomials_chances():
    """Binomial counts are a logit of adjacent categories. In another order, they are not."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3000, 3))
    count = hide(rng.binomial(4, special.expit(x[:, 0])), np.arange(3000) < 1000)
    data = pd.DataFrame(x).add_prefix("x").assign(count=count)
    sets = mi.impute(data, seed=0)
    assert sets.models.method["count"] == "ordinal"
    exact, drawn = stats.binom(4, special.expit(x[:1000, 0])), sets[0]["count"][:1000]
    assert (
        stats.kstest(exact.cdf(drawn) - rng.random(1000) * exact.pmf(drawn), "uniform").pvalue
        > 0.001
    )
    assert (
        mi.impute(data.assign(count=count * 2 % 5), seed=0).models.method["count"] == "multinomial"
    )


def test_matching_copies_real_values_from_similar_rows():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    grade = pd.cut(rng.normal(x), [-9, -1, 1, 9], labels=["low", "mid", "high"])
    data = pd.DataFrame({"x": x, "y": rng.normal(3 * x), "grade": grade})
    data["colour"] = rng.choice(list("rgb"), 500)
    data.iloc[:, 1:] = data.iloc[:, 1:].mask(rng.random((500, 3)) < 0.3)
    sets = mi.impute(data, methods="pmm", iterations=3, seed=0)
    assert sets.models.method.to_dict() == {"y": "pmm", "grade": "pmm", "colour": "multinomial"}
    assert sets[0].y.isin(data.y.dropna()).all()
    assert (sets[0].y - 3 * x)[data.y.isna()].std() == pytest.approx(1, abs=0.25)
    with pytest.raises(DataError, match="holds categories"):
        mi.impute(data, methods={"colour": "pmm"})


def test_matching_among_tied_rows_is_the_bayesian_bootstrap():
    """With a fixed pool of donors, the imputed mean would vary as in simple sampling alone."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": np.r_[rng.exponential(size=400), np.full(400, np.nan)]})
    means = imputed(data, "y", m=600, methods="pmm").reshape(600, -1).mean(axis=1)
    # Donors' weights have the shape 0.8.
    variance = data.y.var() * (1 / (0.8 * 400) + 1 / 400)
    assert means.mean() == pytest.approx(data.y.mean(), abs=4 * np.sqrt(variance / 600))
    assert means.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / 600))


def test_matching_obeys_rules_and_never_hands_a_row_its_own_value():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=300)})
    data["y"] = rng.normal(data.x)
    with pytest.warns(DataWarning, match="releases real values of 'y'"):
        sets = mi.synthesize(data, "y", methods="pmm", rules="y > -1", seed=0)
    for copy in sets:
        assert copy.y.min() > -1 and copy.y.isin(data.y).all() and not (copy.y == data.y).any()


@pytest.mark.parametrize(
    ("name", "method"),
    [("blanks_past_the_observed_range", "normal"), ("log_linear", "pmm|local_residual")],
)
def test_the_default_matches_only_where_the_model_is_in_doubt(name, method):
    data = CASES[name][0](np.random.default_rng(0), 400)
    assert mi.impute(data, m=1, seed=0).models.method.str.fullmatch(method)["y"]


def test_a_small_sample_gets_real_values_whatever_the_seed():
    data = datasets.load("nhanes")
    for seed in range(3):
        sets = mi.impute(data, iterations=3, seed=seed)
        assert all(done.chl.isin(data.chl).all() and done.bmi.isin(data.bmi).all() for done in sets)


def test_remote_imputations_warn():
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 18, 600)
    data = pd.DataFrame({"age": age, "y": rng.normal(180 - 130 * np.exp(-age / 4), 2)})
    with pytest.warns(DataWarning, match="'y' lie far from anything observed in similar rows"):
        mi.impute(
            data.assign(y=hide(data.y, age > 7)), methods="normal", predictors="I(age)", seed=0
        )
    data["y"] = hide(rng.normal(age), age > 9)
    with pytest.warns(DataWarning, match="far from any row that has it"):
        mi.impute(data, methods="pmm", seed=0)


def test_a_column_that_is_left_alone():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=list("xyz"))
    data["note"] = [f"note {at}" for at in range(60)]
    data.loc[::4, "y"] = data.loc[::5, "z"] = data.loc[::7, "note"] = np.nan
    sets = mi.impute(data, m=1, methods={"note": "", "z": "", "x": ""}, seed=0)
    assert list(sets.models.index) == ["y"] and sets[0].y.notna().all()
    pd.testing.assert_frame_equal(sets[0].drop(columns="y"), data.drop(columns="y"))
    copy = mi.synthesize(data[["x", "y"]].dropna(), ["x", "y"], methods={"x": ""}, seed=0)[0]
    assert copy.x.equals(data.x[copy.index]) and not copy.y.equals(data.y[copy.index])
