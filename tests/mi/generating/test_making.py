"""`synthesize` and `impute`, on frames as they come."""

import decimal
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import polars as pl
import pytest

from bayesglm import DataError, DataWarning, FormulaError, datasets, mi


@pytest.fixture
def typed():
    rng, n = np.random.default_rng(0), 120
    words, numbers = rng.choice(["a", "b", "c"], n), rng.integers(0, 250, n)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D")
    columns = {
        "uint8": numbers.astype(np.uint8),
        "Int64": pd.array(rng.permutation(numbers), "Int64"),
        "float32": rng.normal(size=n).astype(np.float32),
        "Float64": pd.array(rng.normal(1e9, 1, n), "Float64"),
        "arrow": pd.array(rng.permutation(numbers), "int32[pyarrow]"),
        "decimal": [decimal.Decimal(f"{v:.2f}") for v in rng.normal(size=n)],
        "bool": rng.random(n) < 0.5,
        "boolean": pd.array(rng.random(n) < 0.5, "boolean"),
        "object": pd.Series(words, dtype=object),
        "string": pd.array(rng.permutation(words), "string"),
        "ordered é": pd.Categorical(rng.permutation(words), ["z", "c", "b", "a"], ordered=True),
        "date": days,
        "zoned": days[rng.permutation(n)].tz_localize("Europe/Paris"),
        7: rng.normal(0, 1e-9, n),
    }
    return pd.DataFrame(columns).set_axis(pd.Index(np.arange(n)[::-1] // 2, name="key"))


def test_dtypes_index_and_other_columns_come_back_unchanged(typed):
    before = typed.copy()
    for name in typed:
        [copy] = mi.synthesize(typed, [name], m=1, seed=0)
        pd.testing.assert_frame_equal(copy.drop(columns=[name]), typed.drop(columns=[name]))
        assert copy[name].dtype == typed[name].dtype
        assert (copy[name].to_numpy() != typed[name].to_numpy()).mean() > 0.1
        assert copy[name].notna().all()
        if name in ("Float64", 7, "date"):
            assert copy[name].std() / typed[name].std() == pytest.approx(1, abs=0.4)
    pd.testing.assert_frame_equal(typed, before)


def test_imputation_fills_only_the_blanks(typed):
    gaps = np.random.default_rng(1).random(typed.shape) < 0.1
    gaps[:, [0, 6]] = False
    holed = typed.mask(gaps)
    [full] = mi.impute(holed, m=1, iterations=2, seed=0)
    assert full.notna().all().all()
    pd.testing.assert_frame_equal(full.mask(gaps), holed)


def test_polars_and_empty_text():
    data = pl.DataFrame({"x": np.arange(30.0), "f": ["a", "b", " "] * 10})
    assert set(mi.impute(data, m=1, seed=0)[0].f) == {"a", "b"}


def test_no_row_breaks_a_rule(firms):
    def even(values):
        return values % 2 == 0

    rules = [
        "1960 <= first <= last <= 2001",
        "pay blank if staff == 0",
        "pay / staff < 30 & pay > 3 * staff",
        "kind != 'large' | staff > 15",
        "even(first)",
        "x^2 < 1",
    ]
    names = ["first", "last", "staff", "pay", "kind", "x"]
    sets = mi.synthesize(firms, names, by="sector", rules=rules, seed=0)
    rows = pd.concat(list(sets))
    assert rows.eval("1960 <= first <= last <= 2001 and first % 2 == 0 and x**2 < 1").all()
    assert (rows.pay.isna() == (rows.staff == 0)).all()
    assert (rows.pay / rows.staff).dropna().between(3, 30, "neither").all()
    assert (rows.staff[rows.kind == "large"] > 15).all()
    assert rows.kind.nunique() == 3


def test_rules_by_column_far_bounds_and_totals(firms):
    data = firms[["x", "first"]].assign(total=firms.x + firms["first"])
    rules = {"x": (9, None), "first": ["first > 1999", (None, 2001)], "total": "total == x + first"}
    [copy] = mi.synthesize(data, ["x", "first", "total"], m=1, rules=rules, seed=0)
    assert copy.x.between(9, 12, "neither").all()
    assert set(copy["first"]) == {2000, 2001}
    assert (copy.total == copy.x + copy["first"]).all()


@pytest.mark.parametrize(
    ("column", "rules"),
    [
        ("x", ["x > 1", "x < 0"]),
        ("x", "x^2 < 0"),
        ("last", "first <= last <= 1990"),
        ("first", "1990 < first < 1991"),
        ("kind", "kind == 'huge'"),
    ],
)
def test_a_rule_that_cannot_be_met(firms, column, rules):
    with pytest.raises(DataError, match=f"No value of '{column}'.* in rows? 'r"):
        mi.synthesize(firms, column, rules=rules, seed=0)


def test_imputation_obeys_rules(firms):
    holed = firms.astype({"first": float, "last": float})
    holed.iloc[:150, 1] = holed.iloc[100:250, 2] = holed.iloc[::5, 4] = np.nan
    rules = ["1950 <= first <= last <= 2001", "pay blank if staff == 0"]
    for own in mi.impute(holed, m=2, rules=rules, iterations=6, seed=0):
        assert own.eval("1950 <= first <= last <= 2001").all()
        assert (own.pay.isna() == (own.staff == 0)).all()


@pytest.mark.parametrize("form", ["text", "series", "array", "function", "dict"])
def test_chosen_rows_are_replaced_from_their_own_model(firms, form):
    top = firms.x > 1
    forms = {"series": top, "array": top.to_numpy(), "function": lambda d: d.x > 1}
    rows = (forms | {"text": "x > 1", "dict": {"x": top}})[form]
    sets = mi.synthesize(firms, "x", rows=rows, seed=0)
    assert ((sets[0].x != firms.x) == top).all()
    assert np.mean([own.x[top].mean() for own in sets]) == pytest.approx(firms.x[top].mean(), 0.1)
    assert mi.risk(sets, firms).table.replaced["x"] == top.sum()


@pytest.mark.parametrize("method", ["auto", "kde", "log", "residual", "two_part", "top_tail"])
def test_no_real_value_passes_through_a_small_or_degenerate_group(method):
    rng = np.random.default_rng(0)
    sizes = {"one": 1, "two": 2, "constant": 50, "exact": 50, "large": 200}
    data = pd.DataFrame({"g": np.repeat(list(sizes), list(sizes.values()))})
    data = data.assign(wide=data.g.str.len() > 3, x=rng.normal(size=303))
    data["y"] = np.select(
        [data.g == "constant", data.g == "exact"], [3.5, np.exp(data.x)], rng.gamma(2, size=303)
    )
    data.loc[300, "g"] = None
    for own in mi.synthesize(data, "y", by=["wide", "g"], methods=method, seed=0):
        kept = np.isclose(own.y, data.y, rtol=1e-6)
        assert not kept.any()


@pytest.mark.parametrize("method", ["logistic", "dirichlet"])
def test_a_lone_rows_category_is_not_given_away(method):
    data = pd.DataFrame({"g": np.arange(60), "y": ["a", "b"] * 30})
    sets = mi.synthesize(data, "y", by="g", methods=method, seed=0)
    assert mi.risk(sets, data).table.exact["y"] < 0.7


def test_a_column_that_others_determine(firms):
    data = firms.assign(twice=2 * firms.x + 1, near=firms.x + 1e-3 * firms["first"] % 0.002)
    with pytest.raises(DataError, match="would be the real one"):
        mi.synthesize(data, "twice", predictors=["x"])
    with pytest.warns(DataWarning, match="nearly the real one"):
        mi.synthesize(data, "near", predictors=["x"], seed=0)


def test_warnings_of_what_is_not_kept(firms):
    with pytest.warns(DataWarning, match="blanks, which stay blank"):
        assert (mi.synthesize(firms, "pay", seed=0)[0].pay.isna() == firms.pay.isna()).all()
    with pytest.warns(DataWarning, match="'name' has too many levels"):
        mi.synthesize(firms.assign(name=firms.index), "x", seed=0)
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 30))).add_prefix("v")
    with pytest.warns(DataWarning, match="too few rows"):
        mi.synthesize(wide, "v0", seed=0)
    with pytest.warns(DataWarning, match="never observed in the same row"):
        mi.impute(firms[["x", "pay"]].assign(x=firms.x.where(firms.pay.isna())), m=1, iterations=1)
    with pytest.warns(DataWarning, match="No value is missing"):
        pd.testing.assert_frame_equal(mi.impute(wide)[4], wide)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: mi.synthesize(d, "pya"), "Did you mean 'pay'"),
        (lambda d: mi.synthesize(d, []), "at least one"),
        (lambda d: mi.synthesize(d, "x", m=0), "m must be"),
        (lambda d: mi.synthesize(d, "x", m=10**7), "too many"),
        (lambda d: mi.synthesize(d, "x", by="x"), "both"),
        (lambda d: mi.synthesize(d.assign(x=1.0), "x"), "one value"),
        (lambda d: mi.synthesize(d.assign(x=np.inf), "x"), "infinite"),
        (lambda d: mi.synthesize(d.assign(x=d.x.astype(str)), "x"), "numbers as text"),
        (lambda d: mi.synthesize(d[:2], "x"), "only 2 values"),
        (lambda d: mi.synthesize(d, "kind", methods="kde"), "holds categories"),
        (lambda d: mi.synthesize(d, "kind", methods="logistic"), "takes two"),
        (lambda d: mi.synthesize(d, "x", methods="dirichlet"), "repeat single real values"),
        (lambda d: mi.synthesize(d, "x", methods="forest"), "must be one of"),
        (lambda d: mi.synthesize(d, "x", methods={"pay": "kde"}), "not being drawn"),
        (lambda d: mi.synthesize(d, ["x", "last"], predictors={"x": "last"}), "drawn earlier"),
        (lambda d: mi.synthesize(d, "x", rules="staff >= 0"), "no column that is being drawn"),
        (lambda d: mi.synthesize(d, "x", rules="x > lats"), "Did you mean 'last'"),
        (lambda d: mi.synthesize(d, "x", rules="x + 1"), "not true or false"),
        (lambda d: mi.synthesize(d, "x", rules=[lambda f: f.x > 0]), "A rule is text"),
        (lambda d: mi.synthesize(d, ["pay", "staff"], rules="pay blank if staff == 0"), "first"),
        (lambda d: mi.synthesize(d, "last", rules="last blank if x > 0"), "Int64"),
        (lambda d: mi.synthesize(d, "x", rows=[1, 2]), "isin"),
        (lambda d: mi.synthesize(d, "x", rows="x > 100"), "picks no value"),
        (lambda d: mi.synthesize(mi.synthesize(d, "x"), "last"), "after the design 'synthetic'"),
        (lambda d: mi.synthesize(mi.impute(d, population=True), "x"), "population"),
        (lambda d: mi.impute(d.assign(x=np.nan)), "blank in every row"),
        (lambda d: mi.impute(d, second="x"), "no value to impute"),
        (lambda d: mi.impute(d, second="pay"), "no first stage"),
        (lambda d: mi.impute(d, n=2), "Name its columns in `second`"),
    ],
)
def test_refusals(firms, call, message):
    with pytest.raises((DataError, FormulaError), match=message):
        call(firms)


def test_two_stages():
    data = datasets.load("nhanes")
    nested = mi.impute(data, m=2, second="chl", n=3, iterations=3, seed=0)
    assert (nested.design, len(nested)) == ("nested", 6)
    for first, *others in nested.nests:
        assert all(own.bmi.equals(first.bmi) and not own.chl.equals(first.chl) for own in others)
    assert not nested[0].bmi.equals(nested[3].bmi)
    imputed = mi.impute(data, m=2, iterations=3, seed=0)
    both = mi.synthesize(imputed, "chl", m=3, seed=0)
    assert (both.design, both.m, both.n) == ("missing+synthetic", 2, 3)
    assert all(own.bmi.equals(imputed[1].bmi) for own in both.nests[1])
    assert both.models.stage.tolist() == ["missing"] * 3 + ["synthetic"]


def test_a_seed_fixes_the_result_on_any_workers(firms):
    data = firms.assign(g=np.arange(400) % 40)
    options = {"by": "g", "rules": ["last >= first"], "predictors": "log(staff + 1) + sector"}

    def both(**more):
        imputed = mi.impute(firms, m=2, seed=1, **more)
        return [*mi.synthesize(data, ["x", "last"], m=2, seed=1, **options, **more), *imputed]

    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        for here, there in zip(both(), both(executor=executor), strict=True):
            pd.testing.assert_frame_equal(here, there)
