"""The default priors give way where they would fight the data, and nowhere else."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import (
    DataError,
    DataWarning,
    PriorWarning,
    bic,
    cgm,
    datasets,
    ggm,
    glm,
    glmer,
    loglin,
    mi,
    priors,
)
from common.calibration import slow
from oracles.loglinear import table

FIRST, HEAVY = priors.unit_information(), priors.zellner_siow()
SPARSE = priors.beta_binomial(1, 1)
GROUP = np.arange(14).repeat(5)
short = pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning")


def assert_near_likelihood(fit, likelihood, names):
    """Within a third of a standard error, and with about that standard error."""
    assert (abs(fit.params - likelihood.params)[names] < likelihood.bse[names] / 3).all()
    np.testing.assert_allclose(fit.bse[names], likelihood.bse[names], rtol=0.2)


def strong(family, rows=40):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": np.resize([0, 1], rows), "z": rng.normal(size=rows)})
    mean = np.exp(1 + 5 * data.x)
    responses = {
        "gaussian": lambda: rng.normal(mean),
        "poisson": lambda: rng.poisson(mean),
        "gamma": lambda: rng.gamma(20, mean / 20),
        "binomial": lambda: rng.binomial(2000, mean / 500) / 2000,
    }
    options = {"weights": np.full(rows, 2000)} if family == "binomial" else {}
    return data.assign(y=responses[family]()), {"family": family, **options}


@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
@pytest.mark.parametrize("rows", [40, 4000])
def test_strong_effects_are_not_shrunk(family, rows):
    data, options = strong(family, rows)
    fit = glm("y ~ x + z", data, seed=0, **options)
    assert_near_likelihood(fit, bic("y ~ x", data, select=False, **options), ["x"])
    assert fit.median_model == "y ~ x"
    if rows == 40:
        assert fit.prior == HEAVY
        assert "zellner_siow(), since unit_information(k=1) would" in str(fit.summary())


def test_many_trials_need_no_other_prior():
    """Each trial counts in g, so the prior is as weak as the data are strong."""
    data, options = strong("binomial")
    fit = glm("y ~ x + z", data, seed=0, **options)
    assert fit.prior == FIRST
    assert_near_likelihood(fit, bic("y ~ x", data, select=False, **options), ["x"])


def test_the_oldest_doctors():
    doctors, formula = datasets.load("doctors"), "deaths ~ factor(age) + smoke"
    fit = glm(formula, doctors, family="poisson", exposure="py", seed=0)
    likelihood = bic(formula, doctors, family="poisson", exposure="py", select=False)
    assert np.exp(likelihood.params["factor(age)[T.75]"]) == pytest.approx(40.5, abs=0.1)
    assert_near_likelihood(fit, likelihood, ["factor(age)[T.75]"])


def test_a_high_r_squared_keeps_sigma_and_the_lesser_term():
    x, z, noise = np.random.default_rng(1).normal(size=(3, 25))
    fit = glm("y ~ x + z", {"x": x, "z": z, "y": 20 * x + 0.4 * z + 0.2 * noise})
    assert fit.draws.sigma.median() == pytest.approx(0.2 * noise.std(ddof=1), rel=0.15)
    assert fit.inclusion["z"] > 0.99


def test_a_term_that_an_enormous_one_overshadows_is_named():
    x, z, noise = np.random.default_rng(1).normal(size=(3, 100))
    noise -= z * np.polyfit(z, noise, 1)[0]
    data = {"x": x, "z": z, "y": 1e5 * x + 0.4 * z + noise}
    with pytest.warns(PriorWarning, match="counts against 'z'"):
        assert glm("y ~ x + z", data).inclusion["z"] < 0.5
    assert glm("y ~ x + z", data, keep="z").params["z"] == pytest.approx(0.4, abs=0.02)


def test_a_signal_that_only_two_terms_together_show():
    x, gap, noise = np.random.default_rng(1).normal(size=(3, 40))
    assert glm("y ~ a + b", {"a": x, "b": x + gap / 100, "y": gap + noise / 50}).prior == HEAVY


def test_twins_do_not_hide_a_strong_signal():
    x, gap, noise = np.random.default_rng(1).normal(size=(3, 40))
    assert glm("y ~ a + b", {"a": x, "b": x + gap / 1e4, "y": x + noise / 50}).prior == HEAVY


def test_only_the_listed_models_count():
    a, b, noise = np.random.default_rng(1).normal(size=(3, 40))
    data = {"a": a, "b": b, "y": a + b + noise / 50}
    assert glm("y ~ a + b", data, models=["a", "b"]).prior == FIRST
    assert glm("y ~ a + b", data, models=["a", "a + b"]).prior == HEAVY


@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
@pytest.mark.parametrize(
    ("formula", "name", "family"),
    [
        ("log(y) ~ .", "crime", "gaussian"),
        ("low ~ .", "birthweight", "binomial"),
        ("breaks ~ wool*tension", "warpbreaks", "poisson"),
        ("breaks ~ wool*tension", "warpbreaks", "negative_binomial"),
    ],
)
def test_ordinary_data_keep_the_first_choice(formula, name, family):
    options = {"family": family, "seed": 0, "draws": 1000}
    fit = glm(formula, datasets.load(name), **options)
    assert (fit.prior, fit.model_prior) == (FIRST, priors.uniform())
    assert "since" not in str(fit.summary())
    named = glm(formula, datasets.load(name), prior=FIRST, model_prior=priors.uniform(), **options)
    pd.testing.assert_frame_equal(fit.draws, named.draws, check_exact=True)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_passing_the_priors_back_gives_the_same_fit(family):
    data, options = strong(family)
    fit = glm("y ~ x + z", data, seed=0, **options)
    again = glm("y ~ x + z", data, prior=fit.prior, model_prior=fit.model_prior, seed=0, **options)
    pd.testing.assert_frame_equal(fit.draws, again.draws, check_exact=True)
    assert fit.extend(10).prior == HEAVY
    assert "since" in str(fit.extend(10).summary())
    assert bic("y ~ x + z", data, **options).prior is None


@pytest.mark.parametrize("prior", [FIRST, priors.normal(0.05)], ids=str)
def test_a_named_prior_is_obeyed_and_warns(prior):
    data, options = strong("poisson")
    with pytest.warns(PriorWarning, match="conflicts with the data.* standard errors"):
        fit = glm("y ~ x + z", data, prior=prior, seed=0, **options)
    assert fit.prior == prior
    assert fit.params["x"] < 4.5


def test_a_named_prior_that_narrows_an_interval_warns():
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(30, 2)), columns=["x", "y"])
    data["y"] -= data.x * np.polyfit(data.x, data.y, 1)[0]
    with pytest.warns(PriorWarning, match="narrow an interval"):
        glm("y ~ x", data, prior=priors.normal(0.1), select=False, seed=0)


@pytest.mark.parametrize(
    ("family", "y"),
    [
        ("binomial", [0] * 20 + [1] * 20),
        ("binomial", [0] * 20 + [0, 1] * 10),
        ("poisson", [0] * 20 + [1, 2, 0, 3] * 5),
    ],
)
def test_separation_is_no_conflict(family, y):
    data = {"x": np.arange(40) >= 20, "y": y}
    with pytest.warns(DataWarning, match="separation"):
        assert glm("y ~ x", data, family=family, seed=0).prior == FIRST


def test_a_level_of_zeros_does_not_hide_a_conflict():
    means = np.repeat([0, 5, 500], 12)
    data = {"f": np.repeat(list("cab"), 12), "y": np.random.default_rng(1).poisson(means)}
    with pytest.warns(DataWarning, match="separation"):
        fit = glm("y ~ f", data, family="poisson", seed=0)
    assert fit.params["f[T.b]"] == pytest.approx(np.log(100), abs=2.5 * fit.bse["f[T.b]"])


@short
@pytest.mark.filterwarnings("ignore:The formula has .* more than these data can support")
@pytest.mark.parametrize(
    ("family", "effect", "prior"),
    [
        ("gaussian", 0, FIRST),
        ("gaussian", 30, HEAVY),
        slow("poisson", 0, FIRST),
        slow("poisson", 1, HEAVY),
    ],
)
def test_more_columns_than_rows(family, effect, prior):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(50, 70))).add_prefix("x")
    eta = 3 + effect * (data.x0 - data.x1 + data.x2)
    data["y"] = rng.normal(eta) if family == "gaussian" else rng.poisson(np.exp(eta))
    fit = glm("y ~ .", data, family=family, seed=0, draws=300, chains=2)
    assert (fit.prior, fit.model_prior) == (prior, SPARSE)
    assert list(fit.inclusion.index[fit.inclusion > 0.5]) == ["x0", "x1", "x2"][: 3 * bool(effect)]
    assert "more columns than rows" in str(fit.summary())


@short
@pytest.mark.filterwarnings("ignore:With 100 selectable terms")
@pytest.mark.parametrize(("terms", "expected"), [(100, priors.uniform()), (101, SPARSE)])
def test_over_a_hundred_terms(terms, expected):
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(400, terms + 1))).add_prefix("x")
    assert bic("x0 ~ .", data, draws=20, warmup=20, seed=0).model_prior == expected


def test_a_long_chain_of_variables_has_few_false_edges():
    values = np.random.default_rng(1).normal(size=(100, 18))
    for at in range(1, 18):
        values[:, at] = 0.6 * values[:, at - 1] + 0.8 * values[:, at]
    fit = ggm("~ .^2", pd.DataFrame(values).add_prefix("v"), seed=0)
    gaps = [abs(int(a[1:]) - int(b[1:])) for a, b in fit.graph().edges]
    assert fit.model_prior == SPARSE
    assert gaps.count(1) == 17
    assert len(gaps) <= 20


@short
def test_small_cells_in_a_mixed_graph_warn():
    cells = table(0, A=["f", "m"], B=["a", "b", "c"], row=4)[["A", "B"]]
    data = cells.assign(x=np.random.default_rng(1).normal(size=24))
    with pytest.warns(PriorWarning, match="24 rows in 6 cells"):
        cgm("~ .^2", data, seed=0, draws=10)
    cautious = cgm("~ .^2", data, model_prior=priors.bernoulli(0.2), seed=0)
    assert not cautious.graph().edges


def grouped_data(family, effect, sd, seed=1):
    rng, treated = np.random.default_rng(seed), GROUP % 2
    eta = sd * rng.normal(size=14)[GROUP] + effect * treated
    y = rng.poisson(200 * np.exp(eta)) if family == "poisson" else rng.normal(eta)
    return pd.DataFrame({"y": y, "g": GROUP, "t": treated})


@pytest.mark.parametrize(
    ("family", "effect", "sd"),
    [("poisson", 1, 0.3), ("gaussian", 500, 100), ("gaussian", 100, 100), ("gaussian", 3e4, 1e4)],
)
def test_a_treatment_given_to_whole_groups(family, effect, sd):
    """The design is balanced, so a t test on the groups' means is as good as exact."""
    data = grouped_data(family, effect, sd)
    means = data.groupby("g").mean()
    likelihood = bic("log(y) ~ t" if family == "poisson" else "y ~ t", means, select=False)
    fit = glmer("y ~ t + (1 | g)", data, family=family, keep="t", seed=0)
    assert fit.prior != FIRST
    assert fit.params["t"] == pytest.approx(likelihood.params["t"], abs=0.5 * likelihood.bse["t"])
    assert fit.bse["t"] == pytest.approx(likelihood.bse["t"], rel=0.3)
    again = glmer("y ~ t + (1 | g)", data, family=family, keep="t", prior=fit.prior, seed=0)
    pd.testing.assert_frame_equal(fit.draws, again.draws, check_exact=True)


@pytest.mark.parametrize("sd", [100, 1e4])
def test_groups_far_apart_do_not_hide_an_effect_within_them(sd):
    data, x = grouped_data("gaussian", 4 * sd, sd), np.resize([-2, -1, 0, 1, 2], 70)
    data = data.assign(x=x, y=data.y + 0.35 * x)
    within = bic("y ~ x + factor(g)", data, select=False)
    assert 3 < within.params["x"] / within.bse["x"] < 4.5
    fit = glmer("y ~ t + x + (1 | g)", data, seed=0)
    assert fit.median_model == "y ~ t + x + (1 | g)"
    assert fit.params["x"] == pytest.approx(within.params["x"], abs=0.5 * within.bse["x"])


@short
def test_the_choice_in_glmer_ignores_the_seed():
    data = grouped_data("gaussian", 5, 2)
    fits = [glmer("y ~ t + (1 | g)", data, seed=seed, draws=10) for seed in range(3)]
    assert len({(fit._prior_text, *fit.checks.statistic) for fit in fits}) == 1


@short
def test_ordinary_and_separated_groups_keep_the_first_choice(grouped):
    assert glmer("y ~ x + u + (1 | g)", grouped, seed=0, draws=10).prior == FIRST
    for separated in (grouped.x > 0, grouped.event & (grouped.f != "a")):
        data = grouped.assign(event=separated)
        fit = glmer("event ~ x + f + (1 | g)", data, family="binomial", seed=0, draws=10)
        assert fit.prior == FIRST


@short
def test_a_perfect_fit_among_groups_warns(grouped):
    with pytest.warns(PriorWarning, match="fits perfectly"):
        assert glmer("I(2*x) ~ x + (1 | g)", grouped, seed=0, draws=10).checks.empty


@short
def test_a_normal_prior_with_no_fixed_column(grouped):
    fit = glmer("y ~ 0 + (1 | g)", grouped, prior=priors.normal(1), seed=0, draws=100)
    assert fit.inclusion["1 | g"] > 0.9


@short
def test_a_heavy_tail_that_is_still_too_tight_warns():
    with pytest.warns(PriorWarning, match="between groups.*priors.normal"):
        glmer("y ~ t + (1 | g)", grouped_data("gaussian", 3e4, 1e4), prior=HEAVY, seed=0, draws=10)


@pytest.mark.filterwarnings("ignore:The synthetic .y. is nearly the real one")
def test_synthetic_copies():
    data, _ = strong("gaussian")
    fit = mi.select("y ~ x + z", mi.synthesize(data, "y", seed=0), seed=0)
    assert fit.prior == HEAVY
    assert fit.draws.sigma.median() == pytest.approx(1, abs=0.35)
    assert fit.checks.passed.all()


def sparse_lists(seed):
    cells = table(0, S1=2, S2=2, S3=2, region=25)
    on = cells[["S1", "S2", "S3"]] == 1
    counts = np.random.default_rng(seed).multinomial(1500, np.where(on, 0.1, 0.9).prod(1) / 25)
    return cells.assign(count=np.where(on.any(axis=1), counts, np.nan))


def test_many_regions_do_not_shrink_a_total():
    data, formula = sparse_lists(1), "count ~ S1 + S2 + S3 + region"
    fit, likelihood = loglin(formula, data, seed=0), loglin(formula, data, method="bic").total()
    assert fit.prior == priors.separate_scales()
    assert "would move the total" in str(fit.summary())
    assert fit.total().median == pytest.approx(likelihood.median, abs=likelihood.sd / 3)
    again = loglin(formula, data, prior=fit.prior, seed=0)
    pd.testing.assert_frame_equal(fit.draws, again.draws, check_exact=True)
    with pytest.warns(PriorWarning, match="move the total"):
        shrunk = loglin(formula, data, prior=priors.inverse_gamma_g(), seed=0)
    assert shrunk.total().median < likelihood.median - likelihood.sd


@pytest.mark.parametrize("zeros", [None, {"A": 1, "B": 0}])
def test_many_levels_do_not_shrink_a_main_effect(zeros):
    data = table(np.random.default_rng(1).poisson(np.repeat([20, 2], 40)), A=2, B=40)
    data.loc[40, "count"] *= zeros is None
    fit = loglin("count ~ A + B", data, zeros=zeros, seed=0)
    likelihood = loglin("count ~ A + B", data, zeros=zeros, method="bic")
    assert fit.prior == priors.separate_scales()
    assert_near_likelihood(fit, likelihood, ["A[S.0]"])


def test_many_levels_do_not_shrink_an_interaction():
    means = np.repeat([8, 0.8, 0.8, 8], 20)
    data = table(np.random.default_rng(1).poisson(means), A=2, B=2, C=20)
    fit = loglin("count ~ A*B + C", data, seed=0)
    likelihood = loglin("count ~ A*B + C", data, method="bic")
    assert "would move an interaction" in " ".join(str(fit.summary()).split())
    assert_near_likelihood(fit, likelihood, ["A[S.0]:B[S.0]"])


@short
@pytest.mark.parametrize("name", ["heart", "spina_bifida", "death_penalty"])
def test_ordinary_tables_keep_the_first_choice(name):
    fit = loglin("count ~ .^2", datasets.load(name), seed=0, draws=10, warmup=0)
    assert fit.prior == priors.inverse_gamma_g()


@pytest.mark.parametrize("function", [glm, glmer])
def test_separate_scales_is_for_tables(function, grouped):
    with pytest.raises(DataError, match="prior must be one of"):
        function("y ~ x", grouped, prior=priors.separate_scales())
