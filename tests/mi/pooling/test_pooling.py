"""The combining rules, against mice and mitml, formulas written out here, and simulation."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from bayesglm import DataError, DataWarning, FormulaError, mi
from common.paths import DATA
from mi.simulations import rule_rates

# From R's mice and mitml, on five imputations of nhanes that mice made.
MISSING, SYNTHETIC, WALD, SMALL_WALD, RATIO = json.loads(
    (DATA / "pooling.json").read_text()
).values()
FORMULA = "chl ~ age + bmi + hyp"


@pytest.fixture
def frames():
    stacked = pd.read_csv(DATA / "nhanes_imputed.csv")
    return [rows.drop(columns="imputation") for _, rows in stacked.groupby("imputation")]


@pytest.fixture
def copies(frame):
    """Six sets that differ in `x1`."""
    rng = np.random.default_rng(1)
    return [frame.assign(x1=frame.x1 + 0.4 * rng.normal(size=len(frame))) for _ in range(6)]


def figures(test):
    return [test.statistic, test.df_num, test.df_denom, test.pvalue]


@pytest.mark.parametrize("model", [FORMULA, lambda rows: smf.ols(FORMULA, rows).fit()])
def test_mice_and_mitml(frames, model):
    sets, expected = mi.Imputations(frames), pd.DataFrame(MISSING)
    pooled = mi.pool(sets, model)
    parts = [pooled.params, *(pooled.variances[v] for v in ("complete", "between", "total"))]
    found = np.column_stack([*parts, pooled.df, pooled.riv, pooled.fmi])
    np.testing.assert_allclose(found, expected.drop(columns="term"), 1e-7)
    np.testing.assert_allclose(figures(pooled.wald(["bmi", "hyp"])), [*SMALL_WALD.values()], 1e-7)
    large = mi.pool(sets, model, df_complete=np.inf).wald(["bmi", "hyp"])
    np.testing.assert_allclose(figures(large), [*WALD.values()], 1e-7)
    synthetic = mi.pool(mi.Imputations(frames, "synthetic"), model)
    found = np.column_stack([synthetic.params, synthetic.bse**2, synthetic.df])
    np.testing.assert_allclose(found, pd.DataFrame(SYNTHETIC).drop(columns="term"), 1e-7)


def test_mitmls_likelihood_ratio(frames):
    test = mi.lr_test(mi.Imputations(frames), FORMULA, "chl ~ age")
    np.testing.assert_allclose(figures(test), [*RATIO.values()], 1e-7)


@pytest.mark.parametrize(("m", "n", "k"), [(4, 3, 3), (2, 2, 2)])
@pytest.mark.parametrize("design", ["missing+synthetic", "nested"])
def test_two_stages_follow_the_thesis(design, m, n, k):
    rng = np.random.default_rng(0)
    q = rng.normal(size=(m, 1, k)) + 0.7 * rng.normal(size=(m, n, k))
    u = np.eye(k) * rng.uniform(1, 2, (m, n, 1, 1)) + 0.3
    pooled, ubar = mi.combine(q, u, design=design), u.mean(axis=(0, 1))
    b, w = np.cov(q.mean(axis=1).T), np.mean([np.cov(nest.T) for nest in q], axis=0)
    first, second = (1 + 1 / m) * b, (1 - 1 / n) * w if design == "nested" else -w / n
    total = ubar + first + second
    np.testing.assert_allclose(pooled.cov_params(), total)
    df = np.diag(total) ** 2 / np.diag(first**2 / (m - 1) + second**2 / (m * (n - 1)))
    np.testing.assert_allclose(pooled.df, df)
    fmi = 1 - (df + 1) / (df + 3) * np.diag(ubar) / np.diag(total)
    np.testing.assert_allclose(pooled.fmi, fmi.clip(0))
    r = np.maximum((1 + 1 / m) * np.diag(b - w / n) / np.diag(ubar), 1e-100)
    missing = (r + 2 / ((m - 1) * (1 + 1 / r) ** 2 + 3)) / (1 + r)
    np.testing.assert_allclose(pooled.fmi_by_stage["first"], np.clip(fmi, 0, missing), atol=1e-12)
    rb, rw = (np.trace(np.linalg.solve(ubar, part)) / k for part in (first, second))
    vb, vw, mean = k * (m - 1), k * m * (n - 1), q.mean(axis=(0, 1))
    if vb > 4:
        spread = sum((r * v) ** 2 / (v - 2) ** 2 / (v - 4) for r, v in [(rb, vb), (rw, vw)])
        freedom = 4 + (1 + rb * vb / (vb - 2) + rw * vw / (vw - 2)) ** 2 / spread
    else:
        freedom = (1 + rb + rw) ** 2 / (rb**2 / vb + rw**2 / vw)
    statistic = mean @ np.linalg.solve(ubar, mean) / k / (1 + rb + rw)
    expected = [statistic, k, freedom, stats.f.sf(statistic, k, freedom)]
    np.testing.assert_allclose(figures(pooled.wald(np.eye(k))), expected)


@pytest.mark.parametrize(("design", "weight"), [("missing", 1 + 1 / 3), ("synthetic", 1 / 3)])
def test_few_sets_and_populations(design, weight):
    q = np.array([[1.0, 2.0], [1.5, 2.6], [0.7, 1.9]])
    r = weight * q.var(axis=0, ddof=1).mean()
    df = 4 * (1 + 1 / r) ** 2 * (0.75 if design == "missing" else 1)
    assert mi.combine(q, [np.eye(2)] * 3, design=design).wald([0, 1]).df_denom == pytest.approx(df)
    whole = mi.combine(q, design=design, population=True)
    half = stats.t.ppf(0.975, 2) * np.sqrt(weight * q.var(axis=0, ddof=1))
    np.testing.assert_allclose(whole.conf_int()[1], q.mean(axis=0) + half)
    statistic = ((q.mean(axis=0) - [1, 2]) ** 2).sum() / (2 * r)
    expected = [statistic, 2, 4, stats.f.sf(statistic, 2, 4)]
    np.testing.assert_allclose(figures(whole.wald([0, 1], [1, 2])), expected)


@pytest.mark.parametrize(
    ("design", "m", "n", "population"),
    [
        ("missing", 5, 1, False),
        ("synthetic", 5, 1, False),
        ("missing+synthetic", 4, 4, False),
        pytest.param("nested", 5, 2, False, marks=pytest.mark.calibration),
        pytest.param("missing", 5, 1, True, marks=pytest.mark.calibration),
        pytest.param("synthetic", 5, 1, True, marks=pytest.mark.calibration),
    ],
)
def test_rates_under_the_null(design, m, n, population):
    runs = 400
    coverage, rejections, _ = rule_rates(design, m, n, 5, runs, population, rows=300)
    error = np.sqrt(0.05 * 0.95 / runs)
    assert coverage == pytest.approx(0.95, abs=2 * error)  # It is a mean over five coefficients.
    assert rejections == pytest.approx(0.05, abs=3 * error)


@pytest.mark.parametrize("design", ["missing", "synthetic", "missing+synthetic", "nested"])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_two_tests_agree_in_large_samples(design, family):
    rng, rows = np.random.default_rng(0), 20_000
    data = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["a", "b", "c"])
    data["y"] = 1.0 * (rng.random(rows) < 0.5 + 0.01 * data.b)

    def changed(frame):
        return frame.assign(y=frame.y.mask(rng.random(rows) < 0.2, rng.integers(0, 2, rows)))

    nests = [[changed(first) for _ in range(3)] for first in map(changed, [data] * 4)]
    sets = mi.Imputations(nests if design in ("missing+synthetic", "nested") else nests[0], design)
    wald = mi.pool(sets, "y ~ a + b + c", family=family, df_complete=np.inf).wald("b + c")
    ratio = mi.lr_test(sets, "y ~ a + b + c", "y ~ a", family=family)
    np.testing.assert_allclose(figures(ratio)[:3], figures(wald)[:3], 0.01)


@pytest.mark.parametrize(
    ("response", "family", "theirs"),
    [
        ("y", "gaussian", sm.families.Gaussian()),
        ("event", "binomial", sm.families.Binomial()),
        ("event", *[sm.families.Binomial(sm.families.links.Probit())] * 2),
        ("n", "poisson", sm.families.Poisson()),
        ("size", "gamma", sm.families.Gamma(sm.families.links.Log())),
        ("wide", *[sm.families.NegativeBinomial(alpha=0.5)] * 2),
    ],
)
def test_formulas_fit_as_statsmodels_does(copies, response, family, theirs):
    sets, formula = mi.Imputations(copies), f"{response} ~ x1 + f"
    ours = mi.pool(sets, formula, family=family, offset="x3")
    other = mi.pool(sets, lambda d: smf.glm(formula, d, family=theirs, offset=d.x3).fit(tol=1e-13))
    for member in ("params", "bse", "df"):
        expected = getattr(other, member)
        np.testing.assert_allclose(getattr(ours, member)[expected.index], expected, 1e-5)
    np.testing.assert_allclose(figures(ours.wald("f")), figures(other.wald("f")), 1e-5)
    assert ours.wald("f").df_num == 2


def test_results_of_other_shapes(copies):
    sets = mi.Imputations(copies, "synthetic")
    classes = mi.pool(sets, lambda d: smf.mnlogit("k ~ x1", d).fit(disp=0))
    first = smf.mnlogit("k ~ x1", copies[0]).fit(disp=0)
    assert classes.estimates.loc[0, "x1[2]"] == pytest.approx(first.params.loc["x1", 2])
    assert classes.variances.complete["x1[2]"] == pytest.approx(first.bse.loc["x1", 2] ** 2, 0.3)
    mean = mi.pool(sets, lambda d: (d.x1.mean(), d.x1.var() / len(d)))
    assert mean.bse.item() == pytest.approx(mi.pool(sets, "x1 ~ 1").bse.item())
    whole = mi.pool(mi.Imputations(copies, "synthetic", True), lambda d: d.x1.mean())
    assert whole.bse.item() == pytest.approx(np.std([d.x1.mean() for d in copies], ddof=1) / 6**0.5)


def test_labels_are_matched_and_not_positions():
    one, two = pd.Series({"a": 1.0, "b": 5.0}), pd.Series({"b": 7.0, "a": 2.0})
    pooled = mi.combine([one, two], [pd.Series({"b": 4.0, "a": 1.0})] * 2)
    assert pooled.params.to_dict() == {"a": 1.5, "b": 6}
    assert pooled.variances.complete.to_dict() == {"a": 1, "b": 4}
    with pytest.raises(DataError, match="only variances were given"):
        pooled.wald(["a", "b"])


def test_transforms_are_the_same_in_every_set(copies):
    sets = mi.Imputations(copies)
    raw, scaled = mi.pool(sets, "y ~ x1"), mi.pool(sets, "y ~ scale(x1)")
    assert scaled.tvalues.iloc[1] == pytest.approx(raw.tvalues.iloc[1])
    assert mi.lr_test(sets, "y ~ poly(x1, 3)", "y ~ x1").df_num == 2


def test_sets_that_agree_give_the_complete_datas_answer(frames):
    sets, plain = mi.Imputations([frames[0]] * 3), smf.ols(FORMULA, frames[0]).fit()
    pooled = mi.pool(sets, FORMULA)
    np.testing.assert_allclose(pooled.conf_int(), plain.conf_int())
    assert not pooled.fmi.any()
    assert pooled.wald("bmi + hyp").pvalue == pytest.approx(plain.f_test("bmi = hyp = 0").pvalue)
    expected = plain.compare_lr_test(smf.ols("chl ~ age", frames[0]).fit())[1]
    assert mi.lr_test(sets, FORMULA, "chl ~ age").pvalue == pytest.approx(expected)
    same = mi.combine([0.1] * 3, [4] * 3, design="synthetic")
    assert same.conf_int()[1].item() == pytest.approx(0.1 + 2 * stats.norm.ppf(0.975))
    with pytest.warns(DataWarning, match="standard error is 0"):
        known = mi.combine([0.1] * 3, population=True)
    np.testing.assert_allclose(known.conf_int(), 0.1)
    with pytest.raises(DataError, match="nothing to test"):
        known.wald("estimate")


def test_a_negative_two_stage_variance():
    q, u = [[-3, 3], [3.1, -2.9]], [[1, 1], [1, 1]]
    with pytest.warns(DataWarning, match="not positive"):
        pooled = mi.combine(q, u, design="missing+synthetic")
    assert pooled.bse.item() ** 2 == pytest.approx(1 + 1.5 * 0.005)
    with pytest.warns(DataWarning, match="not positive"):
        assert pooled.wald("estimate").statistic == pytest.approx(0.05**2 / 1.0075)


def test_separation_warns_and_leaves_the_other_coefficients_usable(copies):
    copies[1]["event"] = copies[1].event.mask(copies[1].f == "c", 1)
    with pytest.warns(DataWarning, match="separation in set 1"):
        pooled = mi.pool(mi.Imputations(copies), "event ~ x1 + f", family="binomial")
    assert 3 < pooled.estimates.loc[1, "f[T.c]"] < 8
    assert pooled.bse["x1"] < 1


def test_a_population_test_warns_of_unequal_units():
    q = np.random.default_rng(0).normal(size=(10, 2)) * [1, 100]
    with pytest.warns(DataWarning, match="vary equally"):
        mi.combine(q, population=True).wald([0, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: mi.pool(mi.Imputations(f[:1]), FORMULA), "m = 1"),
        (lambda f: mi.combine([1.0], [1.0]), "m = 1"),
        (lambda f: mi.combine([], []), "m = 0"),
        (lambda f: mi.Imputations([f[:2], f[2:]], "nested"), "unequal, with 2, 3"),
        (lambda f: mi.combine([[1, 2], [3]], [[1, 1], [1]], design="nested"), "unequal"),
        (lambda f: mi.pool(mi.Imputations([f[:1], f[1:2]], "nested"), FORMULA), "two sets in each"),
        (lambda f: mi.Imputations([f[:2], f[2:4]], "nested", True), "population.*'nested'"),
        (lambda f: mi.Imputations([f[:2], f[2:4]]), "one stage"),
        (lambda f: mi.Imputations(f, "nested"), "two stages"),
        (lambda f: mi.Imputations(f, "fully synthetic"), "design must be one of"),
        (lambda f: mi.Imputations(pd.concat(f)), "Split a stacked frame"),
        (lambda f: mi.Imputations([f[0], f[1].drop(columns="bmi")]), "columns: 'bmi'"),
        (lambda f: mi.pool(f, FORMULA), "must know their design"),
        (lambda f: mi.pool(mi.Imputations(f), lambda d: smf.ols(FORMULA, d)), r"forget \.fit"),
        (lambda f: mi.pool(mi.Imputations(f), FORMULA, weights=np.ones(25)), "column's name"),
        (
            lambda f: mi.lr_test(mi.Imputations(f, population=True), FORMULA, "chl ~ 1"),
            "population",
        ),
        (lambda f: mi.combine([1, 2], [1, -1]), "negative or undefined in set 1"),
        (lambda f: mi.combine([1, np.nan], [1, 1]), "missing or infinite in set 1"),
        (lambda f: mi.combine([1, 2], [0, 0]), "population=True"),
        (lambda f: mi.combine([1, 2], [1, 1, 1]), "layouts"),
        (lambda f: mi.combine([[1, 2], [1]], [[1, 1], [1]]), "do not match"),
        (lambda f: mi.combine([1, 2], [1, 1], df_complete=0), "df_complete"),
        (lambda f: mi.combine([1, 2], [1, 1]).wald("slope"), "not among the estimates"),
    ],
)
def test_refusals(frames, call, message):
    with pytest.raises(DataError, match=message):
        call(frames)


@pytest.mark.parametrize("dtype", [object, pd.CategoricalDtype(["a", "b", "c"])])
@pytest.mark.parametrize("model", ["y ~ f", lambda rows: smf.ols("y ~ f", rows).fit()])
@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_a_level_that_is_absent_from_one_set(copies, dtype, model):
    copies[2]["f"] = copies[2].f.replace("c", "b")
    sets = mi.Imputations([own.astype({"f": dtype}) for own in copies])
    with pytest.raises(DataError, match=r"(?s)(?=.*f\[T\.c\])(?=.*\b2\b)"):
        mi.pool(sets, model)


@pytest.mark.parametrize(
    ("large", "small", "message"),
    [
        ("chl ~ age", FORMULA, "larger model comes first"),
        ("chl ~ age + hyp", "chl ~ bmi", "not nested"),
        (FORMULA, "bmi ~ age", "different responses"),
        (FORMULA, "chl ~ .", "same model"),
        ("chl ~ age + (1 | hyp)", "chl ~ age", "give `pool` a function"),
    ],
)
def test_models_must_be_nested(frames, large, small, message):
    with pytest.raises(FormulaError, match=message):
        mi.lr_test(mi.Imputations(frames), large, small)


def test_summaries_plots_and_pickles(frames):
    sets = pickle.loads(pickle.dumps(mi.Imputations([frames[:2], frames[2:4]], "nested")))
    assert (len(sets), sets.m, sets.n) == (4, 2, 2)
    pooled = pickle.loads(pickle.dumps(mi.pool(sets, FORMULA)))
    assert "m = 2 nests of n = 2" in str(pooled.summary())
    assert "bmi, hyp = 0" in pooled.wald("hyp + bmi").summary().as_latex()
    [strip] = pooled.plot(terms="bmi").axes
    np.testing.assert_allclose(strip.lines[1].get_xdata(), pooled.conf_int().loc["bmi"])
