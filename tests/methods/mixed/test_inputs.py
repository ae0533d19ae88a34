"""What glmer makes of formulas, selections and awkward data."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import (
    DataError,
    DataWarning,
    FormulaError,
    PriorWarning,
    datasets,
    glm,
    glmer,
    priors,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning")


def quick(formula, data, **options):
    return glmer(formula, data, **{"draws": 200, "warmup": 100, "chains": 2, "seed": 1} | options)


def random_labels(fit):
    return [label for label in fit.inclusion.index if "|" in label]


@pytest.mark.parametrize(
    ("right", "labels"),
    [
        ("(x | g)", ["1 | g", "x | g"]),
        ("(0 + x | g)", ["x | g"]),
        ("(x - 1 | g) + (1 | item)", ["x | g", "1 | item"]),
        ("(1 | site/g)", ["1 | site", "1 | site:g"]),
        ("(f | g)", ["1 | g", "f | g"]),
        ("(x*u || g)", ["1 | g", "x | g", "u | g", "x:u | g"]),
        ("(I(x^2) | factor(item))", ["1 | factor(item)", "I(x^2) | factor(item)"]),
    ],
)
def test_lme4s_syntax(grouped, right, labels):
    assert random_labels(quick(f"y ~ x + {right}", grouped)) == labels


def test_double_bars_and_separate_brackets_are_uncorrelated(grouped):
    for right in ("(x || g)", "(1 | g) + (0 + x | g)"):
        fit = quick(f"y ~ {right}", grouped, select=False)
        assert fit.cov_re["g"].loc["Intercept", "x"] == 0
        assert not [name for name in fit.draws if name.startswith("cor")]
    assert quick("y ~ (x | g)", grouped, select=False).draws["cor(1, x | g)"].std() > 0


def test_a_factors_slopes_come_and_go_together(grouped):
    draws = quick("y ~ (f | g)", grouped).draws
    first, second = draws["sd(f[T.b] | g)"] > 0, draws["sd(f[T.c] | g)"] > 0
    assert 0 < first.mean() < 1
    assert (first == second).all()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + 1 | g", "bracket"),
        ("y ~ (1 | g) + (x | g)", "twice"),
        ("y ~ (1 | gg)", "gg"),
        ("y ~ x:(1 | g)", "random"),
        ("y ~ (1 | poly(x, 2))", "several columns"),
        ("y ~ (factor(row %% 60) | g)", "limit is 50"),
        ("~ (1 | g)", "response"),
    ],
)
def test_bad_formulas(grouped, formula, message):
    with pytest.raises(FormulaError, match=message):
        quick(formula, grouped)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "gamma", "link": "inverse"}, "inverse"),
        ({"family": "ordinal", "link": "cloglog"}, "cloglog"),
        ({"prior": priors.half_cauchy()}, "prior must be"),
        ({"re_prior": priors.normal(1)}, "half_cauchy"),
    ],
)
def test_bad_options(grouped, options, message):
    with pytest.raises(DataError, match=message):
        quick("event ~ (1 | g)", grouped, **options)


@pytest.mark.parametrize(
    ("keep", "kept"),
    [
        ("u | g", ["u | g"]),
        ("(u | g)", ["1 | g", "u | g"]),
        (["u", "1|g"], ["u", "1 | g"]),
        ("u:x + u | g", ["x", "u", "x:u", "u | g"]),
    ],
)
def test_keeping_terms(grouped, keep, kept):
    fit = quick("noise ~ x*u + (u | g)", grouped, keep=keep)
    assert fit.inclusion.index[fit.inclusion > 0.99].tolist() == kept
    assert (fit.inclusion[kept] == 1).all()


def test_selections_that_are_not_in_the_formula(grouped):
    with pytest.raises(FormulaError, match=r"'u \| g', which is not a random effect"):
        quick("y ~ (x | g)", grouped, keep="u | g")
    with pytest.raises(FormulaError, match="correlated"):
        quick("y ~ (x | g)", grouped, models=["(x || g)", "1"])
    with pytest.raises(FormulaError, match="correlated"):
        quick("y ~ (x || g)", grouped).bayes_factor("(x | g)", "1")


def test_a_model_prior_by_random_effect(grouped):
    even = quick("noise ~ (1 | g)", grouped, draws=5000)
    keen = quick(
        "noise ~ (1 | g)", grouped, draws=5000, model_prior=priors.bernoulli({"1 | g": 0.9})
    )
    share = even.inclusion["1 | g"]
    assert keen.inclusion["1 | g"] == pytest.approx(9 * share / (1 + 8 * share), abs=0.03)


def test_one_group(grouped):
    with pytest.raises(DataError, match="'g' has only one group"):
        quick("y ~ x + (1 | g)", grouped.assign(g="a"))
    with pytest.warns(PriorWarning, match="only 2 groups"):
        quick("y ~ x + (1 | g)", grouped.assign(g=grouped.item % 2))


@pytest.mark.parametrize(
    ("y", "family"), [("y", "gaussian"), ("event", "binomial"), ("grade", "ordinal")]
)
def test_one_observation_in_each_group(grouped, y, family):
    with pytest.raises(DataError, match="'row' has one observation in each group"):
        quick(f"{y} ~ x + (1 | row)", grouped, family=family)


def test_one_count_in_each_group_models_overdispersion():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"row": range(300), "even": rng.poisson(8, 300)})
    data["wide"] = rng.poisson(np.exp(rng.normal(2, 0.6, 300)))
    wide, even = (quick(f"{y} ~ (1 | row)", data, family="poisson") for y in ("wide", "even"))
    sd = wide.draws["sd(1 | row)"]
    assert abs(sd.mean() - 0.6) < 3 * sd.std() < 0.15
    assert even.inclusion["1 | row"] < 0.3


def test_a_slope_that_is_constant_within_groups():
    """It then makes the variance between groups depend on its covariate."""
    rng, group = np.random.default_rng(0), np.arange(60).repeat(4)
    treated = group % 2
    y = rng.normal(3 * rng.normal(size=60)[group] * treated)
    data = pd.DataFrame({"g": group, "treated": treated, "y": y})
    with pytest.warns(DataWarning, match="treated'? is constant within each group of 'g'"):
        fit = quick("y ~ (treated | g)", data)
    cov = fit.cov_re["g"].to_numpy()
    means = data.groupby("g").y.mean()
    assert cov[0, 0] < 0.2
    assert cov.sum() == pytest.approx(means[1::2].var() - 1 / 4, rel=0.25)
    with pytest.raises(DataError, match="treated is constant"):
        quick("y ~ (treated | g)", data.assign(treated=2))


def test_an_unused_ordinal_level(grouped):
    levels = ["low", "never", "middle", "high"]
    padded = grouped.assign(grade=grouped.grade.cat.set_categories(levels))
    with pytest.warns(DataWarning, match="never takes the level 'never'"):
        fit = quick("grade ~ x + (1 | g)", padded, family="ordinal")
    plain = quick("grade ~ x + (1 | g)", grouped, family="ordinal")
    pd.testing.assert_frame_equal(fit.predict(), plain.predict())
    assert fit.params.index.tolist() == ["x", "low/middle", "middle/high"]


def test_ordinal_responses_that_are_refused(grouped):
    with pytest.raises(DataError, match="no stated order"):
        quick("grade ~ (1 | g)", grouped.astype({"grade": str}), family="ordinal")
    with pytest.raises(DataError, match="from 2 to 100 categories"):
        quick("y ~ (1 | g)", grouped, family="ordinal")
    with pytest.raises(FormulaError, match="thresholds"):
        quick("grade ~ 0 + x + (1 | g)", grouped, family="ordinal")
    with pytest.raises(DataError, match="freq_weights"):
        quick("grade ~ (1 | g)", grouped, family="ordinal", weights="item")
    steady = grouped.assign(y=grouped.row // 8 % 4)
    steady.loc[0, "y"] = 1
    with pytest.raises(DataError, match="varies within only 1 of the groups"):
        quick("y ~ (1 | g)", steady, family="ordinal")


@pytest.mark.parametrize("blank", [None, np.nan, "", "  "])
def test_blank_group_labels(grouped, blank):
    data = grouped.astype({"g": object})
    data.loc[[3, 50], "g"] = blank
    with pytest.warns(DataWarning, match="2 of 160 rows"):
        fit = quick("y ~ x + (1 | g)", data)
    pd.testing.assert_frame_equal(fit.draws, quick("y ~ x + (1 | g)", data.drop([3, 50])).draws)
    assert np.flatnonzero(fit.predict(data).isna()).tolist() == [3, 50]
    assert fit.predict(data, random=False).notna().all()
    with pytest.raises(DataError, match="missing in g"):
        quick("y ~ x + (1 | g)", data, missing="raise")


def test_a_response_that_never_varies_within_groups(grouped):
    with pytest.raises(DataError, match="never varies within a group of 'g'"):
        quick("y ~ (1 | g)", grouped.assign(y=grouped.groupby("g").y.transform("mean")))


@pytest.mark.parametrize(
    ("formula", "category", "message"),
    [
        ("y ~ (I(x + 2000) | g)", PriorWarning, "far from zero"),
        ("y ~ (1 | g) + (1 | site:g)", DataWarning, "same groups"),
        ("y ~ (1 | I(item / 4))", DataWarning, "fractions"),
        ("y ~ (x | I(row %/% 2))", DataWarning, "160 random coefficients for 160"),
    ],
)
def test_doubtful_designs_warn(grouped, formula, category, message):
    with pytest.warns(category, match=message) as caught:
        fit = quick(formula, grouped)
    assert str(caught[0].message)[:30] in " ".join(str(fit.summary()).split())


def test_a_prior_that_decides_a_coefficient_warns():
    rng, group = np.random.default_rng(0), np.arange(20).repeat(3)
    x = rng.normal(size=20)[group]
    counts = rng.poisson(np.exp(9 + x + rng.normal(0, 0.5, 20)[group]))
    data, prior = {"n": counts, "x": x, "g": group}, priors.unit_information()
    with pytest.warns(PriorWarning, match="conflicts with the data"):
        quick("n ~ x + (1 | g)", data, family="poisson", prior=prior)


def test_more_fixed_columns_than_rows():
    rng, group = np.random.default_rng(0), np.arange(8).repeat(3)
    data = pd.DataFrame(rng.normal(size=(24, 28))).add_prefix("x")
    formula = f"y ~ {' + '.join(data.columns)} + (1 | g)"
    data = data.assign(g=group, y=rng.normal(4 * data.x0 + rng.normal(size=8)[group]))
    with pytest.warns(DataWarning, match="excluded"):
        fit = quick(formula, data, model_prior=priors.beta_binomial(1, 1))
    assert (fit.draws.filter(regex="^x") != 0).sum(axis=1).max() <= 22
    assert fit.inclusion.filter(regex="^x").idxmax() == "x0"


def test_other_functions_point_to_glmer():
    with pytest.raises(FormulaError, match="glmer"):
        glm("Reaction ~ (1 | Subject)", datasets.load("sleep"))
