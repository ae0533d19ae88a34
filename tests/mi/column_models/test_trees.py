"""The method "cart"."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, mi
from bayesglm.mi._column_models.partition import LEAST_LEAF, Partition, Splitters
from bayesglm.mi._column_models.smoothing import Smoothing


def blanked(data, name, rng, share=0.3):
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < share)})


def test_an_interaction_that_nobody_named_is_kept():
    """It is of three columns and a threshold, so no product of two stands in for it."""
    rng, n = np.random.default_rng(0), 1500
    data = pd.DataFrame(rng.integers(2, size=(n, 2)), columns=["a", "b"])
    data["x"] = rng.normal(size=n)
    data["y"] = 3 * data.a * data.b * (data.x > 0) + rng.normal(size=n)
    holes = blanked(data, "y", rng, 0.5)

    def interaction(sets):
        return mi.pool(sets, "y ~ a*b*I(x > 0)").params.iloc[-1]

    assert interaction(mi.synthesize(data, "y", methods="cart", seed=0)) == pytest.approx(
        3, abs=0.6
    )
    assert interaction(mi.impute(holes, methods="cart", seed=0)) == pytest.approx(3, abs=0.8)
    assert interaction(mi.synthesize(data, "y", seed=0)) < 1


def test_nodes_hold_the_rows_of_their_branches():
    rng = np.random.default_rng(0)
    x, y, weights = rng.normal(size=(200, 2)), rng.normal(size=(200, 1)), rng.exponential(size=200)
    splitters = Splitters.fit(x, np.arange(2), np.zeros(0, int), y, weights)
    found = Partition.grow(splitters, x, y, weights)
    paths = found.tree.decision_path(splitters.of(x)).toarray().T
    for node, passing in enumerate(paths):
        assert set(found.rows[found.first[node] : found.last[node]]) == set(np.flatnonzero(passing))
        assert paths[found.parents[node]][passing == 1].all()
    assert (found.last - found.first).min() == LEAST_LEAF


@pytest.mark.parametrize("rows", [3, 12, 41, 1000])
def test_smoothing_keeps_the_mean_and_hides_the_extremes(rows):
    y = np.random.default_rng(0).lognormal(size=rows)
    found = Smoothing.of(y, np.zeros(0), 0)
    assert (found.lower + found.upper).mean() / 2 == pytest.approx(y.mean())
    assert y.min() < found.lower.min() and found.upper.max() < y.max()


def test_amounts_are_smoothed_and_codes_are_not():
    rng, n = np.random.default_rng(0), 500
    data = pd.DataFrame({"x": rng.normal(size=n), "age": rng.normal(45, 9, n).astype(int)})
    data["pay"] = np.where(data.x > 1.2, -8, rng.lognormal(8 + data.x) * (data.x > -1))
    data.loc[data.pay.idxmax(), "pay"] = 1e7
    drawn = pd.concat(mi.synthesize(data, ["age", "pay"], methods="cart", m=10, seed=0))
    assert data.age.min() < drawn.age.min() and drawn.age.max() < data.age.max()
    assert drawn.pay.max() < 0.61e7 and not drawn.pay[drawn.pay > 0].isin(data.pay).any()
    assert set(drawn.pay[drawn.pay <= 0]) == {-8, 0}
    assert ((drawn.pay == -8) == (drawn.x > 1.2)).mean() > 0.98
    filled = mi.impute(blanked(data, "pay", rng), methods="cart", m=1, seed=0)[0]
    assert filled.pay.isin(data.pay).all()


def test_factors_of_many_levels_are_drawn_and_predict():
    rng, n = np.random.default_rng(0), 2000
    town, effects = rng.integers(150, size=n), rng.normal(0, 2, 150)
    job = np.where(rng.random(n) < 0.9, town % 40, rng.integers(40, size=n))
    data = pd.DataFrame({"town": pd.Categorical(town), "job": pd.Categorical(job)})
    data["y"] = effects[town] + rng.normal(size=n)
    [copy] = mi.synthesize(data, ["job", "y"], methods="cart", m=1, seed=0)
    assert (copy.job.to_numpy() == town % 40).mean() > 0.8
    assert np.corrcoef(copy.y, effects[town])[0, 1] == pytest.approx(0.8**0.5, abs=0.03)


@pytest.mark.parametrize("by", [None, "sector"])
def test_rules_hold(firms, by):
    rules = ["first <= last <= 2001", "pay blank if staff == 0", "kind != 'large' | staff > 15"]
    rules += ["x^2 < 1", "pay > 30"]
    columns = ["first", "last", "staff", "kind", "pay", "x"]
    sets = mi.synthesize(firms, columns, methods="cart", rules=rules, by=by, m=2, seed=0)
    assert set(sets.models.method) == {"cart"}
    drawn = pd.concat(sets)
    assert drawn.dtypes.equals(firms.dtypes) and drawn.pay.isna().equals(drawn.staff == 0)
    assert (drawn["first"] <= drawn["last"]).all() and drawn.x.abs().max() < 1
    assert drawn.staff[drawn.kind == "large"].min() > 15 and drawn.pay.min() > 30


def test_a_rule_that_no_donor_meets_is_met(firms):
    [copy] = mi.synthesize(firms, "x", methods="cart", rules="x > 4", m=1, seed=0)
    assert copy.x.min() > 4


def test_derived_columns_stay_true():
    rng, n = np.random.default_rng(0), 200
    data = pd.DataFrame(rng.gamma(9, size=(n, 3)), columns=["a", "b", "x"])
    data["total"] = data.a + data.b
    holes = data.mask(rng.random(data.shape) < 0.15)
    [filled] = mi.impute(holes, methods="cart", m=1, iterations=4, seed=0)
    [copy] = mi.synthesize(data, ["a", "b", "total"], methods="cart", m=1, seed=0)
    for own in (filled, copy):
        np.testing.assert_allclose(own.a + own.b, own.total)
    with pytest.raises(DataError, match="would be the real one"):
        mi.synthesize(data, "total", methods="cart")


@pytest.mark.calibration
@pytest.mark.parametrize("imputing", [False, True])
def test_intervals_cover(imputing):
    truth, hits = np.array([0, 0.5, 0.5, 0.5, 1]), []
    for seed in range(300):
        rng, n = np.random.default_rng(seed), 400
        data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "idle"])
        data["g"] = rng.integers(2, size=n)
        data["y"] = (data.x + data.z + data.g) / 2 + data.x * data.g + rng.normal(size=n)
        if imputing:
            holes = blanked(data, "y", rng, 0.6 / (1 + np.exp(-data.z)))
            sets = mi.impute(holes, methods="cart", seed=seed)
        else:
            sets = mi.synthesize(data, "y", methods="cart", seed=seed)
        limits = mi.pool(sets, "y ~ x + z + g + x:g").conf_int()
        hits.append((limits[0] < truth) & (truth < limits[1]))
    assert np.mean(hits, axis=0).min() > 0.95 - 3 * (0.95 * 0.05 / len(hits)) ** 0.5
