"""Whether rows that are absent are read as impossible or as sampling zeros, and who is told."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, DataWarning, cgm, crosstab, disclosure, loglin, smooth
from core.contingency.examples import ONE, poisson, ratings, text
from oracles.loglinear import table

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning", "ignore:.*on the boundary")


def nested():
    data = table([30, 20, 33, 21, 18, 35, 20, 31], county=list("pqrs"), sex=["f", "m"])
    return data.assign(region=np.repeat(["N", "S"], 4))


def with_zeros(data, names):
    counts = data.groupby(names)["count"].sum()
    whole = pd.MultiIndex.from_product(counts.index.levels)
    return counts.reindex(whole, fill_value=0).reset_index()


def test_the_summary_says_how_to_get_the_other_reading():
    data, formula = nested(), "count ~ county + region*sex"
    fit = loglin(formula, data, **ONE)
    np.testing.assert_allclose(fit.fittedvalues, poisson("county + region*sex", data)[0])
    assert "read as impossible. If they are sampling zeros, pass zeros=[]" in text(fit)
    crossed = loglin(formula, with_zeros(data, ["county", "region", "sex"]), **ONE)
    assert len(crossed.cells) == 16
    assert "Read as" not in text(crossed)
    pd.testing.assert_series_equal(loglin(formula, data, zeros=[], **ONE).params, crossed.params)


@pytest.mark.filterwarnings("ignore:Structural zeros leave")
def test_impossible_cells_that_are_named_stay_in_the_table():
    zeros = [{"region": "N", "county": ["r", "s"]}, {"region": "S", "county": ["p", "q"]}]
    fit = loglin("count ~ county + region*sex", nested(), zeros=zeros, **ONE)
    assert len(fit.cells) == 16
    np.testing.assert_allclose(fit.fittedvalues, poisson("county + region*sex", nested())[0])


@pytest.mark.filterwarnings("ignore:Dropped", "ignore:In the rows")
@pytest.mark.parametrize("formula", [".", ".^2", "region/county + sex", "county + region"])
def test_nesting_under_any_formula(formula):
    fit = loglin(f"count ~ {formula}", nested(), **ONE)
    assert "region" not in fit.cells.index.names
    assert fit.cells["mean"].sum() == pytest.approx(208)


@pytest.mark.parametrize(
    ("formula", "rows"),
    [
        ("a*b", [(1, 1, 50), (2, 2, 40), (3, 3, 45)]),
        ("a + b", [(1, 1, 50), (2, 2, 40), (3, 3, 45)]),
        ("a*b", [("drug", "lived", 20), ("none", "died", 20)]),
        ("a*b", [(1, "no", 10), (2, "no", 10), (3, "yes", 10), (4, "yes", 10)]),
    ],
)
def test_perfect_association_is_association(formula, rows):
    data = pd.DataFrame(rows, columns=["a", "b", "count"])
    with pytest.warns(DataWarning, match="read as sampling zeros. If they are impossible, name"):
        fit = loglin(f"count ~ {formula}", data, method="bic")
    listed = loglin(f"count ~ {formula}", with_zeros(data, ["a", "b"]), method="bic")
    pd.testing.assert_frame_equal(fit.models, listed.models)


@pytest.mark.parametrize("formula", ["a + b + c", "a*c + b", "(a + b)*c", "a + b + I(a == b):c"])
def test_raters_who_always_agree(formula):
    with pytest.warns(DataWarning, match="read as sampling zeros"):
        fit = loglin(f"count ~ {formula}", ratings().query("a == b"), method="bic")
    assert len(fit.cells) == 32


def test_a_copy_of_a_factor_may_be_its_scores():
    with pytest.warns(DataWarning, match="u is determined by a, so it describes the cells"):
        fit = loglin(
            "count ~ a + b + c + u*v", ratings().assign(count=lambda d: d["count"] + 1), **ONE
        )
    assert "u:v" in fit.params


@pytest.mark.filterwarnings("ignore:In the rows", "ignore:.*has only the level")
def test_sparse_tables_keep_their_factors():
    rng, remarks = np.random.default_rng(0), 0
    for _ in range(20):
        data = table(0, a=range(rng.integers(2, 5)), b=range(rng.integers(2, 5)), c=2)
        data["count"] = rng.multinomial(rng.integers(5, 20), rng.dirichlet(np.full(len(data), 0.5)))
        data = data[data["count"] > 0]
        fit = loglin("count ~ a + b + c", data, **ONE)
        assert list(fit.cells.index.names) == ["a", "b", "c"]
        remarks += "read as sampling zeros" in text(fit)
    assert remarks > 3


def test_lists_that_never_overlap_stay_lists():
    data = pd.DataFrame({"A": [1, 0] * 2, "B": [0, 1] * 2, "g": list("xxyy"), "count": 40})
    with pytest.warns(DataWarning, match="A and B never overlap"):
        loglin("count ~ A*g + B", data, unseen={"A": 0, "B": 0}, **ONE)


def survey():
    rng = np.random.default_rng(0)
    columns = {"sex": rng.choice(["f", "m"], 300), "partner": rng.choice(["f", "m"], 300)}
    return pd.DataFrame(columns).assign(age=rng.integers(18, 80, 300), k=rng.integers(3, size=300))


@pytest.mark.parametrize(
    ("expression", "column"),
    [
        ("I(age > 40)", lambda d: d.age > 40),
        ("cut(age, c(0, 30, 60, 99))", lambda d: pd.cut(d.age, [0, 30, 60, 99])),
        ("factor(k)", lambda d: d.k),
        ("I(k + 1)", lambda d: d.k),
        ("I(sex == partner)", lambda d: d.sex == d.partner),
        ("I(k + (age > 40))", lambda d: d.k + (d.age > 40)),
    ],
)
def test_an_expression_of_other_columns_is_a_factor(expression, column):
    data = survey()
    fit = loglin(f"~ sex*{expression}", data, method="bic")
    same = loglin("~ sex*made", data.assign(made=column(data)), method="bic")
    np.testing.assert_allclose(fit.models.bic, same.models.bic)


def test_two_thresholds_on_one_measurement():
    data = survey()
    bands = data.assign(band=pd.cut(data.age, [0, 40, 60, 99]))
    right = loglin("~ sex + band", bands, **ONE)
    for formula in ("I(age > 40) + I(age > 60)", "cut(age, c(0, 40, 60, 99)) + I(age > 60):sex"):
        fit = loglin(f"~ sex + {formula}", data, method="bic", models=["1"])
        np.testing.assert_allclose(fit.fittedvalues, right.fittedvalues)


@pytest.mark.parametrize(
    ("code", "labels"),
    [
        (lambda d: d.a.map({1: 1, 2: 1, 3: 2, 4: 3}), True),
        (lambda d: pd.factorize(d.pair)[0], True),
        (lambda d: d.a * d.diag, True),
        (lambda d: d.uv, False),
        (lambda d: abs(d.a - d.b), False),
        (lambda d: d.a**2, False),
    ],
)
def test_whole_numbers_may_be_codes(code, labels):
    data = ratings().assign(k=code)
    fits = {
        form: loglin(f"count ~ a + b + {form}*c", data, **ONE).models.bic[0]
        for form in ("factor(k)", "I(k)")
        if labels or form == "I(k)"
    }
    if labels:
        with pytest.warns(DataWarning, match=r"Write factor\(k\) to confirm that, or I\(k\)"):
            assert loglin("count ~ a + b + k*c", data, **ONE).models.bic[0] == pytest.approx(
                fits["factor(k)"]
            )
    else:
        assert loglin("count ~ a + b + k*c", data, **ONE).models.bic[0] == pytest.approx(
            fits["I(k)"]
        )
    assert fits["I(k)"] == pytest.approx(poisson("C(a) + C(b) + k*c", data)[1], abs=1e-3)


def test_a_pair_with_no_row_either_way():
    data = ratings().assign(count=lambda d: d["count"] * (d.pair != "1-4"))
    fit = loglin("count ~ a + b + pair", data[data["count"] > 0], method="bic")
    listed = loglin("count ~ a + b + pair", data, method="bic")
    np.testing.assert_allclose(fit.models.bic, listed.models.bic, atol=1e-3)
    assert "cells with no row (2) continue its pattern" in text(fit)


@pytest.mark.parametrize("made", [lambda d: d.a > d.b, lambda d: abs(d.a - d.b) < 2])
def test_a_band_continues_into_a_cell_with_no_row(made):
    data = ratings().assign(band=made)
    fit = loglin("count ~ a + b + c + band", data[data["count"] > 0], **ONE)
    np.testing.assert_allclose(fit.predict(data), poisson("C(a) + C(b) + c + band", data)[0], 1e-6)


def test_a_score_that_follows_no_pattern_needs_every_row():
    data = ratings().assign(distance=np.random.default_rng(0).random(16).repeat(2))
    fit = loglin("count ~ a + b + c + distance", data, **ONE)
    np.testing.assert_allclose(fit.fittedvalues, poisson("C(a) + C(b) + c + distance", data)[0])
    with pytest.raises(DataError, match=r"no row gives its value in \(a=1, b=4\)"):
        loglin("count ~ a + b + c + distance", data[data["count"] > 0], **ONE)


def test_small_tables_refuse_impossible_cells():
    data = nested()
    for call in (
        lambda: crosstab("count ~ county + region + sex", data),
        lambda: crosstab("count ~ county + sex", data, by="region"),
        lambda: crosstab("count ~ a + b + I(a == b)", ratings()),
        lambda: crosstab("~ I(age > 40) + I(age > 60)", survey()),
        lambda: smooth("count ~ a + I(a > 2) | b", ratings()),
    ):
        with pytest.raises(DataError, match="cells of their table are impossible"):
            call()
    with pytest.warns(DataWarning, match="read as sampling zeros"):
        crosstab("count ~ county + region", data)
    by_both = crosstab("count ~ b + c", ratings(), by=["half", "a"]).b2
    np.testing.assert_allclose(
        np.sort(by_both), np.sort(crosstab("count ~ b + c", ratings(), by="a").b2)
    )


def test_published_figures_by_county_and_region():
    figures = pd.concat([nested(), pd.DataFrame({"count": [208]})], ignore_index=True)
    with pytest.raises(DataError, match=r"could be placed in \(county=p, region=S\)"):
        disclosure("count ~ county + region + sex", figures, base=1)
    zeros = [{"region": "N", "county": ["r", "s"]}, {"region": "S", "county": ["p", "q"]}]
    fit = disclosure("count ~ county + region + sex", figures, base=1, zeros=zeros, seed=0)
    assert fit.cells["mean"].sum() == 208


@pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning")
def test_graphs_with_a_recoded_factor():
    data = survey().assign(low=lambda d: d.k == 0)
    with pytest.raises(DataError, match=r"I\(sex == partner\) is made from sex and partner"):
        cgm("~ (sex + partner + I(sex == partner) + age)^2", data)
    with pytest.warns(DataWarning, match=r"low is determined by factor\(k\)"):
        cgm("~ (factor(k) + low + age)^2", data, draws=4, warmup=0, chains=1)


@pytest.mark.filterwarnings("ignore:'f' has only the level")
def test_a_factor_that_is_blank_in_all_but_one_row_is_refused_in_words():
    data = pd.DataFrame({"f": [None, None, None, "mid"], "b": [True, False, True, False]})
    with pytest.raises(DataError, match="Levels of 'f' are blank"):
        loglin("~ f*b", data, method="bic")
