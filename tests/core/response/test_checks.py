"""The checks of fit, R-squared, and the cautions about the median model."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats

from bayesglm import FitWarning, bic, datasets, ggm, glm, glmer, loglin
from oracles.loglinear import table

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning")
BRIEF = {"draws": 10, "warmup": 0, "seed": 0}


def rows(count=300, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(count, 2)), columns=["x", "z"])
    return data.assign(f=np.resize(list("abcde"), count), g=np.arange(count) // 10), rng


def failed(function, *arguments, **options):
    """The checks that fail. Each must also be a warning, and be in the summary."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = function(*arguments, **options)
    advice = fit.checks.advice[~fit.checks.passed]
    assert [str(w.message) for w in caught if w.category is FitWarning] == list(advice)
    assert set(advice) <= set(fit._notes)
    return advice


def spiked(values, at, value):
    return np.where(np.isin(np.arange(len(values)), at), value, values)


FAULTS = {
    "counts": ("poisson", "overdispersion", lambda d, r: r.poisson(r.gamma(4, 2, len(d)))),
    "rare counts": ("poisson", "overdispersion", lambda d, r: r.poisson(r.gamma(0.3, 2, len(d)))),
    "zeros": ("poisson", "zeros", lambda d, r: r.poisson(6, len(d)) * (r.random(len(d)) > 0.1)),
    "a level's sd": ("gaussian", "variances", lambda d, r: r.normal(d.x, 1 + 2 * (d.f == "a"))),
    "a rising sd": ("gaussian", "variances", lambda d, r: r.normal(0, np.exp(d.z / 2))),
    "an outlier": ("gaussian", "outliers", lambda d, r: spiked(r.normal(d.x), [7], 12)),
    "masked": ("gaussian", "outliers", lambda d, r: spiked(r.normal(d.x), range(0, 300, 13), 40)),
    "a wild count": ("poisson", "outliers", lambda d, r: spiked(r.poisson(4, len(d)), [7], 40)),
    "a square": ("gaussian", "curvature", lambda d, r: r.normal(d.x + d.z**2 / 2)),
    "a cube": ("gaussian", "curvature", lambda d, r: r.normal(d.z**3 / 3)),
    "a bend": ("binomial", "curvature", lambda d, r: r.logistic(1.5 * d.z**2 - 1) > 0),
    "a hump": ("poisson", "curvature", lambda d, r: r.poisson(np.exp(2 - d.z**2 / 3))),
}
OTHER_FAMILIES = {
    "more zeros": (
        "negative_binomial",
        "zeros",
        lambda d, r: r.poisson(r.gamma(9, 2, len(d))) * (r.random(len(d)) > 0.2),
    ),
    "a level's shape": (
        "gamma",
        "variances",
        lambda d, r: r.gamma(s := 2 + 60 * (d.f > "a"), 1 / s),
    ),
    "a wild amount": ("gamma", "outliers", lambda d, r: spiked(r.gamma(9, 1, len(d)), [7], 150)),
}


@pytest.mark.parametrize("function", [bic, glm])
@pytest.mark.parametrize("fault", FAULTS | OTHER_FAMILIES)
def test_each_fault_is_found(function, fault):
    (family, check, draw), (data, rng) = (FAULTS | OTHER_FAMILIES)[fault], rows()
    data["y"] = draw(data, rng)
    assert check in failed(function, "y ~ x + z + f", data, family=family, **BRIEF)


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_found_among_groups(fault):
    (family, check, draw), (data, rng) = FAULTS[fault], rows()
    data["y"] = draw(data, rng)
    assert check in failed(glmer, "y ~ x + z + f + (1 | g)", data, family=family, **BRIEF)


def test_curvature_in_an_ordinal_response():
    data, rng = rows()
    data["y"] = np.digitize(rng.logistic(data.z**2), [0, 1, 2])
    assert "'z'" in failed(glmer, "y ~ x + z + (1 | g)", data, family="ordinal", **BRIEF).curvature


@pytest.mark.parametrize("options", [{}, {"select": False}, {"keep": "x"}])
def test_advice_names_the_culprit(options):
    data, rng = rows()
    data = data.assign(z=data.z + data.x + 2000).set_axis([f"r{at}" for at in data.index])
    curved = data.assign(y=rng.normal((data.z - 2000) ** 2))
    assert "in 'z'" in failed(bic, "y ~ x + z + f", curved, **options).curvature
    uneven = data.assign(y=rng.normal(0, 1 + 3 * (data.f == "a")))
    assert "with 'f'" in failed(bic, "y ~ x + z + f", uneven, **options).variances
    wild = data.assign(y=spiked(spiked(rng.normal(size=300), [7], 12), [2], np.nan))
    assert "row 'r7'," in failed(bic, "y ~ x + z + f", wild, **options).outliers


def test_the_remedies_work():
    data, rng = rows()
    sd, row = 1 + 3 * (data.f == "a"), np.arange(300)
    data = data.assign(
        row=row,
        counts=rng.poisson(rng.gamma(3, 3, 300)),
        hits=rng.binomial(20, special.expit(rng.normal(size=300))),
        uneven=rng.normal(0, sd),
        curved=rng.normal(data.x**2),
    )
    assert "negative_binomial" in failed(bic, "counts ~ x", data, family="poisson").overdispersion
    assert bic("counts ~ x", data, family="negative_binomial").checks.passed.all()
    formula = "cbind(hits, 20 - hits) ~ x"
    assert "beta_binomial" in failed(bic, formula, data, family="binomial").overdispersion
    assert bic(formula, data, family="beta_binomial").checks.passed.all()
    assert glmer(f"{formula} + (1 | row)", data, family="binomial", **BRIEF).checks.passed.all()
    assert bic("uneven ~ x + f", data, weights=sd**-2.0).checks.passed.all()
    assert bic("curved ~ poly(x, 3)", data).checks.passed.all()
    assert bic("curved ~ ns(x, 4)", data).rsquared > 0.5
    assert bic("I(counts > 0) ~ x", data, family="binomial").checks.passed.all()


@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ x*z"])
@pytest.mark.parametrize(("z", "y"), [(9, 9), (60, 12)])
def test_a_row_that_alone_makes_a_term_enter(formula, z, y):
    data, rng = rows(50)
    data = data.assign(z=spiked(data.z, [3], z), y=spiked(rng.normal(size=50), [3], y))
    data.loc[3, "x"] = 0
    assert "'z' rests on row 3" in failed(glm, formula, data).influence


def test_a_remote_row_that_agrees_with_the_others_passes():
    data, rng = rows(50)
    data["z"] = spiked(data.z, [3], 60)
    assert bic("y ~ x + z", data.assign(y=rng.normal(data.z))).checks.passed.all()


def test_a_row_that_alone_makes_a_term_enter_among_counts_and_groups():
    data, rng = rows(60)
    data = data.assign(z=spiked(data.z, [3], 9), y=spiked(rng.poisson(4, 60), [3], 60))
    assert "row 3" in failed(bic, "y ~ x + z", data, family="poisson").influence
    data["y"] = spiked(rng.normal(size=60), [3], 9)
    assert "row 3" in failed(glmer, "y ~ x + z + (1 | g)", data, **BRIEF).influence


def test_statistics_agree_with_statsmodels(frame):
    checks, peer = bic("y ~ x1 + f", frame).checks, smf.ols("y ~ x1 + f", frame).fit()
    influence = peer.get_influence()
    studentised = abs(influence.resid_studentized_external).max()
    assert checks.statistic["outliers"] == pytest.approx(studentised)
    assert checks.statistic["influence"] == pytest.approx(influence.cooks_distance[0].max())
    cubic = smf.ols("y ~ x1 + I(x1**2) + I(x1**3)", frame).fit()
    pvalue = cubic.compare_f_test(smf.ols("y ~ x1", frame).fit())[1]
    found = bic("y ~ x1", frame).checks.statistic["curvature"]
    assert found == pytest.approx(stats.norm.isf(pvalue / 2), rel=1e-5)


def test_the_dispersion_is_estimated():
    data, rng = rows(3000)
    with pytest.warns(FitWarning):
        fit = bic("y ~ x", data.assign(y=rng.poisson(rng.gamma(5, 2, 3000))), family="poisson")
    assert fit.checks.statistic["overdispersion"] == pytest.approx(3, rel=0.1)


@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("n", "poisson")])
def test_order_units_and_frequencies_change_nothing(frame, response, family):
    expected = bic(
        f"{response} ~ x1 + x2 + f", frame.loc[frame.index.repeat(frame.k)], family=family
    )
    other = frame.assign(x1=1e3 - 50 * frame.x1, f=frame.f.map({"a": "z", "b": "y", "c": "x"}))[
        ::-1
    ]
    found = bic(f"{response} ~ f + x2 + x1", other, family=family, freq_weights="k", select=False)
    same = found.checks.index.drop("outliers")
    np.testing.assert_allclose(found.checks.statistic[same], expected.checks.statistic[same], 1e-3)


def test_counts_of_binary_rows_are_not_overdispersed():
    data = datasets.load("berkeley")
    assert bic("admit ~ gender*dept", data, family="binomial", weights="count").checks.passed.all()


def test_the_largest_model_is_checked_and_not_the_best():
    data, rng = rows()
    fit = bic("y ~ x + I(x^2)", data.assign(y=rng.normal(data.x**2)), models=["x", "x + I(x^2)"])
    assert fit.checks.passed.all()


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        ("gaussian", lambda rng, eta: rng.normal(eta)),
        ("poisson", lambda rng, eta: rng.poisson(np.exp(eta))),
        ("gamma", lambda rng, eta: rng.gamma(2, np.exp(eta))),
    ],
)
def test_right_models_seldom_warn(family, draw):
    """At most 3% of 200 data sets."""
    alarms = 0
    for seed in range(200):
        data, rng = rows(20 + seed, seed)
        data = data.assign(y=draw(rng, 1 + data.x / 2), z=np.exp(data.z))
        alarms += len(failed(bic, "y ~ x + z + f", data, family=family, select=False)) > 0
    assert alarms <= 6


@pytest.mark.filterwarnings("ignore:The formula has .* more than these data can support")
def test_overdispersion_among_more_columns_than_rows():
    """The terms that selection misses must not pass for it, nor may idle ones hide it."""
    found = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(50, 80))).add_prefix("x")
        mean = np.exp(1 + 0.4 * (data.x0 + data.x1 - data.x2))
        for y in rng.poisson(mean), rng.poisson(rng.gamma(1, 3 * mean)):
            advice = failed(glm, "y ~ .", data.assign(y=y), family="poisson", **BRIEF)
            found.append("overdispersion" in advice)
    assert sum(found[::2]) <= 2
    assert all(found[1::2])


def test_on_many_rows_only_what_matters_warns():
    data, rng = rows(200_000)
    slight = {
        "gaussian": data.x + 0.02 * data.x**2 + np.exp(data.z / 30) * rng.standard_t(20, len(data)),
        "poisson": rng.poisson(rng.gamma(100, 0.05, len(data))) * (rng.random(len(data)) > 0.004),
    }
    for family, y in slight.items():
        assert bic("y ~ x + z", data.assign(y=y), family=family).checks.passed.all()
    y = spiked(rng.normal(data.x**2 / 5), [150_001], 400)
    assert "row 150001" in failed(bic, "y ~ x + z", data.assign(y=y)).outliers
    assert "curvature" in failed(bic, "y ~ x + z", data.assign(y=rng.normal(data.x**2 / 5)))


@pytest.mark.parametrize("method", ["bic", "mcmc"])
def test_lack_of_fit_in_a_table(method):
    berkeley = datasets.load("berkeley")
    advice = failed(loglin, "count ~ admit*gender + gender*dept", berkeley, method=method, **BRIEF)
    assert "Add interactions" in advice["lack of fit"]
    assert loglin("count ~ .^3", berkeley, method=method, **BRIEF).checks.empty
    heart = loglin("count ~ .^2", datasets.load("heart"), select=False, method=method, **BRIEF)
    assert heart.checks.passed["lack of fit"]


def test_a_huge_table_passes_a_slight_lack_of_fit():
    data = table([1.01e6, 1e6, 1e6, 1.01e6], A=2, B=2)
    checks = loglin("count ~ A + B", data, method="bic").checks
    assert checks.passed.all()
    assert checks.statistic["lack of fit"] == pytest.approx(99.5, abs=0.1)


def test_lack_of_fit_with_blanks():
    poll = datasets.load("plebiscite")
    options = {"method": "bic", "select": False}
    assert "Y1:R2" in failed(loglin, "count ~ Y1*Y2 + R1*R2", poll, missing=True, **options).iloc[0]
    assert len(failed(loglin, "count ~ Y1 + Y2", poll, missing="mar", **options))
    assert not len(failed(loglin, "count ~ Y1*Y2", poll, missing="mar", **options))
    # The blanks follow A, which missing at random allows.
    parts = table([90, 90, 10, 10], A=2, B=2), table([5, 150], A=2)
    assert loglin("count ~ A + B", pd.concat(parts), missing="mar", **options).checks.passed.all()


def test_bic_gives_no_interval_for_a_dispersion_that_it_only_estimates(frame):
    fit = bic("wide ~ x1 + x2", frame, family="negative_binomial")
    [line] = [line.split() for line in str(fit.summary()).splitlines() if line.startswith("alpha")]
    assert [float(cell) for cell in line[1:]] == pytest.approx([fit.draws.alpha.mean()], rel=1e-3)


def test_graphs_have_no_checks():
    checks = ggm("~ .^2", datasets.load("marks"), **BRIEF).checks
    assert checks.empty
    assert list(checks) == ["statistic", "passed", "advice"]


@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("y", sm.families.Gaussian()),
        ("event", sm.families.Binomial()),
        ("n", sm.families.Poisson()),
        ("wide", sm.families.NegativeBinomial(alpha=0.6)),
        ("size", sm.families.Gamma(sm.families.links.Log())),
    ],
)
def test_rsquared_is_the_share_of_deviance(frame, response, family):
    formula, options = f"{response} ~ x1 + x2 + f", {"family": family, "offset": frame.w / 3}
    null = smf.glm(f"{response} ~ 1", frame, freq_weights=frame.k, **options).fit().deviance
    for function in (bic, glm):
        fit = function(formula, frame, freq_weights="k", seed=0, **options)
        left = family.deviance(frame[response], fit.fittedvalues, freq_weights=frame.k)
        assert fit.rsquared == pytest.approx(1 - left / null)
        assert f"R-squared: {fit.rsquared:.3f}" in " ".join(str(fit.summary()).split())


def test_rsquared_of_groups_and_tables(grouped):
    fit = glmer("y ~ x + (1 | g)", grouped, **BRIEF)
    assert fit.rsquared == pytest.approx(1 - (fit.resid**2).mean() / grouped.y.var(ddof=0))
    fit = glmer("grade ~ x + (1 | g)", grouped, family="ordinal", **BRIEF)
    seen = fit.predict().to_numpy()[np.arange(160), grouped.grade.cat.codes]
    null = stats.entropy(grouped.grade.value_counts())
    assert fit.rsquared == pytest.approx(1 + np.log(seen).mean() / null)
    heart = datasets.load("heart")
    peer = smf.poisson("count ~ (A + B + C + D + E + F)**2", heart).fit(disp=0)
    saturated = stats.poisson.logpmf(heart["count"], heart["count"]).sum()
    share = (peer.llf - peer.llnull) / (saturated - peer.llnull)
    found = loglin("count ~ .^2", heart, select=False, method="bic").rsquared
    assert found == pytest.approx(share, abs=1e-6)


def caution(fit):
    text = " ".join(str(fit.summary()).split())
    return text.partition("Caution: ")[2].partition("Coefficients")[0]


def test_cautions_about_the_median_model():
    rng = np.random.default_rng(0)
    x = rng.normal(size=100)
    data = pd.DataFrame(x[:, None] + rng.normal(0, 1e-3, (100, 3)), columns=list("abc"))
    data = data.assign(y=rng.normal(x), z=rng.normal(size=100))
    both, none = glm("y ~ a + b + z", data), glm("y ~ a + b + c + z", data)
    assert both.median_model == "y ~ a + b"
    assert "nearly singular: 'a', 'b' are collinear" in caution(both)
    assert none.median_model == "y ~ 1"
    assert "omits a signal that the collinear terms 'a', 'b', 'c' share" in caution(none)
    assert not caution(glm("y ~ a + z", data))
    assert not caution(glm("z ~ a + b + c", data))
    assert not caution(glm("y ~ a + b", data.assign(y=rng.normal(1e3 * (data.a - data.b)))))
