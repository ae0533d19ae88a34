"""What R's figures do not show of its functions: labels, coefficients, blanks and refusals."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from formulaic.transforms import stateful_transform

from bayesglm import DataError, DataWarning, FormulaError, bic, glmer, loglin, mi

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")


def one(formula, data, **options):
    return bic(formula, data, select=False, **options)


@pytest.mark.parametrize(
    ("ours", "patsys"),
    [
        ("C(f, Sum(omit='a'))", None),
        ("C(f, Sum(1))", None),
        ("C(f, Treatment(1))", None),
        ("C(f, Treatment(-1))", None),
        ("C(k, Treatment(reference=2))", None),
        ("C(k, Poly(scores=[1, 2, 4, 8, 9]))", None),
        ("C(f, Helmert())", None),
        ("C(f, scheme)", None),
        ("C(f, contr.treatment(3, base=2))", "C(f, Treatment('b'))"),
        ("C(factor(k + 1), base=2)", "C(k, Treatment(2))"),
        ("C(f, contr.SAS)", "C(f, Treatment('c'))"),
        ("C(f, sum)", "C(f, Sum)"),
        ("C(k, poly)", "C(k, Poly)"),
        ("C(f, MASS::contr.sdif)", "C(f, Diff)"),
        ("factor(k, levels=5:1)", "C(k, levels=[5, 4, 3, 2, 1])"),
        ("fct_relevel(f, 'c')", "C(f, levels=['c', 'a', 'b'])"),
        ("rcs(x1, c(-1, 0, 1))", "x1 + I((cube(x1 + 1) - 2*cube(x1) + cube(x1 - 1)) / 4)"),
    ],
)
def test_coefficients_are_those_of_patsy(frame, ours, patsys):
    scheme = patsy.ContrastMatrix([[1, 0], [2, 1], [0, 3]], ["[one]", "[two]"])  # noqa: F841

    def cube(values):
        return np.maximum(values, 0) ** 3

    expected = smf.ols(f"y ~ {patsys or ours}", frame).fit().params
    np.testing.assert_allclose(bic(f"y ~ {ours}", frame, select=False).params, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("term", "first"),
    [
        ("(x1 > 0)", "x1 > 0[T.True]"),
        ("stats::poly(x1, x2, degree = 2)", "stats::poly(x1, x2, degree=2)[1.0]"),
        ("poly(x1, 3)[, 2]", "poly(x1, 3)[, 2]"),
        ("C(f, Sum(omit='a'))", "C(f, Sum(omit='a'))[S.b]"),
        ("interaction(f, h)", "interaction(f, h)[T.b.u]"),
        (
            "cut(k, c(1, 2, 5), include.lowest=TRUE)",
            "cut(k, c(1, 2, 5), include_lowest=TRUE)[T.(2, 5]]",
        ),
        ("case_when(k > 2 ~ 'b', TRUE ~ 'a')", "case_when((k > 2) ~ 'b', TRUE ~ 'a')[T.b]"),
        ("sapply(k, function(v) v^2)", "sapply(k, function(v) v^2)"),
        ("k %% 2", "k % 2"),
        ("{x1 + x2}", "x1 + x2"),
    ],
)
def test_labels_and_the_models_that_are_written_from_them(frame, term, first):
    fit = pickle.loads(pickle.dumps(one(f"y ~ w*{term}", frame)))
    assert fit.params.index[2] == first
    pd.testing.assert_series_equal(one(fit.best_model, frame).params, fit.params)
    assert bic(fit.best_model, frame, keep=[fit.inclusion.index[1]]).inclusion.iloc[1] == 1
    assert fit.predict(frame[7:8])[7] == pytest.approx(fit.fittedvalues[7])


def test_the_callers_function_comes_before_a_newer_name_of_ours(frame):
    def rank(values):
        return values**3

    gamma, levels = 2.0, ["c", "b", "a"]  # noqa: F841
    fit = bic("y ~ rank(x1)", frame, select=False)
    np.testing.assert_allclose(fit.fittedvalues, one("y ~ I(x1^3)", frame).fittedvalues)
    with pytest.raises(FormulaError, match="'rank', which could not be stored"):
        pickle.loads(pickle.dumps(fit)).predict(frame)
    ours = bic(
        "y ~ base::rank(x1) + gamma(w*gamma) + factor(f, levels=levels)", frame, select=False
    )
    same = one("y ~ x1.rank() + gamma(w*2) + factor(f, levels=rev(levels(f)))", frame)
    np.testing.assert_allclose(ours.params, same.params)
    [copy] = mi.synthesize(frame[["y", "x1"]], "y", rows="rank(x1) > 0", m=1, seed=0)
    assert ((copy.y != frame.y) == (frame.x1 > 0)).all()


def test_a_functions_name_does_not_stand_in_for_an_absent_column(frame):
    with pytest.raises(FormulaError, match="'year' is not a column"):
        bic("y ~ ifelse(x1 > 0, year, 0)", frame)


def test_the_callers_stateful_transform_keeps_its_state(frame):
    @stateful_transform
    def distance(values, _state=None):
        return abs(values - _state.setdefault("centre", values.mean()))

    fit = bic("y ~ distance(k)", frame, select=False)
    assert fit.predict(frame[:1])[0] == pytest.approx(fit.fittedvalues[0])


def test_a_frames_columns_by_dollar(frame):
    np.testing.assert_allclose(
        bic("frame$y ~ log(frame$w)").params, bic("y ~ log(w)", frame).params
    )


def test_a_value_outside_the_breaks_is_a_blank_with_a_warning(frame):
    with pytest.warns(DataWarning, match="Dropped 1 of 60 rows.*Add include.lowest=TRUE"):
        fit = one("y ~ cut(x1, quantile(x1))", frame)
    with pytest.warns(DataWarning, match="blank in row 1: 99.0 is outside the breaks"):
        assert fit.predict({"x1": [0, 99]}).isna().tolist() == [False, True]
    with pytest.raises(DataError, match="outside the breaks"):
        one("y ~ cut(x1, c(-1, 0, 1))", frame, missing="raise")


def test_levels_that_leave_values_out(frame):
    with pytest.warns(DataWarning, match="'c' is outside its `levels`"):
        fit = one("y ~ factor(f, levels=c('a', 'b'))", frame)
    with pytest.raises(DataError, match="unseen level 'z'"):
        fit.predict({"f": ["z"]})
    with pytest.raises(DataError, match="No row has 'C'"):
        one("y ~ factor(f, levels=c('a', 'b', 'C'))", frame)


def test_blanks_that_a_term_reads_cost_no_rows(frame):
    data = frame.assign(x1=frame.x1.mask(frame.k == 1))
    fit = one("y ~ is.na(x1) + ifelse(is.na(x1), 0, x1)", data, missing="raise")
    assert fit.predict({"x1": [None]})[0] == pytest.approx(frame.y[frame.k == 1].mean())
    # numpy would take a blank for a value, so its rows are dropped as ever.
    with pytest.warns(DataWarning, match="Dropped"):
        one("y ~ np.where(x1 > 0, 1, 0)", data)
    with pytest.raises(DataError, match="undefined in rows"):
        one("y ~ ifelse(is.na(x1), 0, log(x1))", data)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(log(x1) > 0)", "undefined in rows"),
        ("ifelse(sqrt(x1) > 1, 1, 0)", "undefined in rows"),
        ("fct_collapse(f, ab=c('a', 'B'))", "'B' is not among the levels"),
    ],
)
def test_an_undefined_value_is_not_taken_for_false(frame, term, message):
    with pytest.raises(DataError, match=message):
        bic(f"y ~ {term}", frame)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("as.numeric(dose)", "count as 1, 2 and so on"),
        ("ifelse(x1 > 0, dose, 0)", "R would use the factor's codes"),
        ("I(x1 > x1[1])", "counted from 0"),
        ("car::logit(k)", "read as percentages"),
        ("ns(pmax(x1, 0.3), 3)", "a knot falls on it"),
    ],
)
def test_known_traps_warn(frame, term, message):
    with pytest.warns(DataWarning, match=message):
        bic(f"y ~ {term}", frame.assign(dose=(10 * frame.k).astype("category")))


@pytest.mark.parametrize(
    "term", ["as.numeric(f)", "ave(x1, f)", "interaction(f, h)", "c(1, 5, 2)[f]"]
)
def test_an_unseen_level_has_no_number(frame, term):
    with pytest.raises(DataError, match="unseen level"):
        one(f"y ~ {term}", frame).predict(frame.assign(f="z"))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("mgcv::s(x1)", r"calls 'mgcv::s'.*ns\(x, df=4\)"),
        ("lag(x1)", r"calls 'lag'.*dplyr::lag"),
        ("stats::lag(x1)", "does nothing in lm"),
        ("stats::offset(x1)", r"Write offset\(x\)"),
        ("winsorize(x1)", "calls 'winsorize'.*define a Python function"),
        ("cut(x1, 3, lables=FALSE)", "cannot take lables=; its arguments are x, breaks, labels"),
        ("I(f == c('a', 'b'))", "use %in%"),
        ("(k = 2)", "Equality is written =="),
        ("relevel(f, c('b', 'c'))", "is one level"),
        ("1/x1", "inside I"),
        ("C(f, Sum(omit='z'))", "neither one of"),
        ("cut(x1, 10^9)", "from 1 to 5,000"),
        ("I(k %in% 1:10^12)", "at most"),
        ("I(x1 + sum(rep(1:2, 10^12)))", "at most"),
        ("gl(10^6, 10^6)", "at most"),
        ("poly(x1, x2, x3, degree=50)", "limits are"),
        ("outer(x1, 1:10^6)", "limits are"),
    ],
)
def test_refusals(frame, term, message):
    with pytest.raises(FormulaError, match=message):
        bic(f"y ~ {term}", frame)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_other_kinds_of_fit_share_the_vocabulary(frame):
    data = frame.assign(big=frame.k > 2, cell=frame.f + "." + frame.h)
    options = {"draws": 100, "seed": 0}
    mixed = glmer("y ~ (k > 2) + (1 | interaction(f, h, lex.order=TRUE))", data, **options)
    same = glmer("y ~ big + (1 | cell)", data, **options)
    np.testing.assert_allclose(mixed.predict(data[:3]), same.predict(data[:3]))
    table = loglin("~ cut(k, c(0, 2, 5))*fct_collapse(f, ab=c('a', 'b'))", data, method="bic")
    same = loglin("~ big*last", data.assign(last=data.f == "c"), method="bic")
    np.testing.assert_allclose(
        table.predict(data[:5]), same.predict(data.assign(last=data.f == "c")[:5])
    )
