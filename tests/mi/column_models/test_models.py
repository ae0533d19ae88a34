"""Column models, against posteriors obtained another way."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesglm import ConvergenceWarning, mi
from mi.simulations import pipeline_coverage


def drawn(sets, column):
    return np.array([own[column].to_numpy(float) for own in sets])


def test_normal_draws_are_the_t_predictive():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.r_[rng.normal(size=11), 4], "y": rng.normal(size=12)})
    x = np.column_stack([np.ones(12), data.x])
    coef, [squares] = np.linalg.lstsq(x, data.y)[:2]
    scale = np.sqrt(squares / 10 * (1 + x[-1] @ np.linalg.solve(x.T @ x, x[-1])))
    last = drawn(mi.synthesize(data, "y", m=2500, methods="normal", seed=0), "y")[:, -1]
    assert stats.kstest(last, stats.t(10, x[-1] @ coef, scale).cdf).pvalue > 0.001


def test_a_small_group_gets_the_unit_information_posterior():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": [1] * 2 + [0] * 200, "x": rng.normal(size=202)})
    data["y"] = rng.normal(data.x + 5 * data.g)
    x, y = np.column_stack([np.ones(202), data.x]), data.y.to_numpy()
    start, [squares] = np.linalg.lstsq(x, y)[:2]
    prior = x.T @ x / 202
    cov = np.linalg.inv(prior + x[:2].T @ x[:2])
    mean = cov @ (prior @ start + x[:2].T @ y[:2])
    squares += np.sum((y[:2] - x[:2] @ mean) ** 2) + (mean - start) @ prior @ (mean - start)
    exact = stats.t(202, x[0] @ mean, np.sqrt(squares / 202 * (1 + x[0] @ cov @ x[0])))
    sets = mi.synthesize(data, "y", m=1500, by="g", methods="normal", seed=0)
    assert stats.kstest(drawn(sets, "y")[:, 0], exact.cdf).pvalue > 0.001


def test_logistic_draws_under_separation_match_quadrature():
    data = pd.DataFrame({"x": [0] * 30 + [1] * 10, "y": [0, 1] * 15 + [0] * 10})
    centre, slope = np.meshgrid(*[np.linspace(-15, 15, 601)] * 2)
    chances = [special.expit(centre + slope * (x - 0.25)) for x in (0, 1)]
    weight = (chances[0] * (1 - chances[0])) ** 15 * (1 - chances[1]) ** 10
    weight *= np.exp(-((centre / 5) ** 2 + (slope / 2.5) ** 2) / 2)
    shares = drawn(mi.synthesize(data, "y", m=1500, seed=0), "y")[:, 30:].mean(axis=1)
    exact = np.average(chances[1], weights=weight)
    assert shares.mean() == pytest.approx(exact, abs=4 * shares.std() / 1500**0.5)


def test_dirichlet_cells_borrow_from_the_coarser_table_and_thin_ones_collapse():
    data = pd.DataFrame({"a": list("u" * 6 + "v" * 2 + "w" * 32), "y": [0] * 8 + [0, 1, 1, 1] * 8})
    sets = mi.synthesize(data, "y", m=2000, methods="dirichlet", predictors=["a"], seed=0)
    values, margin = drawn(sets, "y"), 24.5 / 41
    for rows, exact in [
        (slice(6), margin / 7),
        (slice(6, 8), margin),
        (slice(8, 40), (24 + margin) / 33),
    ]:
        shares = values[:, rows].mean(axis=1)
        assert shares.mean() == pytest.approx(exact, abs=4 * shares.std() / 2000**0.5)
    p = (24 + margin) / 33
    assert shares.var() == pytest.approx(p * (1 - p) * 65 / 34 / 32, rel=0.12)


def test_multinomial_keeps_the_means_of_each_class():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.choice(list("abcd"), 4000, p=[0.5, 0.3, 0.15, 0.05])})
    data["x"] = rng.normal(data.y.map({"a": 0, "b": 1, "c": -1, "d": 2}))
    pooled = pd.concat(list(mi.synthesize(data, "y", m=20, seed=0)))
    np.testing.assert_allclose(pooled.groupby("y").x.mean(), data.groupby("y").x.mean(), atol=0.08)


SHAPES = {
    "kde": lambda rng, x: np.tanh(rng.normal(x) / 2),
    "residual": lambda rng, x: x + rng.normal(4 * (rng.random(len(x)) < 0.3)),
    "log_residual": lambda rng, x: rng.gamma(2, np.exp(x)),
    "log": lambda rng, x: np.exp(rng.normal(x)),
    "normal": lambda rng, x: rng.normal(x),
    "two_part": lambda rng, x: np.exp(rng.normal(x)).clip(0, 9) * (rng.random(len(x)) < 0.7),
    "multinomial": lambda rng, x: rng.binomial(5, special.expit(x)),
}


@pytest.mark.parametrize("method", SHAPES)
def test_the_default_method_fits_the_shape(method):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=4000)})
    data["y"] = SHAPES[method](rng, data.x.to_numpy())
    sets = mi.synthesize(data, "y", seed=0)
    assert sets.models.method["y"] == method
    found = mi.utility(sets, data)
    assert found.marginals.distance["y"] < 0.035
    ranks = [own.x.corr(own.y, "spearman") for own in (data, *sets)]
    assert np.mean(ranks[1:]) == pytest.approx(ranks[0], abs=0.04)


@pytest.mark.parametrize("errors", ["standard_t", "exponential", "pareto"])
def test_errors_that_are_not_normal_leave_a_linear_relation_alone(errors):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=5000)})
    data["y"] = data.x + getattr(rng, errors)(3, 5000)
    found = mi.utility(mi.synthesize(data, "y", m=40, seed=0), data, "y ~ x")
    assert found.overlap.min() > 0.8


def test_the_density_is_redrawn_for_each_copy():
    """With a fixed transform, the share in one mode would vary by little more than sampling."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(20.0 * (np.arange(400) < 200))})
    shares = (drawn(mi.synthesize(data, "y", m=600, methods="kde", seed=0), "y") > 10).mean(axis=1)
    assert shares.var() / (0.25 / 400) > 1.7


def test_the_top_tail_keeps_its_share_and_its_total():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": np.exp(rng.normal(size=6000) + 3 * (rng.random(6000) < 0.05))})
    values = drawn(mi.synthesize(data, "y", m=20, methods="top_tail", seed=0), "y")
    assert (values > data.y.quantile(0.95)).mean() == pytest.approx(0.05, abs=0.004)
    assert values.mean() == pytest.approx(data.y.mean(), rel=0.05)


def test_bounds_that_the_real_data_obey_add_no_bias():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"first": rng.normal(size=3000)})
    data["last"] = data["first"] + np.abs(rng.normal(size=3000))
    sets = mi.synthesize(data, "last", m=30, methods="normal", rules="last >= first", seed=0)
    real, gaps = data["last"] - data["first"], drawn(sets, "last") - data["first"].to_numpy()
    assert gaps.min() >= 0
    # Plain truncation would add 0.11 to the mean, and take 0.09 from the sd.
    np.testing.assert_allclose([gaps.mean(), gaps.std()], [real.mean(), real.std()], atol=0.025)


@pytest.mark.parametrize("target", ["y", "event"])
def test_bic_chooses_predictors(target):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(2000, 4)), columns=list("abcd"))
    data["f"] = rng.choice(list("uvw"), 2000)
    y = rng.normal(data.b + (data.f == "w"))
    data[target] = y if target == "y" else y > 0
    sets = mi.synthesize(data, target, predictors="bic", seed=0)
    assert sets.models.formula[target] == f"{target} ~ b + f"


def test_a_formula_keeps_an_interaction_and_groups_keep_their_slopes():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.choice(["u", "v"], 2000), "x": rng.normal(size=2000)})
    data["y"] = rng.normal(np.where(data.g == "u", data.x, -data.x))
    for options in ({"predictors": "g*x"}, {"by": "g"}):
        pooled = mi.pool(mi.synthesize(data, "y", seed=0, **options), "y ~ g*x")
        assert pooled.params["g[T.v]:x"] == pytest.approx(-2, abs=0.2)


@pytest.mark.calibration
@pytest.mark.parametrize("name", ["linear", "binary", "kde", "skewed"])
@pytest.mark.parametrize("design", ["synthetic", "missing", "nested", "missing+synthetic"])
def test_intervals_cover_the_truth(design, name):
    runs, more = (150, {}) if design == "synthetic" else (60, {"iterations": 5})
    coverage = pipeline_coverage(design, name, runs, rows=200, **more)
    assert coverage.mean() == pytest.approx(0.95, abs=3 * np.sqrt(0.05 * 0.95 / runs / 2))


def test_slow_chains_warn():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=20_000)})
    data["y"] = rng.normal(data.x, 0.3)
    data.loc[500:10_000, "x"] = data.loc[10_001:, "y"] = np.nan
    with pytest.warns(ConvergenceWarning, match="iterations"):
        mi.impute(data, iterations=4, methods="normal", seed=0)
