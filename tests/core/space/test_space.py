"""Marginality, `keep`, `models` and the model priors."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from bayesglm import DataError, FormulaError, PriorWarning, bic, glm, priors
from bayesglm._core.space.counting import ModelCounter

FORMULA = "y ~ x2*f*h + x3"


def term_sets(fit):
    return [set(model.split(" + ")) - {"1"} for model in fit.models.model]


@pytest.mark.parametrize(
    ("formula", "keep", "count"),
    [
        ("y ~ x1*x2", None, 5),
        ("y ~ x1*x2*x3", None, 19),
        ("y ~ x1*x2*x3*w", None, 167),
        ("y ~ x1*x2*x3", "x2:x1", 6),
        ("y ~ x1*x2*x3", ["x1", "x2 + x3"], 9),
        ("y ~ x1 + x1:x2", None, 3),
        ("y ~ x1 + x2", ".", 1),
        ("y ~ x1", None, 2),
        ("y ~ 1", None, 1),
    ],
)
def test_number_of_models(frame, formula, keep, count):
    fit = bic(formula, frame, keep=keep)
    assert len(fit.models) == ModelCounter(fit._space.layout).total() == count
    assert fit.models.probability.sum() == pytest.approx(1)
    assert bic(fit.median_model, frame, select=False).method == "enumeration"


@pytest.mark.parametrize("method", ["enumeration", "mcmc"])
@pytest.mark.parametrize(
    ("prior", "log_prior"),
    [
        (priors.bernoulli(0.8), lambda terms: len(terms) * np.log(4)),
        (priors.bernoulli({"h:f": 0.9}), lambda terms: ("f:h" in terms) * np.log(9)),
        (priors.beta_binomial(6, 1), lambda terms: special.betaln(6 + len(terms), 8 - len(terms))),
        (
            # Beta(2, 2) over seven terms has this mean and variance.
            priors.beta_binomial.from_moments(3.5, 3.85),
            lambda terms: special.betaln(2 + len(terms), 9 - len(terms)),
        ),
    ],
)
def test_model_priors_with_kept_terms_and_marginality(frame, prior, log_prior, method):
    plain = glm(FORMULA, frame, keep="x2")
    models = [terms - {"x2"} for terms in term_sets(plain)]
    before = special.softmax([log_prior(terms) for terms in models])
    after = before * plain.models.probability / (before @ plain.models.probability)
    fit = glm(FORMULA, frame, keep="x2", model_prior=prior, method=method, seed=0)
    assert (fit.inclusion["x2"], fit.inclusion_mcse["x2"]) == (1, 0)
    for term in fit.inclusion.index[1:]:
        inside = np.array([term in terms for terms in models])
        # A term that the chains never reach has no measured error, but less than a draw's weight.
        least = 1e-9 if method == "enumeration" else 1 / len(fit.draws)
        assert abs(fit.inclusion[term] - after @ inside) <= 4 * fit.inclusion_mcse[term] + least
        if method == "enumeration":
            odds = [(mass @ inside) / (mass @ ~inside) for mass in (after, before)]
            assert fit.bayes_factor(term) == pytest.approx(odds[0] / odds[1])


@pytest.mark.parametrize("prior", [priors.bernoulli(0.2), priors.beta_binomial(1, 4)], ids=str)
def test_inclusion_factors_allow_for_prior_odds(frame, prior):
    fit = glm("y ~ x1 + x2 + x3", frame, model_prior=prior)
    odds = fit.inclusion["x2"] / (1 - fit.inclusion["x2"])
    assert fit.bayes_factor("x2") == pytest.approx(4 * odds)


@pytest.mark.parametrize(
    ("function", "method"), [(bic, "enumeration"), (bic, "mcmc"), (glm, "mcmc")]
)
def test_listed_models(frame, function, method):
    options = {"family": "poisson", "keep": "x1", "seed": 0}
    listed = ["1", "x3 + h", "n ~ h*x3", "h + x3", "x2"]
    fit = function("n ~ x1 + x2 + x3*h", frame, models=listed, method=method, **options)
    factors = np.array([fit.bayes_factor(model, "1") for model in ("1", "x3 + h", "h*x3", "x2")])
    labels = ["x1", "x1 + x3 + h", "x1 + x3 + h + x3:h", "x1 + x2"]
    assert set(fit.models.model) <= set(labels)
    found = fit.models.set_index("model").reindex(labels, fill_value=0)
    assert (abs(found.probability - factors / factors.sum()) <= 4 * found.mcse + 0.002).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "x4"}, "keep names 'x4'"),
        ({"keep": 3}, "as text"),
        ({"models": ["f:h"]}, "without 'f', 'h'"),
        ({"models": ["f - 1"]}, "more than its terms"),
        ({"models": ["n ~ f"]}, "more than its terms"),
        ({"models": ["f + offset(w)"]}, "more than its terms"),
        ({"models": []}, "empty"),
        ({"models": ["f"], "select": False}, "cannot go with"),
        ({"model_prior": priors.bernoulli({"x9": 0.1})}, "bernoulli names 'x9'"),
        ({"prior": priors.normal({"f": 1})}, "Add a 'default'"),
    ],
)
def test_bad_terms(frame, options, message):
    with pytest.raises(FormulaError, match=message):
        glm(FORMULA, frame, **options)


def test_bad_priors(frame):
    for make in (
        lambda: priors.bernoulli(1),
        lambda: priors.hyper_g(2),
        lambda: priors.normal({"x": -1}),
        lambda: priors.unit_information(float("nan")),
        lambda: bic("y ~ x1*x2", frame, model_prior=priors.beta_binomial.from_moments(1, 0.1)),
    ):
        with pytest.raises(DataError, match="must"):
            make()


def test_a_uniform_prior_on_many_terms_warns():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 33))).add_prefix("x")
    with pytest.warns(PriorWarning, match=r"half of them \(16\)"):
        glm("x0 ~ .", data, seed=0, draws=500)
