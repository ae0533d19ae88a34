"""What must hold of every family and link, and of a family that is added later."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import bic
from bayesglm._core.response.families import catalogue
from bayesglm._core.response.families.family import Family
from bayesglm._methods.regression.maximum_likelihood import LikelihoodFits

# A response in the `frame` for each family.
RESPONSES = {
    "gaussian": "y",
    "binomial": "cbind(hits, k - hits)",
    "poisson": "n",
    "negative_binomial": "wide",
    "gamma": "size",
    "ordinal": "k",
    "multinomial": "cut(w, 3)",
    "beta_binomial": "cbind(hits, k - hits)",
    "student_t": "round(2 * y)",
}
WITH_ZEROS = [own.name for own in catalogue.FAMILIES if own.second]
RESPONSES |= dict.fromkeys(WITH_ZEROS, "I((wide + 1) * (x3 > -0.5))")
# Censored times have their own tests, in methods/regression/survival.
UNCENSORED = [family for family in catalogue.FAMILIES if not family.is_timed]
pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")


@pytest.fixture(
    params=[
        *((family.name, link.name) for family in UNCENSORED for link in family.links),
        ("gaussian", "identity", "dispersion"),
    ],
    ids="-".join,
)
def setup(request, frame):
    name, link, *part = request.param
    left = "round(y)" if part else RESPONSES[name]  # So that some rows are the same.
    formula = f"{left} ~ f + h" + " + offset(I(x1 > 0) / 4)" * (name != "multinomial")
    for own in part or ["zero"] * (name in WITH_ZEROS):
        formula += f" + {own}(h + offset(I(x1 > 0) / 3))"
    largest = bic(
        formula, frame, family=name, link=link, freq_weights=frame.index % 3, select=False
    )
    return largest._setup


def at_some_point(setup):
    """Near the maximum if it has two parts, since elsewhere its Hessian is made definite."""
    coef = np.random.default_rng(0).normal(0, 0.05, len(setup.origin))
    coef += LikelihoodFits(setup).largest.coef if setup.family.second else 0
    eta = (
        setup.fitted_columns() @ setup.by_predictor(coef[None]) + setup.response.offsets[..., None]
    )
    parameters = setup.parameters(coef, 0.7)
    return coef, setup.family.expected(eta[..., 0], parameters), parameters


def test_the_kernel_on_merged_rows_sums_the_log_densities(setup):
    (coef, expected, parameters), response = at_some_point(setup), setup.response
    by_row = setup.family.log_density(response.y, expected, parameters, response.weight)
    assert len(setup.rows.y) < np.count_nonzero(response.count)
    value = setup.rows.likelihood().value_at(coef, np.log(0.7))
    assert value == pytest.approx(response.frequency @ by_row, rel=1e-11)


def test_the_kernels_derivatives_are_those_of_its_value(setup):
    coef, likelihood = at_some_point(setup)[0], setup.rows.likelihood()
    steps = 1e-5 * np.eye(len(coef))
    slopes = [likelihood.value_at(coef + s, 0) - likelihood.value_at(coef - s, 0) for s in steps]
    np.testing.assert_allclose(setup.rows.gradient(coef, 0), np.divide(slopes, 2e-5), atol=1e-6)
    bends = [setup.rows.gradient(coef - s, 0) - setup.rows.gradient(coef + s, 0) for s in steps]
    hessian = likelihood.expand(coef[None], 0)[:-1, :-1]
    np.testing.assert_allclose(hessian, np.divide(bends, 2e-5), atol=1e-5)


def test_simulations_have_the_mean_and_the_variance(setup):
    (_, expected, parameters), family = at_some_point(setup), setup.family
    expected = np.repeat(expected[:, :1], 100_000, axis=1)
    drawn = family.scored(family.simulate(np.random.default_rng(0), expected, parameters, 1.0))
    squares = (drawn - family.mean(expected)) ** 2
    for values in (drawn - family.mean(expected), squares - family.variance(expected, parameters)):
        assert abs(values.mean()) < 4 * values.std() / np.sqrt(len(values))


def test_the_deviance_is_twice_a_fall_in_log_density(setup):
    (_, expected, parameters), family, y = at_some_point(setup), setup.family, setup.response.y
    if family.effective_weight(2, parameters) != 2:  # Its one trial cannot be a fraction.
        y = np.rint(y)
    other = np.roll(expected, 1, axis=1)
    other[1:] = expected[1:] if family.unbounded else other[1:]  # Deviances share their σ.
    totals = (
        family.deviance(y, own, parameters) + 2 * family.log_density(y, own, parameters, 1)
        for own in (expected, other)
    )
    np.testing.assert_allclose(*totals, atol=1e-10)


@pytest.mark.parametrize("name", ["poisson", "ordinal", "multinomial"])
def test_a_family_gives_the_same_fit_without_its_kernel(frame, monkeypatch, name):
    compiled = bic(f"{RESPONSES[name]} ~ x1 + f", frame, family=name)
    family = type(compiled._setup.family)
    for method in ("rows", "null_fit", "information"):
        monkeypatch.setattr(family, method, getattr(Family, method))
    slow = bic(f"{RESPONSES[name]} ~ x1 + f", frame, family=name)
    pd.testing.assert_frame_equal(slow.models, compiled.models, atol=1e-6)
    pd.testing.assert_frame_equal(slow.cov_params(), compiled.cov_params(), atol=1e-5)
