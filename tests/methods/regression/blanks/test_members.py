"""The inputs that `missing="impute"` takes, and the members of its result."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesglm import DataError, DataWarning, FormulaError, bic, glm

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning", "ignore:The sampler has not")
QUICK = {"missing": "impute", "draws": 50, "seed": 0}


def people(rows=150, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=rows)
    x = 0.6 * z + 0.8 * rng.normal(size=rows)
    data = pd.DataFrame({"x": x, "z": z, "f": rng.choice(list("abc"), rows)})
    eta = x + 0.5 * z + (data.f == "b")
    data["y"], data["b"] = rng.normal(eta), rng.logistic(eta) > 0
    data["k"] = rng.poisson(rng.gamma(3, np.exp(eta / 2)))
    return data.assign(t=rng.exponential(np.exp(-eta)), grade=np.digitize(data.y, [-1, 0, 1.5]))


def blanked(data):
    return data.assign(x=data.x.mask(data.index % 5 == 0), f=data.f.mask(data.index % 7 == 0))


WHOLE = people()
DATA = blanked(WHOLE)


@pytest.fixture(scope="module")
def fit():
    return bic("y ~ x + z + f", DATA, select=False, **QUICK | {"draws": 500})


@pytest.mark.parametrize(
    ("function", "left", "family"), [(bic, "y", "gaussian"), (glm, "b", "binomial")]
)
def test_with_no_blank_it_is_the_plain_call(function, left, family):
    plain, imputed = (
        function(f"{left} ~ x*z + f", WHOLE, family=family, **QUICK | {"missing": own})
        for own in ("drop", "impute")
    )
    assert str(imputed.summary()) == str(plain.summary())
    pd.testing.assert_frame_equal(imputed.draws, plain.draws)
    assert not imputed.fmi.any()
    assert imputed.predict(DATA).notna().all()


@pytest.mark.parametrize(
    ("left", "family"),
    [
        ("k", "negative_binomial"),
        ("grade", "ordinal"),
        ("Surv(seen, t < 3)", "cox"),
        *(
            pytest.param(*own, marks=pytest.mark.calibration)
            for own in [
                ("t", "gamma"),
                ("y", "student_t"),
                ("grade", "multinomial"),
                ("Surv(seen, t < 3)", "weibull"),
                ("count", "hurdle_poisson"),
            ]
        ),
    ],
)
def test_every_family_comes_near_the_whole_data_with_wider_intervals(left, family):
    """With few rows, what the blanked values happened to hold is far from what `fmi` expects."""
    data = people(1500)
    count = np.random.default_rng(1).poisson(np.exp(1 + data.x / 2))
    data = data.assign(seen=data.t.clip(upper=3), count=count)
    whole = bic(f"{left} ~ x + z", data, family=family, select=False)
    imputed = whole.update(data=blanked(data), **QUICK)
    assert (abs(imputed.params - whole.params) < 1.5 * whole.bse).all()
    ratio, lost = (own.filter(regex="x$").mean() for own in (whole.bse / imputed.bse, imputed.fmi))
    assert 1 - ratio**2 == pytest.approx(lost, abs=0.1)
    assert 0.05 < lost < 0.3  # A fifth is blank, which in a linear model takes 0.11 to 0.2.
    assert imputed.predict(DATA).notna().all(axis=None)


def test_a_prediction_sums_over_its_blanks(fit):
    """In the whole data x is 0.6·z with an sd of 0.8, and each level has a third of the rows."""
    b, new = (
        fit.params,
        pd.DataFrame({"x": [None, 1, None], "z": [2, 0, 0], "f": ["a", None, None]}),
    )
    slopes = np.polyfit(WHOLE.z, WHOLE.x, 1)
    x = [np.polyval(slopes, 2), 1, slopes[1]]
    levels = np.array([0, 1, 1]) * (b["f[T.b]"] + b["f[T.c]"]) / 3
    np.testing.assert_allclose(
        fit.predict(new), b["Intercept"] + b["x"] * np.array(x) + b["z"] * new.z + levels, atol=0.15
    )
    sd = np.hypot(fit.draws["sigma"].mean(), b["x"] * (WHOLE.x - np.polyval(slopes, WHOLE.z)).std())
    limits = fit.predict_interval(new, kind="prediction").iloc[0]
    assert limits.upper - limits.lower == pytest.approx(3.92 * sd, rel=0.08)
    density = fit.logpdf(new.assign(y=limits["mean"] + 2))[0]
    assert density == pytest.approx(stats.norm.logpdf(2, 0, sd), abs=0.1)


def test_a_curved_mean_is_averaged_over_the_blank():
    fit = bic("b ~ x + z", DATA, family="binomial", select=False, **QUICK)
    row = pd.DataFrame({"x": [np.nan], "z": [2.0]})
    slopes = np.polyfit(WHOLE.z, WHOLE.x, 1)
    x = stats.norm.ppf((np.arange(500) + 0.5) / 500, np.polyval(slopes, 2), 0.8)
    expected = fit.predict(pd.DataFrame({"x": x, "z": 2.0})).mean()
    assert fit.predict(row)[0] == pytest.approx(expected, abs=0.015)
    assert fit.predict(row)[0] < special.expit(fit.predict(row, which="linear")[0]) - 0.005


def test_a_row_is_predicted_alike_in_any_company(fit):
    whole = fit.predict(DATA)
    pd.testing.assert_series_equal(fit.fittedvalues, whole)
    for rows in ([0], [35, 1, 7], [1, 2]):
        pd.testing.assert_series_equal(fit.predict(DATA.loc[rows]), whole[rows])
    pd.testing.assert_series_equal(fit.predict(DATA.assign(y=0)), whole)


def test_the_other_members_use_every_row(fit):
    assert fit.nobs == len(fit.resid) == fit.loo().nobs == 150
    assert fit.effects("x")["mean"].item() == pytest.approx(fit.params["x"])
    assert 0.1 < fit.ppc().pvalue < 0.9
    assert 0.5 < fit.logpdf().sum() - fit.loo().elpd < 8
    assert "52 blanks in 'x', 'f'" in str(fit.summary())
    assert DATA.x.isna().sum() == 30


def test_frequencies_are_people_with_blanks_of_their_own():
    data, options = DATA[:60].assign(n=4), QUICK | {"select": False, "draws": 600}
    once = bic("y ~ x + z", data, freq_weights="n", **options)
    repeated = bic("y ~ x + z", data.loc[data.index.repeat(4)], **options)
    np.testing.assert_allclose(once.bse, repeated.bse, rtol=0.06)
    assert (abs(once.params - repeated.params) < 0.25 * once.bse).all()


def test_transforms_and_types_keep_their_meaning():
    data = DATA.assign(
        size=np.exp(DATA.x),
        f=pd.Categorical(DATA.f, list("cba")),
        k=DATA.k.clip(0, 6).astype("Int64").mask(DATA.index % 6 == 1),
        b=DATA.b.astype("boolean").mask(DATA.index % 9 == 2),
    )
    formula = "y ~ log(size) + I(z / size) + f + factor(k) + b"
    with pytest.warns(DataWarning, match="pass missing='impute'"):
        dropped = bic(formula, data, select=False)
    imputed = dropped.update(**QUICK)
    assert imputed.params.index.equals(dropped.params.index)
    assert imputed.bse["log(size)"] < dropped.bse["log(size)"]
    assert np.isfinite(imputed.predict(data.head(20))).all()


def test_what_is_no_predictor_still_costs_its_rows():
    data = DATA.assign(y=DATA.y.mask(DATA.index < 3), t=DATA.t.mask(DATA.index == 9))
    with pytest.warns(DataWarning, match=r"Dropped 4 of 150 rows.* y \(3\), t \(1\)\.$"):
        assert bic("y ~ x + offset(t / 99)", data, **QUICK).nobs == 146


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("y ~ x + q", {}, DataError, "'q' has no value to impute from"),
        ("y ~ poly(x, 9)*poly(z, 9)", {}, DataError, "100 coefficients are too many"),
        ("y ~ I(x - x.mean())", {}, FormulaError, "depends on the other rows"),
        ("Surv(t / 2, t, b) ~ x", {"family": "cox"}, DataError, "start times"),
        ("y ~ x", {"freq_weights": np.full(150, 10**6)}, DataError, "stand for over"),
    ],
)
def test_what_cannot_be_imputed_is_refused(formula, options, error, message):
    with pytest.raises(error, match=message):
        bic(formula, DATA.assign(q=np.nan), **options, **QUICK)
