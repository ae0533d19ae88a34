"""The R dialect, and the traps of formulaic that it closes."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from bayesglm import DataError, DataWarning, FormulaError, bic
from bayesglm._core.formula.parser import parse_formula


def one(formula, data, **options):
    return bic(formula, data, select=False, **options)


def assert_same_fit(first, second):
    np.testing.assert_allclose(first.params, second.params, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(
    ("right", "labels"),
    [
        ("a*b*c", "a b c a:b a:c b:c a:b:c"),
        ("(a + b + c)^2", "a b c a:b a:c b:c"),
        ("(a + b)**9", "a b a:b"),
        (".^2 - a:c", "a b c a:b b:c"),
        (". - b", "a c"),
        ("a/b", "a a:b"),
        ("a/b/c", "a a:b a:b:c"),
        ("(a + b)/c", "a b a:b:c"),
        ("a + b %in% a", "a a:b"),
        ("b %in% a", "b:a"),
        ("c:a + a + a:c", "a c:a"),
        ("a:a + 1", "a"),
        ("a + offset(log(b))", "a"),
        ("I(a^2) + I(a**2) + log(a/b)", "I(a^2) log(a/b)"),
        ("1", ""),
    ],
)
def test_terms(right, labels):
    formula = parse_formula(f"y ~ {right}", {"a", "b", "c"}, ["a", "b", "c", "y"])
    assert [term.label for term in formula.terms] == labels.split()
    assert formula.intercept


@pytest.mark.parametrize("right", ["a - 1", "0 + a", "-1 + a", "a + 0", "(a - 1)", "a + 1 - 1"])
def test_no_intercept(right):
    formula = parse_formula(f"y ~ {right}", {"a"}, None)
    assert ([term.label for term in formula.terms], formula.intercept) == (["a"], False)


def test_random_effects_parse_and_are_refused_here(frame):
    formula = parse_formula("y ~ x + (1 + x | a/b) + (0 + z || c)", set(), None)
    first, second = formula.random
    assert [term.label for term in formula.terms] == ["x"]
    assert [group.label for group in first.groups] == ["a", "a:b"]
    assert (first.correlated, first.effects.intercept) == (True, True)
    assert (second.correlated, second.effects.intercept) == (False, False)
    assert parse_formula("y ~ (1 | g)", set(), None).terms == ()
    with pytest.raises(FormulaError, match="random effects"):
        bic("y ~ x1 + (1 | f)", frame)


@pytest.mark.parametrize(
    ("expression", "values"),
    [
        ("I(k^2)", lambda d: d.k**2),
        ("I(-k^2 + 2^k)", lambda d: 2**d.k - d.k**2),
        ("I(k^-1)", lambda d: 1 / d.k),
        ("I((1000000*k)^4)", lambda d: (1e6 * d.k) ** 4),
        ("I((x1 > 0) + (x2 > 0))", lambda d: 1 * (d.x1 > 0) + (d.x2 > 0)),
        ("I(x1 > 0 & k < 4 | !(x2 > -1))", lambda d: 1 * ((d.x1 > 0) & (d.k < 4) | (d.x2 <= -1))),
        ("I(f %in% c('a', \"c\"))", lambda d: 1 * (d.f != "b")),
        ("I(k %% 2 + k %/% 3)", lambda d: d.k % 2 + d.k // 3),
        ("ifelse(f == 'a', x1, 0)", lambda d: d.x1 * (d.f == "a")),
        ("I(2*k %% 3 + (2*k) %% 3)", lambda d: 2 * (d.k % 3) + 2 * d.k % 3),
        ("I(w*k %/% 2 %% 2 * 3)", lambda d: d.w * (d.k // 2 % 2) * 3),
        ("I(x1 + w * k %in% 2:3)", lambda d: d.x1 + d.w * d.k.isin([2, 3])),
        ("I((k + 1) %in% c(2, 3))", lambda d: 1 * (d.k < 3)),
        ("I(-(x1 > 0))", lambda d: -1 * (d.x1 > 0)),
        ("pmax(x1, x2, 0)", lambda d: np.maximum(d.x1, d.x2).clip(0)),
        ("I(w > quantile(w, 0.75))", lambda d: 1 * (d.w > d.w.quantile(0.75))),
        ("cut(w, c(0, 1, Inf))", lambda d: 1 * (d.w > 1)),
        ("as.integer(round(w, digits = 1))", lambda d: d.w.round(1) // 1),
        ("sqrt(w)", lambda d: d.w**0.5),
        ("log(w, base = 2)", lambda d: np.log2(d.w)),
        ("np.log(w)", lambda d: np.log(d.w)),
        ("scale(w)", lambda d: (d.w - d.w.mean()) / d.w.std()),
        ("scale(w, center = TRUE, scale = FALSE)", lambda d: d.w - d.w.mean()),
        ("I(scale(w) * scale(w))", lambda d: ((d.w - d.w.mean()) / d.w.std()) ** 2),
        ("I(w - mean(w))", lambda d: d.w - d.w.mean()),
        ("I(w * pi)", lambda d: d.w * math.pi),
        ("w.clip(upper=1)", lambda d: d.w.clip(upper=1)),
    ],
)
def test_expressions(frame, expression, values):
    fit, plain = one(f"y ~ {expression}", frame), one("y ~ v", frame.assign(v=values(frame)))
    assert_same_fit(fit, plain)
    np.testing.assert_allclose(fit.predict(frame[:2]), plain.fittedvalues[:2])
    assert_same_fit(one(fit.best_model, frame), fit)


@pytest.mark.parametrize(
    "term",
    [
        "poly(x1, 3)",
        "poly(x1, 2, raw = TRUE)",
        "bs(x1, df = 5)",
        "bs(x1, knots = c(-0.5, 0.5), degree = 2)",
        "ns(x1, 3)",
        "ns(x1, knots = 0, Boundary.knots = c(-1, 1))",
        "factor(k)",
        "as.factor(k):x1",
        "relevel(factor(k), ref = '3')",
        "factor(f, levels = c('c', 'b', 'a'), labels = c('z', 'y', 'x'))",
        "factor(h, labels = c('U', 'V'))",
        "relevel(f, ref = 2)",
        "bs(x1, df = 5, Boundary.knots = c(-1, 1))",
        "C(f, Sum)",
        "C(f, contr.helmert)",
    ],
)
def test_one_new_row_keeps_the_training_state(frame, term):
    fit = pickle.loads(pickle.dumps(one(f"y ~ {term}", frame)))
    for row in (0, 7):
        new = frame.iloc[[row], ::-1]
        assert fit.predict(new)[row] == pytest.approx(fit.fittedvalues[row])


def test_natural_splines_span_what_they_should(frame):
    fit = one("y ~ ns(x1, df = 4)", frame)
    knots = np.quantile(frame.x1, np.linspace(0, 1, 5))

    def truncated_powers(x):
        cubes = np.maximum(x[:, None] - knots, 0) ** 3
        slopes = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
        return np.c_[np.ones_like(x), x, slopes[:, :-1] - slopes[:, -1:]]

    coefs = np.linalg.lstsq(truncated_powers(frame.x1.to_numpy()), frame.y)[0]
    grid = np.linspace(-6, 6, 25)
    np.testing.assert_allclose(fit.predict({"x1": grid}), truncated_powers(grid) @ coefs)


@pytest.mark.parametrize(
    "right",
    [
        "f*x1",
        "f:h",
        "f + f:x1",
        "C(k)",
        "C(f, Treatment('b'))",
        "C(f, Sum)",
        "flag",
        "bs(x1, df=4)",
    ],
)
def test_coefficients_are_named_as_in_statsmodels(frame, right):
    frame["flag"] = frame.x2 > 0
    expected = smf.ols(f"y ~ {right}", frame).fit().params
    pd.testing.assert_series_equal(
        one(f"y ~ {right}", frame).params, expected, check_like=True, check_names=False
    )


def test_relevel(frame):
    label = "relevel(f, ref='b')"
    fit = one('y ~ relevel(f, ref = "b")', frame)
    assert list(fit.params.index) == ["Intercept", f"{label}[T.a]", f"{label}[T.c]"]
    assert fit.params["Intercept"] == pytest.approx(frame.y[frame.f == "b"].mean())


@pytest.mark.parametrize(
    "name",
    [
        "M.F",
        "my var",
        "âge",
        "आयु",
        "class",
        "a:b",
        "1st",
        "w (kg",
        "C",
        "log",
        "T",
        "a`b",
        "v0",
        ".",
    ],
)
def test_any_name_can_be_a_column(frame, name):
    data = frame[["y", "w"]].rename(columns={"w": name})
    fit = bic("y ~ .", data, keep=[name])
    assert list(fit.inclusion.index) == [name]
    assert_same_fit(fit, one("y ~ w", frame))
    spelt = fit.best_model.removeprefix("y ~ ")
    assert_same_fit(one(f"y ~ log({spelt})", data), one("y ~ log(w)", frame))
    assert_same_fit(one(f"y ~ Q({name!r})", data), fit)


def test_names_and_values_are_never_evaluated(frame, tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    data = pd.DataFrame({"y": frame.y, code: frame.f.replace("b", code), "Intercept": frame.x1})
    fit = one("y ~ .", data.replace("c", "__c"))
    assert len(set(fit.params.index)) == 4
    assert_same_fit(one(fit.best_model, data.replace("c", "__c")), fit)
    assert not (tmp_path / "ran").exists()


@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_variables_come_from_the_caller(frame):
    y, x1, x2, degree = frame.n.to_numpy(), list(frame.x1), frame.x2, 2  # noqa: F841

    def shifted(x):
        return x + 10

    fit = bic("y ~ x1*x2", family="poisson")
    assert_same_fit(fit, bic("n ~ x1*x2", frame, family="poisson"))
    [inside] = [bic("y ~ x1*x2", family=family) for family in ["poisson"]]
    assert_same_fit(inside, fit)
    fit = bic("y ~ poly(x1, degree) + log(shifted(x2))")
    assert fit.predict({"x1": x1[0], "x2": x2[0]})[0] == pytest.approx(fit.fittedvalues[0])
    with pytest.raises(DataError, match="'x2' is not a column of `newdata`"):
        fit.predict({"x1": x1})
    with pytest.raises(FormulaError, match="'shifted', which could not be stored"):
        pickle.loads(pickle.dumps(fit)).predict(frame)
    assert_same_fit(bic("frame.y ~ frame['x1']"), bic("y ~ x1", frame))


def test_columns_come_before_the_callers_variables(frame):
    x1, weigth, heigth = np.zeros(60), np.ones(7), frame.x3.to_numpy()  # noqa: F841
    frame["weight"], frame["height"] = frame.w, frame.x2
    assert_same_fit(bic("y ~ x1", frame), bic("y ~ v", frame.assign(v=frame.x1)))
    for right in ("weigth", "log(weigth)"):
        with pytest.raises(DataError, match=r"Did you mean 'weight'.*has 7 values"):
            bic(f"y ~ {right}", frame)
    with pytest.warns(DataWarning, match="Did you mean 'height'"):
        bic("y ~ heigth", frame)
    with pytest.raises(FormulaError, match="Did you mean 'weight'"):
        bic("y ~ x1 - Weight", frame)


def test_series_are_matched_by_label(frame):
    fit = one("y ~ x1", frame, weights=frame.w.sample(frac=1, random_state=0))
    assert_same_fit(fit, one("y ~ x1", frame, weights="w"))
    with pytest.raises(DataError, match="index of `weights`"):
        one("y ~ x1", frame, weights=frame.w.set_axis(range(100, 160)))


def test_the_dot_leaves_out_the_response_and_named_arguments(frame):
    fit = bic("log(size) ~ .", frame[["size", "x1", "w"]], weights="w")
    assert list(fit.inclusion.index) == ["x1"]


def test_an_interactions_columns_are_those_of_the_largest_model(frame):
    fit = bic("y ~ f*h", frame, models=["f", "f*h"])
    assert list(fit.params.index[-2:]) == ["f[T.b]:h[T.v]", "f[T.c]:h[T.v]"]


@pytest.mark.parametrize("right", ["0 + f + h", "x1:h + x1:f"])
def test_a_coding_that_leans_on_a_selectable_term_warns(frame, right):
    with pytest.warns(DataWarning, match="depend on the coding"):
        bic(f"y ~ {right}", frame)
    bic(f"y ~ {right}", frame, keep=right.split(" + ")[-2])


@pytest.mark.parametrize("term", ["I(x1 - x1.mean())", "I(x1 > x1.quantile(0.95))"])
def test_expressions_that_read_other_rows_cannot_predict(frame, term):
    fit = one(f"y ~ {term}", frame)
    with pytest.raises(FormulaError, match="depends on the other rows"):
        fit.predict(frame[:3])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x1 + x2", "no response"),
        ("~ x1", "no response"),
        ("y ~", "Nothing stands"),
        ("y ~ x1 +", "Cannot read"),
        ("y ~ x1 x2", "Cannot read"),
        ("y ~ (x1", "brackets"),
        ("y ~ x1 ~ x2", "more than one"),
        ("y ~ 2*x1", "inside I"),
        ("y ~ x1^x2", "whole number"),
        ("y ~ x2 + x1 > 0", "in brackets"),
        ("y ~ relevel(factor(k + 1), ref = 3)", "position or a level"),
        ("y ~ x1 | f", "Cannot read"),
        ("y ~ lg(w)", "Did you mean 'log'"),
        ("y ~ log(w +)", "expression"),
        ("y ~ y + x1", "both sides"),
        ("y ~ x1:offset(w)", "interaction"),
        ("y ~ poly(k, 7)", "distinct values"),
        ("y ~ 0", "no coefficient"),
        ("y ~ " + "(" * 60 + "x1" + ")" * 60, "nest more than"),
        (None, "is text"),
    ],
)
def test_bad_formulas(frame, formula, message):
    with pytest.raises(FormulaError, match=message):
        bic(formula, frame)


def test_size_limits():
    wide = pd.DataFrame(np.ones((3, 41))).add_prefix("x")
    with pytest.raises(FormulaError, match="more than 5,000 terms"):
        bic("x0 ~ .^10", wide)
    labels = pd.DataFrame({name: pd.Categorical(range(100)) for name in "abc"}).assign(y=range(100))
    with pytest.raises(FormulaError, match="999,999 columns"):
        bic("y ~ a*b*c", labels)


@pytest.mark.parametrize("term", ["ns(x, knots={})", "bs(x, knots={})", "cr(x, knots=c({}))"])
def test_one_large_knot_is_no_count_of_columns(frame, term):
    small = bic(f"y ~ 0 + {term.format(0.1)}", frame.assign(x=frame.x1), select=False)
    large = bic(f"y ~ 0 + {term.format(10_000)}", frame.assign(x=frame.x1 * 1e5), select=False)
    np.testing.assert_allclose(large.fittedvalues, small.fittedvalues, atol=1e-6)
