"""The results of glmer: effects, predictions, formulas, summaries and plots."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesglm import DataError, DataWarning, datasets, glmer

# The sleep study has outliers, and the cattle are overdispersed.
pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")


@pytest.fixture(scope="module")
def sleep():
    return datasets.load("sleep")


@pytest.fixture(scope="module")
def fit(sleep):
    return glmer("Reaction ~ Days + (Days | Subject)", sleep, seed=1)


def test_effects_agree_with_lme4(fit):
    effects = fit.random_effects["Subject"]
    assert effects.columns.tolist() == ["Intercept", "Days"]
    modes = np.array([[2.259, 9.199], [-40.399, -8.620], [34.890, 8.628]])
    sds = np.array([12.07, 2.30])
    assert (np.abs(effects.loc[[308, 309, 337]].to_numpy() - modes) < sds / 3).all()


def test_cov_re_is_the_mean_of_the_draws(fit):
    first, second = fit.draws["sd(1 | Subject)"], fit.draws["sd(Days | Subject)"]
    cross = (first * second * fit.draws["cor(1, Days | Subject)"]).mean()
    expected = [[(first**2).mean(), cross], [cross, (second**2).mean()]]
    assert fit.cov_re["Subject"].to_numpy() == pytest.approx(np.array(expected))


def test_predictions_for_known_groups_and_the_population(fit, sleep):
    population = fit.params["Intercept"] + fit.params["Days"] * sleep.Days
    own = fit.random_effects["Subject"].loc[sleep.Subject].set_axis(sleep.index)
    known = population + own.Intercept + own.Days * sleep.Days
    assert fit.predict(sleep[["Days"]], random=False).to_numpy() == pytest.approx(population)
    assert fit.predict(sleep).to_numpy() == pytest.approx(known)
    assert fit.fittedvalues.to_numpy() == pytest.approx(known)
    assert fit.resid.to_numpy() == pytest.approx(sleep.Reaction - known)
    with pytest.raises(DataError, match="random=False"):
        fit.predict(sleep[["Days"]])
    with pytest.warns(DataWarning, match="only by type, case or spaces"):
        fit.predict({"Days": [1], "Subject": ["308"]})


@pytest.mark.parametrize("kind", ["credible", "prediction"])
def test_a_new_group_draws_from_the_population(fit, kind):
    d, day = fit.draws, 7
    first, second = d["sd(1 | Subject)"], day * d["sd(Days | Subject)"]
    variance = first**2 + second**2 + 2 * first * second * d["cor(1, Days | Subject)"]
    mixture = stats.norm(
        d.Intercept + day * d.Days, np.sqrt(variance + (kind == "prediction") * d.sigma**2)
    )
    row = fit.predict_interval({"Days": [day], "Subject": [0]}, kind=kind, alpha=0.1).iloc[0]
    shares = [mixture.cdf(row.lower).mean(), mixture.sf(row.upper).mean()]
    assert shares == pytest.approx([0.05, 0.05], abs=4 * np.sqrt(0.05 * 0.95 / len(d)))
    assert row["mean"] == pytest.approx(mixture.mean().mean())


def test_a_new_herd_is_averaged_on_the_scale_of_the_response():
    formula = "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"
    fit = glmer(formula, datasets.load("cattle"), family="binomial", seed=1)
    nodes, weights = special.roots_hermitenorm(30)
    level, sd = fit.draws.Intercept.to_numpy(), fit.draws["sd(1 | herd)"].to_numpy()
    expected = (
        special.expit(level[:, None] + sd[:, None] * nodes) @ weights / weights.sum()
    ).mean()
    herd = {"period": [1], "herd": [99]}
    assert fit.predict(herd)[0] == pytest.approx(expected, abs=0.003)
    typical = fit.predict(herd, random=False)[0]
    assert typical == pytest.approx(special.expit(level).mean(), abs=0.001)
    assert typical < expected - 0.01


def test_nested_groups_are_known_level_by_level(grouped):
    fit = glmer("y ~ (1 | site/g)", grouped, select=False, seed=1)
    site, group = grouped.site[0], grouped.g[0]
    new = pd.DataFrame({"site": [site, site, 99], "g": [group, "other", group]})
    outer = fit.random_effects["site"].Intercept[site]
    inner = fit.random_effects["site:g"].Intercept[site, group]
    expected = fit.params.Intercept + np.array([outer + inner, outer, 0])
    assert fit.predict(new).to_numpy() == pytest.approx(expected)
    assert fit.predict_interval(new).eval("upper - lower").is_monotonic_increasing


def test_an_exposure_scales_predictions():
    cattle = datasets.load("cattle")
    fit = glmer("incidence ~ (1 | herd)", cattle, family="poisson", exposure="size", seed=1)
    doubled = fit.predict(cattle.assign(size=2 * cattle["size"]))
    assert doubled.to_numpy() == pytest.approx(2 * fit.fittedvalues)
    assert fit.fittedvalues.sum() == pytest.approx(cattle.incidence.sum(), rel=0.01)


def test_a_check_finds_counts_that_vary_too_much(grouped):
    rng = np.random.default_rng(0)
    data = grouped.assign(n=rng.poisson(np.exp(2 + grouped.u / 2)))
    short, whole = (
        glmer(f"n ~ {right} + (1 | g)", data, family="poisson", seed=1) for right in ("x", "u")
    )
    assert short.ppc().pvalue < 0.001 < 0.02 < whole.ppc().pvalue


def test_ordinal_predictions(grouped):
    fit = glmer("grade ~ x + (1 | g)", grouped, family="ordinal", link="probit", seed=1)
    table, d = fit.predict({"x": [1.5]}, random=False), fit.draws
    assert table.columns.tolist() == ["low", "middle", "high"]
    below = [special.ndtr(d[cut] - 1.5 * d.x).mean() for cut in ("low/middle", "middle/high")]
    assert table.iloc[0].cumsum().to_numpy() == pytest.approx([*below, 1], abs=0.002)
    shares = grouped.grade.value_counts(normalize=True, sort=False)
    assert fit.predict().mean().to_numpy() == pytest.approx(shares, abs=0.02)
    assert fit.fittedvalues.to_numpy() == pytest.approx(fit.predict() @ np.arange(1, 4))
    limits = fit.predict_interval(kind="prediction")[["lower", "upper"]]
    assert set(limits.to_numpy().ravel()) == {1, 2, 3}
    assert 0.05 < fit.ppc("deviance").pvalue < 0.95


def test_the_best_model_refits_with_the_same_columns(grouped):
    """Without its intercept, a factor's slopes would gain the reference level."""
    effects = np.random.default_rng(1).normal(0, 3, (20, 3)) * [0, 1, 1]
    codes = pd.factorize(grouped.g)[0], pd.factorize(grouped.f, sort=True)[0]
    data = grouped.assign(y=grouped.noise + effects[codes])
    fit = glmer("y ~ u + (f | g)", data, seed=1)
    assert fit.best_model == "y ~ 1 + (0 + dummy(f) | g)"
    alone = glmer(fit.best_model, data, select=False, seed=2)
    assert alone.cov_re["g"].shape == (2, 2)
    assert (alone.predict() - fit.predict(model="best")).abs().max() < 0.05
    assert fit.bayes_factor(fit.best_model, "1") > 1e6


def test_bayes_factors_allow_for_marginality(grouped):
    """Of the five fixed parts, three have x. Random effects are free, so their prior odds are 1."""
    fit = glmer("noise ~ x*u + (x | g)", grouped, seed=1)
    odds = fit.inclusion / (1 - fit.inclusion)
    assert fit.bayes_factor("x") == pytest.approx(odds["x"] / (3 / 2))
    assert fit.bayes_factor("x | g") == pytest.approx(odds["x | g"])
    probability = fit.models.set_index("model").probability
    expected = probability["1 | g"] / probability["1"]
    assert fit.bayes_factor("(1 | g)", "1") == pytest.approx(expected, rel=0.15)


def test_the_summary(fit):
    summary = fit.summary()
    for phrase in ("Subject (18)", "half_cauchy", "sd(Days | Subject)", "cor(1, Days | Subject)"):
        assert phrase in str(summary)
    assert "sd(Days | Subject)" in summary._repr_html_()
    assert "Random effects" in summary.as_latex()


@pytest.mark.parametrize(
    "kind",
    ["inclusion", "models", "coef", "size", "trace", "running", "autocorrelation", "residuals"],
)
def test_the_usual_plots(fit, kind):
    figure = fit.plot(kind)
    figure.canvas.draw()
    assert figure.axes[0].has_data()
    plt.close(figure)


def test_the_caterpillar_is_sorted(fit):
    assert len(fit.plot("caterpillar").axes) == 2
    (ax,) = fit.plot("caterpillar", terms="Days | Subject").axes
    expected = fit.random_effects["Subject"].Days.sort_values()
    assert [label.get_text() for label in ax.get_yticklabels()] == list(map(str, expected.index))
    assert ax.lines[0].get_xdata() == pytest.approx(expected.to_numpy())
    with pytest.raises(DataError, match="no random effect to plot"):
        fit.plot("caterpillar", terms="Days")
    plt.close("all")
