"""Variables that a table's factors determine, against statsmodels' Poisson regression."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, optimize, special

from bayesglm import DataError, DataWarning, FitWarning, loglin, priors
from core.contingency.examples import ONE, poisson, ratings, short, text
from oracles.loglinear import table

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
SHORT = {"draws": 500, "chains": 2, "warmup": 200, "seed": 0}
LISTS = {"A": 0, "B": 0, "D": 0}


MAINS = "C(a) + C(b) + c"
SPELLINGS = {
    "a + b + c + I(a == b)": f"{MAINS} + diag",
    "a + b + c + I(a*b)": f"{MAINS} + uv",
    "a + b + I(a == b):c": f"{MAINS} + c*diag",
    "a + b + I(a*b):c": f"{MAINS} + c*uv",
    "a + b + c + a:I(b)": f"{MAINS} + C(a):b",
    "a + b + c + a:as.numeric(b)": f"{MAINS} + C(a):b",
    "a + b + c + a:I(a == b)": f"{MAINS} + level",
    "a + b + c + factor(ifelse(a == b, a, 0))": f"{MAINS} + level",
    "a + b + c + factor(pmin(a, b)):factor(pmax(a, b))": f"{MAINS} + pair",
    "c + factor(pmin(a, b)):factor(pmax(a, b))": "c + pair",
    "factor(a) + factor(b) + c + a:b": f"{MAINS} + uv",
    "a + b + c + poly(a, 2):poly(b, 2)": f"{MAINS} + (a + I(a**2)):(b + I(b**2))",
    "a + b + cut(a, c(0, 2, 4))*c": f"{MAINS} + half*c",
    "a*b + c + I(a == b) + I(a*b)": "C(a)*C(b) + c",
    "a + c + I(a*b)": "C(a) + c + uv",
    "agree + a + b + c": f"{MAINS} + diag",
    "a + b + c + diag + uv": f"{MAINS} + diag + uv",
    "a + b + c + level": f"{MAINS} + level",
    "a + pair + b + c": f"{MAINS} + pair",
    "a + b + c + u:v": f"{MAINS} + u:v",
    "a + b + c + I(u*v)": f"{MAINS} + u:v",
    "a + b + c + poly(uv, 2)": f"{MAINS} + uv + I(uv**2)",
    "a + b + c + I(cbind(v, v^2)):u": f"{MAINS} + u:v + u:I(v**2)",
    "a + b + half*c": f"{MAINS} + half*c",
    "a + b + c + I(half == 'high' & b > 2)": f"{MAINS} + I(1*(a > 2)*(b > 2))",
}


@pytest.mark.parametrize("formula", SPELLINGS)
@pytest.mark.filterwarnings("ignore:The fit is on the boundary")
def test_each_spelling_in_each_form_of_data(formula):
    data = ratings()
    fitted, bic = poisson(SPELLINGS[formula], data)
    people = data.loc[data.index.repeat(data["count"])].drop(columns="count")
    for left, rows in (("count", data), ("count", data[data["count"] > 0]), ("", people)):
        fit = loglin(f"{left} ~ {formula}", rows, **ONE)
        assert len(fit.cells) == 32
        np.testing.assert_allclose(fit.predict(data[["a", "b", "c"]]), fitted, 1e-4, 1e-3)
        assert fit.models.bic[0] == pytest.approx(bic, abs=1e-3)


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("I(a == b) + I(a*b)", "agree + uv"),
        ("I(a == b)*c + I(a*b)*c", "agree*c + uv*c"),
        ("half:c", "I(1.0*(half == 'low')*(c == 'y'))"),
    ],
)
def test_coefficients_are_those_of_the_columns(formula, same):
    data = ratings()
    fit = loglin(f"count ~ a + b + c + {formula}", data, coding="treatment", **ONE)
    right = sm.GLM.from_formula(
        f"count ~ {MAINS} + {same}", data, family=sm.families.Poisson()
    ).fit()
    order, theirs = np.argsort(fit.params.to_numpy()), np.argsort(right.params.to_numpy())
    np.testing.assert_allclose(fit.params.iloc[order], right.params.iloc[theirs], atol=1e-6)
    np.testing.assert_allclose(fit.bse.iloc[order], right.bse.iloc[theirs], 1e-4)


@short
@pytest.mark.filterwarnings("ignore:.*on the boundary", "ignore:The prior conflicts")
@pytest.mark.parametrize("options", [ONE, SHORT, {**SHORT, "prior": priors.normal(1)}], ids=str)
def test_names_say_what_each_coefficient_multiplies(options):
    """Aliased columns are left out, so the others must make the fit without them."""
    data = ratings().assign(count=lambda d: d["count"] + 1)
    data["low"], data["high"] = np.minimum(data.a, data.b), np.maximum(data.a, data.b)
    formula = "count ~ a*b + a*c + half*c + uv + factor(low):factor(high) + agree"
    fit = loglin(formula, data, coding="treatment", **options)

    def column(part):
        name, _, level = part.removeprefix("factor(").replace(")", "").rstrip("]").partition("[T.")
        return data[name].astype(str) == level if level else data.get(name, 1)

    eta = sum(
        v * np.prod([data.uv * 0 + column(p) for p in n.split(":")], 0)
        for n, v in fit.params.items()
    )
    np.testing.assert_allclose(eta, fit.predict(which="linear"), atol=1e-8)
    assert "half[T.low]" not in fit.params
    assert "repeat others are left out" in text(fit)


@pytest.mark.filterwarnings("ignore:The fit is on the boundary")
@pytest.mark.parametrize(
    "term", ["factor(pmin(a, b)):factor(pmax(a, b))", "a:as.numeric(b)", "I(a > b)"]
)
def test_ordered_labels_serve_as_their_ranks(term):
    data, grade = ratings(), pd.CategoricalDtype(["none", "mild", "bad", "dire"], ordered=True)
    named = data.assign(**{k: pd.Categorical.from_codes(data[k] - 1, dtype=grade) for k in "ab"})
    by_rank, by_label = (loglin(f"count ~ a + b + {term}", rows, **ONE) for rows in (data, named))
    np.testing.assert_allclose(by_label.params, by_rank.params, atol=1e-6)


def test_terms_are_selectable_and_no_model_counts_twice():
    data = ratings().assign(count=lambda d: d["count"] // 5 + 1)
    fit = loglin("count ~ a*b + c + I(a == b) + I(a*b)", data, method="bic")
    extras = ["1", "diag", "uv", "diag + uv", "C(a):C(b)"]
    weights = special.softmax([-poisson(f"{MAINS} + {own}", data)[1] / 2 for own in extras])
    np.testing.assert_allclose(fit.models.probability, np.sort(weights)[::-1], 1e-3, 1e-12)
    assert fit.inclusion["I(a == b)"] == pytest.approx(weights[[1, 3, 4]].sum(), abs=1e-4)
    assert fit.graph(0).edges["a", "b"]["probability"] == pytest.approx(1 - weights[0], abs=1e-4)
    best = loglin(fit.best_model, data, **ONE)
    assert best.models.bic[0] == pytest.approx(fit.models.bic[0])
    kept = loglin("count ~ a + b + I(b):c + I(a*b)", data, keep="I(a * b)", method="bic")
    assert len(kept.models) == 2
    listed = loglin("count ~ a*b + I(a == b)", data, models=["1", "I(a==b)"], method="bic")
    assert set(listed.models.model) == {"a + b", "a + b + I(a == b)"}


@short
@pytest.mark.parametrize(
    "options",
    [{"method": "bic"}, {}, {"prior": priors.normal(1)}, {"prior": priors.separate_scales()}],
    ids=str,
)
def test_a_score_has_no_units_or_origin(options):
    data = ratings()
    formulas = [
        "I(a*b) + I(a + b)*c",
        "I(1e6 + a*b/1000) + I(1e-9*(a + b))*c",
        "I((a + 2000)*(b - 7)) + I(1e9 + a + b)*c",
    ]
    first, *others = (loglin(f"count ~ a + b + {f}", data, **SHORT, **options) for f in formulas)
    for fit in others:
        error = 4 * np.hypot(fit.inclusion_mcse.to_numpy(), first.inclusion_mcse.to_numpy()) + 1e-6
        assert (abs(fit.inclusion.to_numpy() - first.inclusion.to_numpy()) < error).all()
        np.testing.assert_allclose(fit._setup.design, first._setup.design, atol=1e-5)


def caught():
    data = table([0, 52, 104, 31, 68, 22, 41, 23], A=2, B=2, D=2)
    return data.assign(times=data.A + data.B + data.D)


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("A + B + D + I((A + B + D)^2)", "A + B + D + I(times**2)"),
        ("A + B + D + I(2^(A + B + D))", "A + B + D + I(2**times)"),
        ("I(A + B + D) + I((A + B + D)^2)", "times + I(times**2)"),
        ("I(A + B + D)", "times"),
    ],
)
def test_a_total_with_unequal_catchability(formula, same):
    data = caught()
    right = sm.GLM.from_formula(f"count ~ {same}", data[1:], family=sm.families.Poisson()).fit()
    fit = loglin(f"count ~ {formula}", data[1:], unseen=LISTS, **ONE)
    assert fit.total().mean == pytest.approx(341 + right.predict(data[:1])[0], 1e-5)
    assert fit.graph().number_of_edges() == 3 * ("2" in formula)


def test_a_column_needs_its_value_in_an_unseen_cell():
    data = caught().assign(
        square=lambda d: d.times**2, count=lambda d: d["count"].where(d.times > 0)
    )
    expected = loglin("count ~ A + B + D + I((A + B + D)^2)", data, **ONE).total().mean
    for term in ("square", "I(times^2)"):
        fit = loglin(f"count ~ A + B + D + {term}", data, **ONE)
        assert fit.total().mean == pytest.approx(expected)
    blank = data.assign(square=data.square.where(data.times > 0))
    for rows, unseen in ((data[1:], LISTS), (blank, None)):
        with pytest.raises(DataError, match=r"no row gives its value in \(A=0, B=0, D=0\)"):
            loglin("count ~ A + B + D + square", rows, unseen=unseen, **ONE)


@pytest.mark.filterwarnings("ignore:.*on the boundary")
def test_a_factor_for_the_number_of_lists_leaves_the_total_open():
    with pytest.warns(DataWarning, match="total is not identified"):
        loglin("count ~ A + B + D + factor(A + B + D)", caught()[1:], unseen=LISTS, method="bic")


def counties():
    data = table(0, county=list("pqrs"), A=2, B=2).assign(region=np.repeat(["N", "S"], 8))
    reach = np.where(data.region == "N", 0.3, 0.6)
    shares = np.where(data.A, reach, 1 - reach) * np.where(data.B, 0.4, 0.6)
    data["count"] = np.random.default_rng(0).poisson(300 * shares)
    return data[data.A + data.B > 0]


def test_results_by_a_derived_factor():
    data = counties()
    fit = loglin("count ~ county + region*A + B", data, unseen={"A": 0, "B": 0}, **ONE)
    by_county, by_region = (fit.total(by=name)["mean"] for name in ("county", "region"))
    assert by_region["S"] == pytest.approx(by_county[["r", "s"]].sum())
    assert fit.proportion(region="N").mean == pytest.approx(fit.proportion(county=["p", "q"]).mean)
    assert "region = S" in text(fit)
    new = {"county": ["p"], "A": [1], "B": [1]}
    assert fit.predict(new | {"region": ["N"]}).equals(fit.predict(new))
    with pytest.raises(DataError, match="gave 'region' another value than it has in row 0"):
        fit.predict(new | {"region": ["S"]})
    with pytest.raises(DataError, match="only describes the cells"):
        loglin("count ~ county + region*A", data, levels={"region": priors.car({"N": "S"})})
    with pytest.raises(DataError, match="has no coefficient for region"):
        loglin("count ~ county*A + region*A", data, prior=priors.dirichlet(1))


@pytest.mark.parametrize("zeros", ["agree", [{"a": k, "b": k} for k in (1, 2, 3, 4)]])
def test_a_score_need_not_exist_in_structural_zeros(zeros):
    data = ratings().assign(count=lambda d: d["count"] * ~d.agree)
    formula = "count ~ a + b + c + I(log(abs(a - b)))"
    right = poisson(f"{MAINS} + np.log(abs(a - b))", data[~data.agree])[0]
    fit = loglin(formula, data, zeros=zeros, **ONE)
    np.testing.assert_allclose(fit.fittedvalues[~data.agree], right, 1e-6)
    with pytest.raises(DataError, match=r"undefined in rows \(1, 1, 'x'\).* go in `zeros`"):
        loglin(formula, data[~data.agree], **ONE)


def test_a_derived_factor_can_name_cells():
    data = ratings().query("a != b")
    with pytest.warns(DataWarning, match="Dropped 'I.a == b.'"):
        fit = loglin("count ~ a + b + c + I(a == b)", data, zeros={"I(a == b)": True}, **ONE)
    np.testing.assert_allclose(fit.fittedvalues, poisson(MAINS, data)[0], 1e-6)


def most_likely(x, log_likelihood):
    start = np.linalg.lstsq(x, np.full(len(x), 3))[0]
    found = optimize.minimize(lambda coef: -log_likelihood(np.exp(x @ coef)), start, tol=1e-10)
    return np.exp(x @ found.x)


def test_a_censored_cell():
    data = ratings().query("c == 'x'").reset_index()
    capped, y = data.index == 5, data["count"].to_numpy()
    x = linalg.orth(sm.OLS.from_formula("count ~ C(a) + C(b) + diag", data).exog)
    right = most_likely(
        x, lambda m: np.where(capped, np.log(special.pdtr(y, m) + 1e-300), y * np.log(m) - m).sum()
    )
    fit = loglin("count ~ a + b + I(a == b)", data, censored=capped, **ONE)
    np.testing.assert_allclose(fit.fittedvalues, right, 1e-3)


@pytest.mark.parametrize(
    ("formula", "missing"), [("I(a*b) + diag", "mar"), ("I(a*b) + I(a == b) + R(b)*a", True)]
)
def test_blank_levels(formula, missing):
    whole = ratings().query("c == 'x'")[["a", "b", "diag", "count"]]
    blanks = pd.DataFrame({"a": [1, 2, 3, 4], "count": [40, 5, 20, 60]})
    y, partial = whole["count"].to_numpy(), blanks["count"].to_numpy()
    x = linalg.orth(sm.OLS.from_formula("count ~ C(a) + C(b) + a:b + diag", whole).exog)
    right = most_likely(
        x, lambda m: y @ np.log(m) + partial @ np.log(m.reshape(4, 4).sum(1)) - m.sum()
    )
    fit = loglin(f"count ~ a + b + {formula}", pd.concat([whole, blanks]), missing=missing, **ONE)
    np.testing.assert_allclose(fit.predict(whole[["a", "b"]]), right, 1e-3)


@pytest.mark.filterwarnings("ignore:Structural zeros leave")
def test_a_known_region_places_a_blank_county():
    whole = counties().query("B == 1")
    blanks = pd.DataFrame({"region": ["N"], "A": [1], "count": [500]})
    fit = loglin("count ~ county + region*A", pd.concat([whole, blanks]), missing="mar", **ONE)
    north = whole["count"][whole.region == "N"].sum() + 500
    assert fit.proportion(county=["p", "q"]).mean == pytest.approx(north / fit.nobs, 1e-4)


@pytest.mark.parametrize("missing", [False, "drop"])
def test_a_blank_region_is_known_from_its_county(missing):
    data = counties()
    expected = loglin("count ~ county + region*A + B", data, **ONE).fittedvalues
    data.loc[data.index[0], "region"] = None
    fit = loglin("count ~ county + region*A + B", data, missing=missing, **ONE)
    np.testing.assert_allclose(fit.fittedvalues, expected)


@short
@pytest.mark.filterwarnings("ignore::bayesglm.PriorWarning")
def test_non_response_that_depends_on_agreement():
    data = ratings().query("c == 'x'")[["a", "b", "count"]]
    data = pd.concat([data, pd.DataFrame({"a": [1, 2, 3, 4], "count": [9, 5, 8, 6]})])
    fit = loglin("count ~ a + b + I(a == b)*R(b)", data, missing=True, **SHORT)
    for model, mechanism in fit.models[["model", "mechanism"]].to_numpy():
        assert mechanism == ("not ignorable" if ":R(b)" in model else "ignorable")
    shift = fit.sensitivity("b:R(b)", [0.01, 1], {"I(a == b)": True}).table
    assert shift["mean"][0] == pytest.approx(fit.proportion(**{"I(a == b)": True}).mean, abs=0.01)


def test_the_check_of_fit_counts_derived_terms():
    data = ratings().assign(count=lambda d: 20 + 10 * d.a + 200 * d.diag)
    with pytest.warns(FitWarning):
        loglin("count ~ a + b + I(a*b)", data, method="bic")
    assert loglin("count ~ a + b + a:I(a == b)", data, method="bic").checks.passed.all()
    assert loglin(
        "count ~ a + b + I(a*b)", data.query("a < 3 and b < 3"), method="bic"
    ).checks.empty


@short
@pytest.mark.parametrize("more", ["", " + I(a == b) + I(a < b) + I(a > b)"])
def test_the_default_prior_leaves_a_strong_association_alone(more):
    """Idle main effects make a shared scale small, whether or not some terms are aliased."""
    data = table(0, a=6, b=6)
    mean = np.exp(2.5 - 0.125 * (data.a - data.b) ** 2)
    data["count"] = np.random.default_rng(1).poisson(mean)
    right = loglin("count ~ a + b + I(a*b)", data, **ONE)
    fit = loglin(f"count ~ a + b + I(a*b){more}", data, **SHORT)
    assert fit.prior == priors.separate_scales()
    assert abs(fit.params - right.params)["I(a * b)"] < 0.5 * fit.bse["I(a * b)"]


@short
@pytest.mark.parametrize("method", ["bic", "mcmc"])
def test_every_member(method):
    formula = "count ~ (A + B + D)^2 + I((A + B + D)^2)"
    fit = loglin(formula, caught()[1:], unseen=LISTS, method=method, **SHORT)
    assert "a score from A, B and D" in text(fit)
    assert "judged by its rank" in text(fit)
    assert ("name it in `keep`" in text(fit)) == (fit.inclusion["I((A + B + D)^2)"] < 0.95)
    assert 0 < fit.ppc().pvalue < 1
    assert fit.bayes_factor("I((A + B + D)^2)") > 0
    assert fit.total(by="I((A + B + D)^2)")["mean"][9] == 23
    assert pickle.loads(pickle.dumps(fit)).extend(5).predict_interval().notna().all(axis=None)
    for kind in ("inclusion", "coef", "graph", "cells", "total", "residuals"):
        plt.close(fit.plot(kind))
