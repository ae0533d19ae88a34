"""glmer against answers that were found in other ways."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import special

from bayesglm import datasets, glm, glmer, priors
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._methods.mixed import api
from bayesglm._methods.mixed.sampler import MixedSampler
from common.calibration import slow
from oracles import mixed as oracles

# The sleep study has outliers, and the cattle are overdispersed.
pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
CATTLE = "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"
tiny_data = pytest.mark.filterwarnings("ignore::bayesglm.PriorWarning")


def assert_inclusion(fit, expected, tolerance):
    for term, value in expected.items():
        error = abs(fit.inclusion[term] - value)
        assert error < min(0.02, 4 * fit.inclusion_mcse[term] + tolerance), term


# The references come from quadrature and importance sampling of each model, and are good to 0.005.


def test_dyestuff():
    fit = glmer("Yield ~ 1 + (1 | Batch)", datasets.load("dyestuff"), seed=1)
    assert_inclusion(fit, {"1 | Batch": 0.8949}, 0.005)
    # Quadrature is exact to the digits given here, so a long run must come much closer.
    assert_inclusion(fit.extend(50_000), {"1 | Batch": 0.8949}, 0)


def test_cattle():
    cattle = datasets.load("cattle")
    fit = glmer(CATTLE, cattle, family="binomial", seed=1)
    assert_inclusion(fit, {"factor(period)": 0.9628, "1 | herd": 0.9981}, 0.005)
    largest = glmer(CATTLE, cattle, family="binomial", select=False, seed=1)
    assert largest.draws["sd(1 | herd)"].mean() == pytest.approx(0.72, abs=0.02)


def test_sleep_agrees_with_lme4():
    fit = glmer("Reaction ~ Days + (Days | Subject)", datasets.load("sleep"), seed=1)
    assert abs(fit.params["Intercept"] - 251.405) < 6.825 / 3
    assert abs(fit.params["Days"] - 10.467) < 1.546 / 3
    reml = {"sd(1 | Subject)": 24.741, "sd(Days | Subject)": 5.922, "sigma": 25.592}
    for name, value in reml.items():
        assert fit.draws[name].quantile(0.1) < value < fit.draws[name].quantile(0.9)


def test_kinneys_simulation_finds_the_true_model():
    rng = np.random.default_rng(1)
    subject = np.repeat(np.arange(200), 30)
    x = np.c_[np.ones(len(subject)), rng.uniform(-2, 2, (len(subject), 3))]
    cov = [[0.9, 0.48, 0.06], [0.48, 0.4, 0.1], [0.06, 0.1, 0.1]]
    effects = rng.multivariate_normal(np.zeros(3), cov, 200, method="cholesky")
    y = rng.binomial(1, special.expit(x @ [1, 0, 1, 1] + (x[:, :3] * effects[subject]).sum(1)))
    data = pd.DataFrame(x[:, 1:], columns=["x1", "x2", "x3"]).assign(subject=subject, y=y)
    formula = "y ~ x1 + x2 + x3 + (1 + x1 + x2 + x3 | subject)"
    fit = glmer(formula, data, family="binomial", draws=600, warmup=300, seed=1)
    assert fit.best_model == "y ~ x2 + x3 + (1 + x1 + x2 | subject)"
    assert np.abs(fit.cov_re["subject"].to_numpy()[:3, :3] - np.cov(effects.T)).max() < 0.15


@tiny_data
@pytest.mark.parametrize(
    ("family", "y"), [("gaussian", "y"), ("binomial", "event"), ("poisson", "n")]
)
@pytest.mark.parametrize(
    "prior", [None, priors.hyper_g(), priors.inverse_gamma_g(1, 1), priors.normal(0.5)]
)
def test_without_random_effects_it_is_glm(frame, family, y, prior):
    options = {
        "family": family,
        "prior": prior,
        "model_prior": priors.beta_binomial(1, 2),
        "seed": 1,
    }
    ours, other = (f(f"{y} ~ x1*h + x2 + f", frame, draws=3000, **options) for f in (glmer, glm))
    error = np.hypot(ours.inclusion_mcse, other.inclusion_mcse)
    assert ((ours.inclusion - other.inclusion).abs() < 4 * error + 1e-3).all()
    assert ((ours.params - other.params).abs() < 0.08 * other.bse + 1e-3).all()


def small(rows):
    """a crosses b, c lies within a, and f has three levels within each a."""
    rng, at = np.random.default_rng(3), np.arange(rows)
    data = pd.DataFrame({"a": at * 4 // rows, "b": at % 4, "c": at * 8 // rows, "f": at % 3})
    data["ab"] = data.a * 2 + data.b // 2
    data["h"] = data.b // 2
    data["x"], data["u"] = rng.normal(0.5, 2, rows), rng.normal(size=rows)
    data["w"], data["shift"] = rng.uniform(0.5, 2, rows), rng.normal(0, 0.3, rows)
    effects = rng.normal(0, 0.7, (4, 8))
    eta = effects[0, data.a] * (1 + data.x / 2) + effects[1, data.b] + effects[2, data.c] / 2
    data["eta"] = eta + 0.2 * data.x
    data["y"] = data.eta + rng.normal(size=rows) / np.sqrt(data.w)
    return data


def designs(d):
    """A right side, its fixed terms and its random effects."""
    one, f = np.ones(len(d)), oracles.dummies(d.f)[:, 1:]
    return {
        "slopes": (
            "(x + u | a)",
            {},
            [("1 | a", d.a, one, 0), ("x | a", d.a, d.x, 0), ("u | a", d.a, d.u, 0)],
        ),
        "slope": ("x + (x | a)", {"x": d.x}, [("1 | a", d.a, one, 0), ("x | a", d.a, d.x, 0)]),
        "apart": ("x + (x || a)", {"x": d.x}, [("1 | a", d.a, one, 0), ("x | a", d.a, d.x, 1)]),
        "factor": (
            "factor(f) + (factor(f) | a)",
            {"factor(f)": f},
            [("1 | a", d.a, one, 0), ("factor(f) | a", d.a, f, 0)],
        ),
        "crossed": (
            "x + (1 | a) + (1 | b)",
            {"x": d.x},
            [("1 | a", d.a, one, 0), ("1 | b", d.b, one, 1)],
        ),
        "nested": (
            "(x | a) + (1 | a:c)",
            {},
            [("1 | a", d.a, one, 0), ("x | a", d.a, d.x, 0), ("1 | a:c", d.c, one, 1)],
        ),
        "diamond": (
            "(1 | a) + (1 | h) + (1 | a:h)",
            {},
            [("1 | a", d.a, one, 0), ("1 | h", d.h, one, 1), ("1 | a:h", d.ab, one, 2)],
        ),
    }


PRIORS = {
    "unit": priors.unit_information(),
    "zellner_siow": priors.zellner_siow(),
    "hyper_g": priors.hyper_g(),
}


def assert_agrees(fit, quantity, found, compare_evidence):
    evidence, mean, error = found
    drawn = diagnose(quantity.reshape(4, -1, 1))
    ours, own_error = np.r_[fit.inclusion, drawn.mean], np.r_[fit.inclusion_mcse, drawn.mcse]
    assert error.max() < 0.02
    assert (np.abs(ours - mean) < 4 * np.hypot(error, own_error)).all(), (ours, mean, error)
    if compare_evidence:
        largest = list(evidence)[-1]
        (first, first_error), (second, second_error) = evidence[largest], evidence["1"]
        difference = np.log(fit.bayes_factor(largest, "1")) - (first - second)
        assert abs(difference) < 4 * np.linalg.norm([first_error, second_error, 0.025])


@tiny_data
@pytest.mark.parametrize(
    ("design", "prior"),
    [
        ("slopes", "unit"),
        ("slope", "unit"),
        ("apart", "unit"),
        slow("factor", "unit"),
        ("crossed", "unit"),
        ("nested", "unit"),
        slow("diamond", "unit"),
        ("slope", "zellner_siow"),
        slow("crossed", "hyper_g"),
    ],
)
def test_gaussian_models_against_dense_algebra(design, prior):
    data, re_prior = small(24), (0.6, 1.2)
    right, fixed, effects = designs(data)[design]
    options = {"prior": PRIORS[prior], "re_prior": priors.half_cauchy(*re_prior), "seed": 1}
    fit = glmer(f"y ~ {right}", data, weights="w", offset="shift", draws=10_000, **options)
    y, rng = (data.y - data["shift"]).to_numpy(), np.random.default_rng(0)
    weigh = partial(oracles.gaussian_weights, rng, 6_000, y, data.w.to_numpy())
    found = oracles.average(partial(weigh, prior=prior, re_prior=re_prior), fixed, effects, len(y))
    assert_agrees(fit, fit.draws.sigma.to_numpy(), found, design in ("slopes", "crossed", "factor"))


def respond(data, kind):
    rng, eta = np.random.default_rng(4), data.eta.to_numpy() + data["shift"].to_numpy()
    if kind[0] == "poisson":
        return rng.poisson(np.exp(eta / 2 - 0.3))
    return np.digitize(
        eta + rng.logistic(size=len(eta)), [0] if kind[0] == "binomial" else [-1, 0, 1]
    )


LOGIT, PROBIT = ("binomial", "logit"), ("binomial", "probit")
POISSON, ORDINAL = ("poisson", "log"), ("ordinal", "logit")


@tiny_data
@pytest.mark.parametrize(
    ("kind", "design", "prior", "sampler"),
    [
        (LOGIT, "slope", "unit", "tuned"),
        (LOGIT, "crossed", "unit", "augmented"),
        slow(LOGIT, "factor", 1.0, "untuned"),
        slow(LOGIT, "slopes", "unit", "tuned"),
        (PROBIT, "nested", "unit", "tuned"),
        slow(PROBIT, "slope", "zellner_siow", "untuned"),
        slow(("binomial", "cloglog"), "slope", "unit", "tuned"),
        slow(("binomial", "cloglog"), "crossed", "unit", "untuned"),
        slow(POISSON, "crossed", "unit", "untuned"),
        slow(POISSON, "diamond", "unit", "tuned"),
        (POISSON, "apart", "hyper_g", "tuned"),
        slow(ORDINAL, "slope", "unit", "tuned"),
        slow(("ordinal", "probit"), "crossed", "unit", "untuned"),
    ],
    ids=lambda value: "_".join(value) if isinstance(value, tuple) else None,
)
def test_other_families_against_importance_sampling(monkeypatch, kind, design, prior, sampler):
    """An untuned chain has poor sites, which the corrections must make up for, and it leaps."""
    data, re_prior = small(24), (0.5, 0.7)
    data["y"] = y = respond(data, kind)
    right, fixed, effects = designs(data)[design]
    changes = {"tuned": {}, "untuned": {"adapts": False}, "augmented": {"timid": 2}}[sampler]
    monkeypatch.setattr(api, "MixedSampler", lambda *a: replace(MixedSampler(*a), **changes))
    options = {"prior": PRIORS.get(prior, priors.normal(1.0)), "offset": "shift", "seed": 1}
    options |= {"family": kind[0], "link": kind[1], "re_prior": priors.half_cauchy(*re_prior)}
    fit = glmer(f"y ~ {right}", data, draws=10_000, **options)
    run, offset = fit._posterior.run, data["shift"].to_numpy()
    assert run.states[0].tuning.augmented == (sampler == "augmented")
    assert "hamiltonian" in fit.acceptance or sampler != "untuned"
    weigh = partial(
        oracles.glm_weights, np.random.default_rng(0), 60_000, kind, y, y * 0 + 1, offset
    )
    found = oracles.average(partial(weigh, prior=prior, re_prior=re_prior), fixed, effects, len(y))
    # The first row's linear predictor, above the first threshold if there is one.
    draws = zip(np.concatenate(run.values), np.concatenate(run.bulk), strict=True)
    eta = np.array([fit._problem.linear(*draw)[0] for draw in draws])
    if kind[0] == "ordinal":
        eta -= run.values[..., fit._problem.places.thresholds.start].ravel()
    assert_agrees(fit, np.tanh(eta), found, design == "slope" or sampler == "untuned")


@tiny_data
def test_listed_models_agree_with_the_chain():
    data, formula = small(24), "y ~ x + (x | a)"
    whole = glmer(formula, data, draws=20_000, seed=1).models.set_index("model").probability
    listed = ["x", "(x | a)", "x + 1 | a"]
    fit = glmer(formula, data, models=listed, seed=1)
    expected = whole[["x", "1 | a + x | a", "x + 1 | a"]]
    found = fit.models.set_index("model").probability
    assert np.abs(found - expected / expected.sum()).max() < 0.02
    assert len(found) == 3
    assert len(fit.extend(100).draws) == len(fit.draws) + 400
    assert fit.predict().notna().all()
