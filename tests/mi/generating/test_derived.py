"""`impute` on frames in which some columns determine others."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesglm import DataWarning, mi
from bayesglm.mi._generating.derived import moves as _moves
from mi.survey_frames import CASES, blanks, hide, study

QUICK = {"m": 2, "iterations": 4, "seed": 0}


def people(rows=300, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, rows))
    height = rng.normal(170, 9, rows).round()
    weight = np.exp(rng.normal(4.2 + (height - 170) / 100 + x / 10, 0.15)).round(1)
    pay, rent = rng.gamma(3, 400, (2, rows)).round(2)
    columns = {"x": x, "z": z, "height": height, "weight": weight, "pay": pay}
    data = pd.DataFrame(columns).assign(rent=rent * (rng.random(rows) < 0.6))
    data["county"] = rng.choice(list("abcdefgh"), rows)
    data["smokes"] = pd.Categorical(rng.choice(["no", "yes"], rows))
    for at in range(4):
        data[f"q{at}"] = np.rint(rng.normal(3 + 0.7 * z)).clip(1, 5)
    return data


def bmi(d):
    return d.weight / (d.height / 100) ** 2


DERIVED = {
    "bmi": (["weight", "height"], lambda d: bmi(d).round(1)),
    "truncated": (["weight", "height"], lambda d: np.floor(100 * bmi(d) + 1e-9) / 100),
    "surface": (["weight", "height"], lambda d: np.sqrt(d.weight * d.height) / 60),
    "total": (["pay", "rent"], lambda d: d.pay + d.rent),
    "difference": (["pay", "rent"], lambda d: d.pay - d.rent),
    "share": (["pay", "rent"], lambda d: (d.rent / (d.pay + d.rent)).round(3)),
    "change": (["weight", "height"], lambda d: 100 * (d.weight - d.height) / d.height),
    "score": (["q0", "q1", "q2", "q3"], lambda d: d.q0 + d.q1 + d.q2 + (6 - d.q3)),
    "mean": (["q0", "q1", "q2"], lambda d: ((d.q0 + d.q1 + d.q2) / 3).round(2)),
    "product": (["x", "z"], lambda d: d.x * d.z),
    "centred": (["height", "x"], lambda d: (d.height - 170) * (d.x - 0.5)),
    "by_a_flag": (["pay", "smokes"], lambda d: d.pay * (d.smokes == "yes")),
    "square": (["x"], lambda d: d.x**2),
    "logarithm": (["rent"], lambda d: np.log1p(d.rent)),
    "inches": (["height"], lambda d: (d.height / 2.54).round(1)),
    "capped": (["pay"], lambda d: d.pay.clip(upper=2000)),
    "larger": (["pay", "rent"], lambda d: np.maximum(d.pay, d.rent)),
    "band": (["height"], lambda d: pd.cut(d.height, [0, 160, 170, 180, 300]).astype(str)),
    "decade": (["height"], lambda d: d.height // 10),
    "region": (["county"], lambda d: d.county.map(dict(zip("abcdefgh", "NNNSSEEW", strict=True)))),
}


def assert_derived(done, name, compute):
    expected = compute(done)
    if pd.api.types.is_float_dtype(expected):
        np.testing.assert_allclose(done[name], expected, rtol=1e-8, atol=1e-6)
    else:
        assert (done[name] == expected).all()


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize("name", DERIVED)
def test_a_relation_is_found_and_stays_true(name, together):
    """Blank with its inputs, the column is computed. Observed without them, it pins them."""
    (inputs, compute), rng = DERIVED[name], np.random.default_rng(1)
    data = people()[list(dict.fromkeys(["x", *inputs]))]
    data[name] = compute(data)
    gaps = rng.random((len(data), len(inputs))) < 0.2
    data[inputs] = data[inputs].mask(gaps)
    data[name] = data[name].mask(gaps.any(axis=1) if together else rng.random(len(data)) < 0.2)
    sets = mi.impute(data, **QUICK)
    assert sets.models.method.str.startswith("derived").sum() == 1
    for done in sets:
        assert done.notna().all().all()
        assert_derived(done, name, compute)
        pd.testing.assert_frame_equal(done.mask(data.isna()), data)


def test_the_models_state_the_relation_and_have_no_feedback():
    data = CASES["weight_and_bmi"][0](np.random.default_rng(0), 600)
    sets = mi.impute(data, m=3, seed=0)
    assert sets.models.formula.to_dict() == {
        "weight": "weight ~ x + height",
        "bmi": "bmi = weight/height^2, rounded to 0.1",
    }
    assert "rounded to 0.1" in str(sets.summary())
    pooled = mi.pool(sets, "weight ~ x")
    assert pooled.params["x"] == pytest.approx(9, abs=3 * pooled.bse["x"])


def test_relations_that_build_on_one_another():
    data, rng = people()[["x", "height", "weight", "pay", "rent"]], np.random.default_rng(0)
    made = {
        "bmi": lambda d: bmi(d).round(1),
        "heavy": lambda d: pd.Categorical(np.where(d.bmi >= 25, "yes", "no")),
        "total": lambda d: d.pay + d.rent,
        "per_kilo": lambda d: d.total / d.weight,
    }
    data = data.assign(**made)
    for done in mi.impute(data.mask(rng.random(data.shape) < 0.15), m=2, seed=0):
        for name, compute in made.items():
            assert_derived(done, name, compute)


def test_close_relations_are_not_taken_for_exact_ones():
    rng = np.random.default_rng(1)  # Another stream than the frame's own.
    data = people()[["x", "z", "height", "q0", "q1"]]
    data["near"] = rng.normal(data.x, 0.02)
    data["reported"] = rng.normal(data.height, 1).round()
    data["separable"] = 1.0 * (data.x + 2 * data.z > 0)
    data["rare"] = 1.0 * (rng.random(len(data)) < 0.02)
    sets = mi.impute(data.mask(rng.random(data.shape) < 0.1), **QUICK)
    assert not sets.models.method.str.contains("derived").any()


def test_a_few_wrong_totals_neither_hide_the_relation_nor_get_corrected():
    data = people()[["x", "pay", "rent"]].assign(total=lambda d: d.pay + d.rent)
    data.loc[:3, "total"] *= 10
    data.loc[200:, ["pay", "total"]] = np.nan
    data.loc[4, ["pay", "rent", "total"]] = np.nan, 500, 100
    with pytest.warns(DataWarning, match=r"total = pay \+ rent\. In row 4,"):
        [done, _] = mi.impute(data, **QUICK)
    assert done.pay.min() >= 0 and (done.total[:5] == data.total[:5]).all()
    np.testing.assert_allclose(done.total[5:], (done.pay + done.rent)[5:])


def test_a_rule_that_states_the_relation_holds_exactly_and_freezes_nothing():
    data = people()[["x", "pay", "rent"]].assign(total=lambda d: d.pay + d.rent)
    data.loc[:99, ["pay", "total"]] = data.loc[100:149, ["pay", "rent"]] = np.nan
    sets = mi.impute(data, rules="total == pay + rent", **QUICK)
    assert sets.models.formula["total"] == "total = pay + rent"
    assert (sets[0].total == sets[0].pay + sets[0].rent)[:100].all()
    assert_derived(sets[0], "total", lambda d: d.pay + d.rent)


def test_a_derived_value_keeps_its_sign_and_its_rules():
    rng = np.random.default_rng(0)
    start = rng.normal(100, 10, 400).round(1)
    data = pd.DataFrame({"start": start, "end": start + rng.exponential(3, 400).round(1)})
    data["length"] = data.end - data.start
    data.loc[:150, ["end", "length"]] = data.loc[100:200, ["start", "length"]] = np.nan
    for done in mi.impute(data, rules="length <= 25 & end <= 140", **QUICK):
        assert done.length.between(0, 25).all() and (done.end <= 140).all()
        np.testing.assert_allclose(done.length, done.end - done.start, atol=1e-9)


@pytest.mark.parametrize("alone", [{"methods": {"bmi": ""}}, {"columns": "weight"}])
def test_a_derived_column_that_is_left_alone_does_not_mislead(alone):
    data = CASES["weight_and_bmi"][0](np.random.default_rng(0), 600)
    sets = mi.impute(data, **alone, **QUICK)
    assert sets[0].bmi.equals(data.bmi) and "bmi" not in sets.models.formula["weight"]
    assert mi.pool(sets, "weight ~ x").params["x"] == pytest.approx(9, abs=0.8)


def test_an_input_that_stays_blank_or_has_a_code_leaves_the_column_to_a_model():
    data = people()[["x", "height", "weight"]].assign(bmi=lambda d: bmi(d).round(1))
    data.loc[:29, ["height", "bmi"]] = np.nan
    data.loc[30:49, "weight"], data.loc[30:49, "bmi"] = -9, np.nan
    data.loc[50:99, ["weight", "bmi"]] = np.nan
    sets = mi.impute(data, methods={"height": ""}, **QUICK)
    assert sets.models.method["bmi"].startswith("derived, or else ")
    assert sets[0].bmi.between(10, 50).all()
    assert_derived(sets[0][30:].query("weight > 0"), "bmi", lambda d: bmi(d).round(1))


def test_predictors_that_ask_for_feedback_get_a_warning():
    data = CASES["weight_and_bmi"][0](np.random.default_rng(0), 200)
    with pytest.warns(DataWarning, match="'bmi' is left out of the `predictors` of 'weight'"):
        sets = mi.impute(data, predictors={"weight": ["x", "bmi"]}, **QUICK)
    assert sets.models.formula["weight"] == "weight ~ x"
    with pytest.warns(DataWarning, match="a formula has 'bmi' predict 'weight'"):
        sets = mi.impute(data, predictors={"weight": "x*bmi"}, **QUICK)
    assert sets.models.formula["weight"] == "weight ~ x + bmi + x:bmi"


def test_a_derived_column_follows_its_input_into_the_second_stage():
    data = CASES["bmi_as_a_predictor"][0](np.random.default_rng(0), 200)
    sets = mi.impute(data, second="weight", n=2, **QUICK)
    assert sets.models.stage.to_dict() == {"height": "missing", "weight": "second", "bmi": "second"}
    assert sets[0].height.equals(sets[1].height) and not sets[0].weight.equals(sets[1].weight)
    assert_derived(sets[1], "bmi", lambda d: bmi(d).round(1))


def test_columns_that_all_but_fix_one_another_are_drawn_together():
    """No equation is found here, and chains that feed on themselves drift far off."""
    data = CASES["formula_of_unknown_form"][0](np.random.default_rng(0), 2000)
    sets = mi.impute(data, m=3, iterations=10, seed=0)
    pooled = mi.pool(sets, "log(creatinine) ~ x")
    assert pooled.params["x"] == pytest.approx(0.15, abs=3 * pooled.bse["x"])
    gone = data.rate.isna()
    assert np.log(sets[0].creatinine[gone]).std() == pytest.approx(0.2, abs=0.02)
    assert sets[0][gone].creatinine.corr(sets[0][gone].rate) < -0.6


def test_parts_given_their_total_have_the_normal_conditional_distribution():
    """Few rows are blank, so that the parameters are all but known."""
    rng, covariance = np.random.default_rng(0), np.array([[4, 1, 0], [1, 1, 0.5], [0, 0.5, 2]])
    data = pd.DataFrame(rng.multivariate_normal([20] * 3, covariance, 20_000), columns=list("abc"))
    data["total"] = data.sum(axis=1)
    data.loc[gone := blanks(rng, data.total, 0.03), list("abc")] = np.nan
    sets = mi.impute(data, m=1, methods="normal", seed=0)
    assert sets.models.formula["total"] == "total = a + b + c"
    done = sets[0] - [20, 20, 20, 60]
    with_total = covariance.sum(axis=1)
    for name, own, shared in zip("abc", covariance.diagonal(), with_total, strict=True):
        slope = shared / with_total.sum()
        errors = (done[name] - slope * done.total)[gone] / np.sqrt(own - slope * shared)
        assert stats.kstest(errors, "norm").pvalue > 0.001


def test_closely_correlated_parts_split_their_total_with_the_right_spread():
    """Here the proposal leans on the part that it replaces, so both halves of the ratio count."""
    rng, covariance = np.random.default_rng(0), np.array([[1, 0.7], [0.7, 1]])
    data = pd.DataFrame(rng.multivariate_normal([20, 20], covariance, 30_000), columns=list("ab"))
    data["total"] = data.a + data.b
    data.loc[:2999, ["a", "b"]] = np.nan
    sets = mi.impute(data, m=1, methods="normal", seed=0)
    assert sets.models.formula["total"] == "total = a + b"
    variance = (sets[0].a - sets[0].b)[:3000].var()
    assert variance == pytest.approx(0.6, rel=4 * np.sqrt(2 / 3000 + 2 / 27_000))


def test_factors_given_their_product_have_the_lognormal_conditional_distribution():
    """The equation's slope must be in the ratio for this."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(np.exp(rng.normal(size=(6000, 2))), columns=list("ab"))
    data["product"] = data.a * data.b
    data.loc[:999, ["a", "b"]] = data.loc[1000, "product"] = np.nan
    sets = mi.impute(data, m=1, methods="log", seed=0)
    assert sets.models.method["product"] == "derived"
    errors = np.log(sets[0].a / sets[0].b)[:1000] / np.sqrt(2)
    assert stats.kstest(errors, "norm").pvalue > 0.001


def test_moves_to_nearby_values_keep_the_conditional_distribution(monkeypatch):
    """Every row takes them here. With a weak outcome, only the input's own model holds it in."""
    monkeypatch.setattr(_moves, "_HARD", np.inf)
    rng = np.random.default_rng(0)
    x = rng.normal(size=40_000)
    data = pd.DataFrame({"x": hide(x, np.arange(40_000) < 10_000), "y": rng.normal(x**2 / 10)})
    sets = mi.impute(data.assign(square=data.x**2), m=1, iterations=6, methods="normal", seed=0)
    assert sets.models.method["x"] == "normal, weighted by y"
    assert sets[0].x[:10_000].var() == pytest.approx(1, abs=4 * np.sqrt(2 / 10_000 + 2 / 30_000))


def test_draws_weighted_by_an_outcome_match_quadrature():
    """Given y = x + x² + error, x has two modes."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=8000)
    data = pd.DataFrame({"x": hide(x, np.arange(8000) < 1000), "y": rng.normal(x + x**2)})
    sets = mi.impute(data.assign(square=data.x**2), m=1, seed=0)
    assert sets.models.method["x"] == "normal, weighted by y"
    grid = np.linspace(-6, 6, 2401)
    density = stats.norm.pdf(grid) * stats.norm.pdf(data.y.to_numpy()[:1000, None], grid + grid**2)
    below = (density * (grid < sets[0].x.to_numpy()[:1000, None])).sum(axis=1)
    assert stats.kstest(below / density.sum(axis=1), "uniform").pvalue > 0.001


@pytest.mark.parametrize("seed", range(3))
def test_skewed_parts_are_weighted_by_what_depends_on_them(seed):
    """A regression of their logarithms on y would flatten y's slopes."""
    data = CASES["total_without_its_parts"][0](np.random.default_rng(seed), 400)
    assert "y" in mi.impute(data, m=1, iterations=1, seed=0).models.method["a"].split()


@pytest.mark.calibration
@pytest.mark.parametrize("name", CASES)
def test_intervals_cover_the_truth_on_survey_frames(name):
    runs = 60
    covered, bias, _ = study(name, runs)
    assert covered.mean() >= 0.95 - 3 * np.sqrt(0.05 * 0.95 / runs)
    assert np.abs(bias).max() < 0.5 + 3 / np.sqrt(runs)
