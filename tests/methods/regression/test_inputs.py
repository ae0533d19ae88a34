"""Data as they come: each gives the clean result, or a message that names the cause."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesglm import ConvergenceWarning, DataError, DataWarning, FormulaError, bic, glm, priors

FORMULA = "y ~ x1 + f + k + flag"


def assert_same(first, second, tolerance=1e-8):
    np.testing.assert_allclose(first.inclusion, second.inclusion, atol=tolerance)
    np.testing.assert_allclose(first.params, second.params, atol=tolerance)
    np.testing.assert_allclose(first.bse, second.bse, atol=tolerance)


@pytest.fixture
def gappy(frame):
    frame = frame.assign(flag=(frame.x2 > 0).astype(object))
    for row, column in enumerate(["y", "x1", "f", "k", "flag", "x3"]):
        frame.loc[row, column] = None
    return frame


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d,
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"f": pd.CategoricalDtype(["unused", "a", "b", "c"])}),
        lambda d: d.assign(f=d.f.fillna(" ")),
        lambda d: d.set_axis([0, 1] * 30),
        lambda d: {name: d[name].tolist() for name in d},
        lambda d: pl.from_pandas(d),
    ],
)
def test_kinds_of_frame(gappy, convert):
    data = convert(gappy)
    before = repr(data)
    with pytest.warns(DataWarning, match="Dropped 5 of 60 rows"):
        fit = bic(FORMULA, data)
    clean = bic(FORMULA, gappy[5:].infer_objects())
    assert_same(fit, clean)
    assert "5 incomplete rows dropped" in str(fit.summary())
    assert repr(data) == before
    predicted = fit.predict(data).to_numpy()
    assert np.isnan(predicted).nonzero()[0].tolist() == [1, 2, 3, 4]
    np.testing.assert_allclose(predicted[5:], clean.fittedvalues)


def test_incomplete_rows_go_before_transforms(gappy):
    formula = "y ~ scale(x1) + poly(x3, 2)"
    with pytest.warns(DataWarning):
        assert_same(bic(formula, gappy), bic(formula, gappy.drop([0, 1, 5])))
    with pytest.raises(DataError, match=r"y \(1\), x1 \(1\), x3 \(1\): rows 0, 1, 5"):
        bic(formula, gappy, missing="raise")


def test_new_data(frame):
    fit = bic("n ~ x1 + f + offset(log(w))", frame, family="poisson")
    new = pd.DataFrame({"f": ["b", None], "w": 2.0, "x1": 0.0}, ["first", "second"])
    for result in (fit.predict(new), fit.predict_interval(new, kind="prediction").upper):
        assert result.index.tolist() == ["first", "second"]
        assert result.isna().tolist() == [False, True]
    assert fit.predict(new[1:]).isna().all()
    assert fit.predict_interval(new[:0]).shape == (0, 3)
    assert fit.predict(new.iloc[0]).iloc[0] == pytest.approx(
        2 * fit.predict(new.assign(w=1)).iloc[0]
    )
    with pytest.raises(DataError, match=r"'f' has the unseen level 'z' in row 'second'"):
        fit.predict(new.fillna("z"))
    with pytest.raises(DataError, match="'x1' must be numeric"):
        fit.predict(new.assign(x1="high"))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ log(n)", {}, r"log\(n\) is missing, infinite or undefined in rows"),
        ("y ~ sqrt(x1)", {}, r"sqrt\(x1\) is missing, infinite or undefined"),
        ("y ~ log(f)", {}, "'f', in log.f., must be numeric"),
        ("y ~ I(k*f)", {}, "'f' must be numeric"),
        ("f ~ x1", {}, "must be numeric"),
        ("h ~ x1", {}, "family='binomial'"),
        ("f ~ x1", {"family": "binomial"}, "two labels"),
        ("k ~ x1", {"family": "binomial"}, "between 0 and 1"),
        ("hits/k ~ x1", {"family": "binomial"}, "trials as `weights`"),
        ("cbind(hits, 1 - hits) ~ x1", {"family": "binomial"}, "two counts"),
        ("cbind(hits, k) ~ x1", {}, "several columns"),
        ("w ~ x1", {"family": "poisson"}, "must be a count"),
        ("n ~ x1", {"family": "gamma"}, "must be positive"),
        ("0*n ~ x1", {"family": "poisson"}, "all zero"),
        ("k > 0 ~ x1", {"family": "binomial"}, "all successes"),
        ("0*y + 3 ~ x1", {}, "constant"),
        ("y ~ x1", {"weights": "x1"}, "at least zero"),
        ("y ~ x1", {"weights": "W"}, "Did you mean 'w'"),
        ("y ~ x1", {"weights": [1, 2]}, "has 2 values"),
        ("y ~ x1", {"weights": 0}, "weight of zero"),
        ("y ~ x1", {"freq_weights": "w"}, "whole number"),
        ("y ~ x1", {"exposure": "w"}, "log link"),
        ("n ~ x1", {"family": "poisson", "exposure": "hits"}, "must be positive"),
        ("n ~ x1", {"family": "poisson", "offset": 1e4}, "logarithm"),
        ("y ~ x1", {"family": "normal"}, "'gaussian'"),
        ("y ~ x1", {"link": "log"}, "takes the link 'identity'"),
        ("size ~ x1", {"family": sm.families.Gamma()}, "takes the link 'log'"),
        ("y ~ x1", {"family": sm.families.Tweedie()}, "family must be"),
        ("y ~ x1", {"prior": priors.uniform()}, "prior must be"),
        ("y ~ x1", {"model_prior": priors.hyper_g()}, "model_prior must be"),
        ("n ~ x1", {"family": "poisson", "prior": priors.raftery()}, "gaussian"),
        ("n ~ x1", {"family": "poisson", "method": "enumeration"}, "exact evidence"),
        ("y ~ x1", {"draws": 0}, "draws must be"),
        ("y ~ x1", {"draws": 10**9, "method": "mcmc"}, "GB of memory"),
        ("y ~ x1", {"temperatures": (2, 4)}, "rise from 1"),
        ("y ~ x1", {"seed": "one"}, "seed must be"),
        ("y ~ x1", {"missing": "fill"}, "'drop', 'raise'"),
    ],
)
def test_refusals(frame, formula, options, message):
    with pytest.raises(DataError, match=message):
        glm(formula, frame, **options)


@pytest.mark.parametrize(
    ("column", "category", "message"),
    [
        ([f"{i},5" for i in range(60)], DataError, "numbers as text"),
        ([f"1 2{i:02}" for i in range(59)] + ["."], DataError, "numbers as text"),
        (["1", "2", "."] * 20, DataWarning, "numbers as text"),
        (["Yes", "yes ", "no"] * 20, DataWarning, "case or spaces"),
        ([f"person{i}" for i in range(60)], DataError, "identifier"),
        ([f"P{i // 2}" for i in range(60)], DataWarning, "identifier"),
        ([f"2020-01-{i // 2 + 1:02}" for i in range(60)], DataError, "dates"),
        (range(1001, 1061), DataWarning, "identifier"),
        (range(60), DataWarning, "identifier"),
        (pd.date_range("2020", periods=60), DataError, "dates"),
        (pd.date_range("2020", periods=60).date, DataError, "dates"),
        ([np.inf] + [0] * 59, DataError, "infinite"),
        ([[1]] * 60, DataError, "lists"),
    ],
)
def test_suspect_columns(frame, column, category, message):
    expect = pytest.warns if category is DataWarning else pytest.raises
    with expect(category, match=f"odd.*{message}"):
        bic("y ~ .", frame[["y", "x1"]].assign(odd=column))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y;x\n1;2\n", "wrong separator"),
        ("ï»¿y,x\n1,2\n", "byte-order mark"),
        ("My table,\ny,x\n1,2\n", "title row"),
    ],
)
def test_misread_files(text, message):
    with pytest.raises(FormulaError, match=f"Its columns are .*{message}"):
        bic("y ~ x", pd.read_csv(io.StringIO(text)))


def test_two_labels(frame):
    expected = bic("event ~ x1", frame, family="binomial")
    text = frame.event.map({0: "no", 1: "yes"})
    for response in (text, frame.event == 1, pd.Categorical(text.replace("no", "z"), ["z", "yes"])):
        assert_same(bic("r ~ x1", frame.assign(r=response), family="binomial"), expected)
    assert "(event: yes)" in str(bic("r ~ x1", frame.assign(r=text), family="binomial").summary())


@pytest.mark.parametrize(("value", "message"), [("same", "only the level"), (7.1, "constant")])
def test_a_term_that_does_not_vary_is_dropped(frame, value, message):
    with pytest.warns(DataWarning, match=message):
        fit = glm("y ~ x1*flat + f", frame.assign(flat=value))
    assert_same(fit, glm("y ~ x1 + f", frame))


@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_an_empty_cell(frame):
    empty = (frame.f == "a") & (frame.h == "v")
    with pytest.warns(DataWarning, match="empty cell"):
        fit = bic("n ~ f*h", frame[~empty], family="poisson", select=False)
    cells = bic("n ~ c", frame[~empty].assign(c=frame.f + frame.h), family="poisson", select=False)
    assert fit.models.bic[0] == pytest.approx(cells.models.bic[0])
    np.testing.assert_allclose(fit.predict(frame[~empty]), cells.fittedvalues)
    with pytest.warns(DataWarning, match="could not estimate"):
        fit.predict(frame[empty])


@pytest.mark.parametrize("function", [bic, glm])
def test_a_duplicated_column(frame, function):
    with pytest.warns(DataWarning, match="aliased"):
        fit = function("n ~ x2 + twin", frame.assign(twin=frame.x2), family="poisson", seed=0)
    odds = function("n ~ x2", frame, family="poisson", seed=0).bayes_factor("x2", "1")
    assert (abs(fit.inclusion - 2 * odds / (1 + 3 * odds)) < 4 * fit.inclusion_mcse + 0.002).all()


def test_separation_in_bic(frame):
    frame["event"] = frame.x1 > 0
    with pytest.warns(DataWarning, match="separation"):
        fit = bic("event ~ x1 + x2", frame, family="binomial")
    assert fit.models.bic[0] == pytest.approx(2 * np.log(60), abs=1e-6)
    assert fit.inclusion["x2"] == pytest.approx(1 / (1 + np.sqrt(60)))
    assert np.isfinite(fit.bse).all()


def test_a_saturated_poisson_model():
    table = pd.DataFrame({"a": list("uuvv"), "b": list("xyxy"), "n": [10, 30, 25, 5]})
    fit = bic("n ~ a*b", table, family="poisson")
    np.testing.assert_allclose(fit.predict(model="best"), table.n)


@pytest.mark.parametrize("function", [bic, glm])
def test_a_perfect_fit(frame, function):
    with pytest.warns(DataWarning, match="perfect fit"):
        fit = function("I(2*x3 + 1) ~ x1 + twin", frame.assign(twin=frame.x3))
    # The default prior gives way to one that learns a huge scale, which the idle term fails.
    idle = 1 / (1 + np.sqrt(60.5)) if function is bic else 0
    assert fit.inclusion.tolist() == pytest.approx([idle, 1], abs=0.001)
    assert np.isfinite(fit.conf_int()).all(axis=None)


def test_a_required_model_must_fit_the_rows(frame):
    with pytest.raises(DataError, match="at most 3"):
        bic("y ~ x1 + x2 + x3", frame[:4], select=False)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_a_year_and_its_square(frame, family):
    frame["t"] = np.arange(60) % 30
    frame["year"] = frame.t + 1990
    raw = bic("n ~ year + I(year^2) + I(year^3)", frame, family=family, select=False)
    tidy = bic("n ~ poly(t, 3)", frame, family=family, select=False)
    np.testing.assert_allclose(raw.fittedvalues, tidy.fittedvalues, rtol=1e-6)
    fit = bic("n ~ year + I(year^2) + I(year^3)", frame, family=family)
    full = fit.models.set_index("size").bic[3]
    assert full == pytest.approx(tidy.models.bic[0], abs=1e-3)


@pytest.mark.parametrize("function", [bic, glm])
def test_counts_near_a_billion(frame, function):
    frame["n"] = np.random.default_rng(0).poisson(1e9 * np.exp(1e-3 * frame.x1))
    fit = function("n ~ x1 + x2", frame, family="poisson", seed=0)
    # With so many counts, the likelihood is that of a linear model in log n of known variance.
    slopes = [np.polyfit(frame[x], np.log(frame.n), 1)[0] for x in ("x1", "x2")]
    assert fit.params["x1"] == pytest.approx(slopes[0], abs=0.3 * fit.bse["x1"])
    assert fit.bse["x1"] == pytest.approx(np.sqrt(1 / 6e10 / frame.x1.var(ddof=0)), rel=0.05)
    assert fit.inclusion["x2"] < 0.5


_VALUES = st.sampled_from([0, 1, 1, 2, 5, -1.5, 1e9, 1e-9, np.nan])


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    rows=st.lists(
        st.tuples(st.integers(0, 3), _VALUES, _VALUES, st.sampled_from("abc")), max_size=9
    ),
    right=st.sampled_from(["a + b", "a*f", "0 + f + a", "a/b", "f:b", "1", "scale(a) + I(b^2)"]),
    family=st.sampled_from(["gaussian", "binomial", "poisson", "negative_binomial", "gamma"]),
    prior=st.sampled_from([None, priors.hyper_g(), priors.unit_information(), priors.normal(1)]),
)
def test_any_small_frame_gives_finite_numbers_or_our_error(rows, right, family, prior):
    data = pd.DataFrame(rows, columns=["y", "a", "b", "f"])
    left = {"binomial": "y > 1", "gamma": "y + 0.5"}.get(family, "y")
    options = {"family": family, "seed": 0, "draws": 50, "warmup": 50}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning)
        try:
            if prior is None:
                fit = bic(f"{left} ~ {right}", data, **options)
            else:
                fit = glm(f"{left} ~ {right}", data, prior=prior, **options)
        except (DataError, FormulaError):
            return
    assert fit.inclusion.between(0, 1).all()
    for values in (fit.params, fit.bse, fit.fittedvalues, fit.conf_int(), fit.models.probability):
        assert np.isfinite(values).all(axis=None)


def test_a_short_run_warns(births):
    with pytest.warns(ConvergenceWarning) as caught:
        fit = glm("low ~ .", births, family="binomial", draws=20, seed=0)
    assert caught[0].filename == __file__
    assert "not converged" in str(fit.summary())


@pytest.mark.parametrize("method", ["enumeration", "mcmc", "jump"])
@pytest.mark.parametrize("right", ["start + end + span", "span + end + start"])
@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_an_alias_is_found_among_nearly_collinear_columns(right, method):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"start": rng.integers(10_000, size=200), "span": rng.integers(30, size=200)}
    )
    data["end"] = data.start + data.span
    data["y"] = rng.poisson(np.exp(data.start / 10_000 + data.span / 20))
    options = {"family": "poisson"} if method == "jump" else {"method": method}
    with pytest.warns(DataWarning, match="aliased"):
        fit = glm(f"y ~ {right}", data, seed=0, **options)
    # Any two of the three give the same model as all three.
    assert (abs(fit.inclusion - 0.75) <= 4 * fit.inclusion_mcse + 1e-6).all()
    assert fit.bse.max() < 1


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("warmup", [1, 2, 6, 30])
def test_a_short_warm_up(frame, warmup):
    options = {"family": "binomial", "prior": priors.normal(50), "draws": 100, "chains": 8}
    assert glm("x1 > 0 ~ x1 + x2", frame, warmup=warmup, seed=0, **options).params["x1"] > 0


@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_sigma_moves_when_no_model_fits_the_level(frame):
    fit = glm("y + 3e4 ~ 0 + x1", frame, prior=priors.normal(1), seed=0)
    assert np.log(fit.draws.sigma).std() == pytest.approx(120**-0.5, rel=0.05)


def test_standard_errors_of_a_very_close_fit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200_000, 2)), columns=["a", "b"])
    data["y"] = data.a + data.b + 3e-5 * rng.normal(size=len(data))
    np.testing.assert_allclose(bic("y ~ a + b", data).bse, 3e-5 / np.sqrt(len(data)), rtol=0.01)


def test_a_negative_binomial_with_huge_counts_is_a_gamma(frame):
    frame["n"] = np.rint(1e12 * frame["size"])
    counts, gamma = (
        bic("n ~ x1 + x2 + f", frame, family=f) for f in ("negative_binomial", "gamma")
    )
    np.testing.assert_allclose(counts.inclusion, gamma.inclusion, atol=1e-5)
