"""Mixed models with a dispersion on a log link, and the complementary log-log link."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, special, stats

from bayesglm import DataError, DataWarning, FitWarning, glm, glmer, priors
from bayesglm._core.sampling.diagnostics import diagnose
from common.calibration import slow
from common.defaults import FIRST, short
from common.paths import ROOT
from oracles import mixed as oracles

NAMES = {"negative_binomial": "alpha", "gamma": "dispersion"}
IN_R = ROOT / "tests" / "data" / "mixed_in_r"
BRIEF = {"draws": 300, "warmup": 150, "chains": 2, "seed": 1}
PER_ROW = {"weights": "w", "freq_weights": "k", "offset": "shift"}


def simulated(family, groups, size, level=1.5, sd=0.5, dispersion=0.4, slope=0.3):
    rng, g = np.random.default_rng(1), np.arange(groups).repeat(size)
    x, shift = rng.normal(0, [[1], [0.3]], (2, len(g)))
    mean = np.exp(level + slope * x + shift + sd * rng.normal(size=groups)[g])
    y = rng.gamma(1 / dispersion, mean * dispersion)
    data = pd.DataFrame({"y": y if family == "gamma" else rng.poisson(y), "x": x, "g": g})
    return data.assign(shift=shift, w=rng.uniform(0.5, 2, len(g)), k=1 + (rng.random(len(g)) < 0.2))


@pytest.mark.filterwarnings("ignore::bayesglm.PriorWarning", "ignore::bayesglm.FitWarning")
@pytest.mark.filterwarnings("ignore:.*random coefficients for")
@pytest.mark.parametrize(
    ("family", "size", "alpha", "draws"),
    [
        ("gamma", 2, None, 5_000),
        ("negative_binomial", 2, None, 5_000),
        slow("negative_binomial", 2, 0.3, 50_000),
        slow("negative_binomial", 1, None, 50_000),
        slow("gamma", 2, None, 50_000),
    ],
)
def test_dispersed_models_against_quadrature(family, size, alpha, draws):
    data = simulated(family, 14 // size, size)
    exact = oracles.dispersed_quadrature(family, data, alpha)
    evidence, roots = np.array(list(exact.values())).T
    shares = special.softmax(evidence)
    chosen = sm.families.NegativeBinomial(alpha=alpha) if alpha else family
    fit = glmer("y ~ x + (1 | g)", data, family=chosen, prior=FIRST, draws=draws, seed=1, **PER_ROW)
    for term, found in fit.inclusion.items():
        expected = shares @ [term in model for model in exact]
        assert abs(found - expected) < 4 * fit.inclusion_mcse[term] + 0.001
    if alpha:
        assert "alpha" not in fit.draws
    else:
        root = diagnose(np.sqrt(fit.draws[NAMES[family]].to_numpy()).reshape(4, -1, 1))
        assert abs(root.mean[0] - shares @ roots) < 4 * root.mcse[0] + 0.001
    factor = np.log(fit.bayes_factor("x + 1 | g", "1"))
    assert factor == pytest.approx(exact["x + 1 | g"][0] - exact["1"][0], abs=0.1)


@pytest.mark.parametrize(
    ("family", "left"),
    [
        slow("negative_binomial", "count"),
        slow("gamma", "amount"),
        ("binomial", "cbind(hits, 4 - hits)"),
    ],
)
def test_estimates_agree_with_lme4(family, left):
    data, theirs = pd.read_csv(IN_R / "data.csv"), pd.read_csv(IN_R / "figures.csv", index_col=0)
    link, theirs = "cloglog" if family == "binomial" else None, theirs.loc[family]
    formula = f"{left} ~ x + offset(log(time)) + (1 | g)"
    fit = glmer(formula, data, family=family, link=link, select=False, seed=1)
    for name in ("Intercept", "x"):
        assert abs(fit.params[name] - theirs[name]) < fit.bse[name] / 3
    assert fit.bse["x"] == pytest.approx(theirs.se_x, rel=0.1)
    truths = {"sd(1 | g)": theirs.sd_by_pql if family == "gamma" else theirs.sd}
    truths |= {NAMES[family]: theirs.dispersion} if family in NAMES else {}
    for name, value in truths.items():
        assert fit.draws[name].quantile(0.025) < value < fit.draws[name].quantile(0.975)


@pytest.mark.calibration
@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
@pytest.mark.parametrize("prior", [FIRST, priors.hyper_g(), priors.normal(0.5)])
@pytest.mark.parametrize("family", NAMES)
def test_a_dispersion_without_random_effects_is_that_of_glm(family, prior):
    data, name = simulated(family, 10, 3, sd=0), NAMES[family]
    options = {"family": family, "prior": prior, "draws": 5000, "seed": 1, **PER_ROW}
    ours, other = (
        fit("y ~ x + g", data.assign(w=5 * data.w**3), **options) for fit in (glmer, glm)
    )
    error = np.hypot(ours.inclusion_mcse, other.inclusion_mcse)
    assert ((ours.inclusion - other.inclusion).abs() < 4 * error + 1e-3).all()
    assert abs(ours.draws[name].mean() - other.draws[name].mean()) < 0.06 * other.draws[name].std()
    assert ours._facts()["Dispersion prior"] == other._facts()["Dispersion prior"]


@pytest.mark.calibration
@pytest.mark.parametrize("family", NAMES)
def test_chains_mix_where_the_dispersion_rivals_an_sd(family):
    data = simulated(family, 300, 2, level=3, sd=0.3)
    fit = glmer("y ~ x + (1 | g)", data, family=family, offset="shift", select=False, seed=1)
    pair = ["sd(1 | g)", NAMES[family]]
    assert fit.draws[pair].corr().iloc[0, 1] < -0.4
    assert fit.diagnostics.ess[pair].min() > 500


@pytest.mark.calibration
@pytest.mark.parametrize(("sd", "dispersion"), [(4, 15), (1e-4, 1e-8)])
def test_extreme_dispersions_are_found(sd, dispersion):
    data = simulated("gamma", 40, 3, sd=sd, dispersion=dispersion)
    fit = glmer("y ~ x + (1 | g)", data, family="gamma", offset="shift", seed=1)
    for name, truth in {"sd(1 | g)": sd, "dispersion": dispersion}.items():
        assert fit.draws[name].quantile(0.001) < truth < fit.draws[name].quantile(0.999)


@short
@pytest.mark.parametrize("family", NAMES)
def test_a_new_groups_density_uses_each_draws_dispersion(family):
    fit = glmer("y ~ x + (1 | g)", simulated(family, 12, 5), family=family, **BRIEF)
    draws = fit.draws
    dispersion, sd = draws[NAMES[family]], draws["sd(1 | g)"]

    def density(z):
        mean = np.exp(draws.Intercept + draws.x + sd * z)
        if family == "gamma":
            own = stats.gamma.pdf(9, 1 / dispersion, scale=mean * dispersion)
        else:
            own = stats.nbinom.pmf(9, 1 / dispersion, 1 / (1 + dispersion * mean))
        return own.mean() * stats.norm.pdf(z)

    expected = np.log(integrate.quad(density, -8, 8)[0])
    assert fit.logpdf({"y": [9], "x": [1], "g": [99]})[0] == pytest.approx(expected, abs=1e-3)
    assert NAMES[family] in str(fit.summary())


@short
def test_overdispersed_counts_are_sent_to_the_negative_binomial():
    data = simulated("negative_binomial", 20, 8)
    with pytest.warns(FitWarning, match="family='negative_binomial'"):
        glmer("y ~ x + (1 | g)", data, family="poisson", offset="shift", **BRIEF)
    fit = glmer("y ~ x + (1 | g)", data, family="negative_binomial", offset="shift", **BRIEF)
    assert fit.checks.passed.all()


@short
@pytest.mark.calibration
def test_zeros_in_small_groups_warn_only_if_they_are_too_many():
    data = simulated("negative_binomial", 1000, 2, level=2, sd=1, dispersion=1)
    options = {"family": "negative_binomial", "offset": "shift", **BRIEF}
    assert glmer("y ~ x + (1 | g)", data, **options).checks.passed.all()
    data = simulated("negative_binomial", 40, 10, level=3)
    with pytest.warns(FitWarning, match="too many zeros"):
        glmer("y ~ x + (1 | g)", data.assign(y=data.y * (data.index % 4 > 0)), **options)


@short
def test_zeros_in_pairs_do_not_warn_with_a_fixed_alpha():
    data = simulated("negative_binomial", 2000, 2, level=2, sd=1, dispersion=1)
    family, brief = sm.families.NegativeBinomial(alpha=1), {"draws": 4, "warmup": 0, "chains": 1}
    zeros = glmer("y ~ x + (1 | g)", data, family=family, offset="shift", **brief).checks.loc[
        "zeros"
    ]
    assert zeros.passed
    assert zeros.statistic == pytest.approx(1, abs=0.05)


@short
def test_groups_that_cannot_be_told_from_the_dispersion():
    data = simulated("negative_binomial", 20, 1).assign(y=lambda d: d.y + 1)
    with pytest.warns(DataWarning, match="hardly tell"):
        glmer("y ~ (1 | g)", data, family="negative_binomial", **BRIEF)
    with pytest.raises(DataError, match="one observation in each group"):
        glmer("y ~ (1 | g)", data, family="gamma")
    with pytest.raises(DataError, match="never varies"):
        glmer("I(y / 100) ~ (1 | g)", pd.concat([data, data]), family="gamma")
