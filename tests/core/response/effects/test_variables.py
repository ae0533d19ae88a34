"""What counts as a variable, which contrasts it gets, and what is refused."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, DataWarning, FormulaError, bic
from core.response.effects.by_prediction import BRIEF, change, slope

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")


def one_model(right, data):
    return bic(f"y ~ {right}", data, family="poisson", select=False, **BRIEF)


@pytest.mark.parametrize(
    ("right", "column", "step"),
    [
        ("bs(v, df=5)", lambda d: d.x, 1e-6),
        ("ns(v, 3):flag", lambda d: (d.age + 186).astype("uint8"), 1e-5),
        ("log(v)", lambda d: np.exp(8 * d.z), None),
        ("sqrt(v) + I(v*z)", lambda d: d.x, 1e-6),
        ("v + I(v^2)", lambda d: 1e-9 * d.z, 1e-14),
        ("poly(v, 2)", lambda d: 1e9 + d.z, 1e-3),
        ("v + I(v^2)", lambda d: 1e5 + d.z, 1e-2),
        ("I((v - 3)*(v > 3))", lambda d: d.x, 1e-6),
        ("v + offset(log(v))", lambda d: d.age.astype("Int64"), 1e-5),
    ],
)
def test_slopes(counts, right, column, step):
    data = counts.assign(v=column(counts))
    fit = one_model(right, data)
    expected = slope(fit, data, "v", step or 1e-6 * data.v)
    assert fit.effects("v").loc[("v", "slope"), "mean"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("right", "name", "label", "after", "before"),
    [
        ("factor(k) + k:z", "k", "3 - 0", 3, 0),
        ("relevel(factor(k), ref='2')", "k", "0 - 2", 0, 2),
        ("C(f, Treatment('b'))", "f", "a - b", "a", "b"),
        ("C(f, Sum)", "f", "c - a", "c", "a"),
        ("cut(x, c(0, 3, 99))", "x", "(3, 99] - (0, 3]", 4, 1),
        ("I(x > 3)", "x", "I(x > 3): True - False", 4, 1),
        ("ifelse(x > 3, 5, 2)", "x", "ifelse(x > 3, 5, 2): 5 - 2", 4, 1),
        ("interaction(k, flag)", "k", "2 - 0", 2, 0),
        ("ifelse(f == 'a', x, 0)", "f", "b - a", "b", "a"),
    ],
)
def test_levels(counts, right, name, label, after, before):
    fit = one_model(right, counts)
    found = fit.effects(name).loc[(name, label), "mean"]
    assert found == pytest.approx(change(fit, counts, name, after, before))


@pytest.mark.parametrize("right", ["x + I(x > 3)", "sqrt(x)", "I(x %% 2)", "x + as.numeric(x > z)"])
def test_a_jump_or_an_infinite_slope_gets_a_step(counts, right):
    data = counts.assign(x=counts.x.mask(counts.flag, 0))
    fit = one_model(right, data)
    found = fit.effects("x").loc[("x", "+1"), "mean"]
    assert found == pytest.approx(change(fit, data, "x", data.x + 1, data.x))


def test_a_step_stops_where_the_formula_does(counts):
    fit = one_model("age + cut(age, 3)", counts)
    found = fit.effects().loc[("age", "+10, up to 69"), "mean"]
    higher = np.minimum(counts.age + 10, 69)
    assert found == pytest.approx(change(fit, counts, "age", higher, counts.age))


def test_dates(counts):
    data = counts.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(9 * counts.age, "D"))
    fit = one_model("as.numeric(day)", data)
    expected = change(fit, data, "day", data.day + pd.Timedelta(days=1), data.day)
    assert fit.effects().loc[("day", "+1 day"), "mean"] == pytest.approx(expected)


def test_a_term_names_its_columns(counts):
    fit = one_model("log(`a b`)*factor(k)", counts.rename(columns={"x": "a b"}))
    for names in (["a b", "k"], ["log(`a b`)", "factor( k )"], "`a b`:k", "log(`a b`):factor(k)"):
        pd.testing.assert_frame_equal(fit.effects(names), fit.effects())
    assert list(fit.means("factor(k)", at={"factor(k)": ["2", 1.0]}).index) == [2, 1]


def test_means_of_a_number_are_at_its_few_values_or_its_quartiles(counts):
    fit = one_model("k + x", counts)
    assert list(fit.means("k").index) == [0, 1, 2, 3]
    quartiles = np.quantile(counts.x, [0.25, 0.5, 0.75], method="inverted_cdf")
    assert list(fit.means("x").index) == list(quartiles)


@pytest.mark.parametrize(
    ("right", "error", "words"),
    [("I(x - x.mean())", FormulaError, "other rows"), ("ave(x, site)", DataError, "not change")],
)
def test_a_variable_that_cannot_be_changed_is_left_out_or_refused(counts, right, error, words):
    fit = one_model(f"{right} + z", counts)
    with pytest.warns(DataWarning, match="'x' is left out"):
        assert "z" in fit.effects().index
    with pytest.raises(error, match=words):
        fit.effects("x")


@pytest.fixture(scope="module")
def fit(counts):
    return one_model("log(x) + f + age", counts)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"variables": "agee"}, "Did you mean 'age'"),
        ({"variables": "y"}, "not a variable of the formula's right side"),
        ({"variables": []}, "an empty list"),
        ({"by": "sight"}, "Did you mean 'site'"),
        ({"by": "z", "at": {"age": range(99)}}, "the limit is 10,000"),
        ({"at": [1]}, "must be a dict"),
        ({"at": {"z": 1}}, "`at` names 'z'"),
        ({"at": {"f": "d"}}, "unseen level 'd'"),
        ({"at": {"age": "old"}}, "finite numbers"),
        ({"at": {"age": [1, np.nan]}}, "no blank"),
        ({"at": {"age": [1, 1]}}, "more than once"),
        ({"at": {"age": []}}, "at least one value"),
        ({"at": {"x": 0}}, r"With x = 0, log\(x\) is undefined"),
        ({"at": {"log(x)": 0}}, "values for 'x' itself"),
        ({"scale": "odds"}, "'difference', 'ratio'"),
        ({"alpha": 95}, "alpha"),
    ],
)
def test_refusals(fit, arguments, words):
    with pytest.raises((DataError, FormulaError), match=words):
        fit.effects(**arguments)
